"""The interface that every station-keeping law implements."""

import abc
import importlib

import equinox as eqx
from jaxtyping import Array, Float, Int, PyTree

from fddc_jax.errors import InputError
from fddc_jax.io.station_keeping import StationKeeping
from fddc_jax.keeping.baseline import Baseline


class Law(eqx.Module):
    """A station-keeping law. Subclass this, write `burn`, and give it to `keep` as `law=`.

    A law sees the baseline at its nodes, which are the times of the burns, kicks, manoeuvres and
    apsides. `baseline` has the nominal `model`; by node, `times`, `states`, `transitions` (to
    the next node), `is_burn` and `is_perilune`; and `fly(state, first_node, last_node)`.
    All is nondimensional, in the model's own frame.
    """

    @property
    def revolutions_ahead(self) -> float:
        """How far the baseline must go on past the last burn."""
        return 0.0

    def prepare(self, baseline: Baseline) -> PyTree:
        """Work out once, before any trial, the arrays that `burn` gets as `plan`.

        It may use NumPy, and raise an `InputError` if the law does not suit this baseline.
        """
        return None

    @abc.abstractmethod
    def burn(
        self, baseline: Baseline, plan: PyTree, node: Int[Array, ""], estimate: Float[Array, "6"]
    ) -> Float[Array, "3"]:
        """The change of velocity to command, in `jax.numpy`, for one spacecraft.

        Args:
            baseline: The orbit to keep to, as its `times` and `states` at the nodes.
            plan: What `prepare` returned.
            node: The index of this burn's time in `baseline.times`.
            estimate: Where navigation puts the spacecraft, to compare with `baseline.states[node]`.

        Returns:
            Three components, nondimensional and in the model's own frame, as the states are. A
            burn that is NaN loses the trial.
        """


def build_law(settings: StationKeeping) -> Law:
    if isinstance(name := settings.law, Law):
        return name
    if not isinstance(name, str):
        raise InputError(f"law is {name!r:.60}. Give a name, or an instance of a fddc.Law.")
    module = importlib.import_module(f"{__package__}.{name}")
    return getattr(module, name.title().replace("_", ""))(**settings.law_options)
