"""The interface that every force implements."""

import abc
import copy
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

T = TypeVar("T")


class Stages(NamedTuple):
    """The times of one step, as offsets from its start. Lanes, if any, are a last axis."""

    start: Any
    offsets: Any
    settle: Callable[[jax.Array], jax.Array]  # an identity, for what must not be computed twice


class Bodies(NamedTuple):
    """A time, and where the Earth, the Sun and the Moon then are, from the model's origin."""

    time: Any
    places: Any  # the Moon's is left out where it is the origin

    @property
    def earth(self) -> jax.Array:
        return self.places[:3]

    @property
    def sun(self) -> jax.Array:
        return self.places[3:6]

    @property
    def moon(self) -> jax.Array:
        return self.places[6:] if len(self.places) > 6 else jnp.zeros_like(self.earth)


class Force(eqx.Module):
    """Subclass this and write `acceleration` in `jax.numpy`. Array fields can be differentiated."""

    # True if `acceleration` also takes many spacecraft at once, on a last axis of every array.
    _takes_lanes: ClassVar[bool] = False

    @abc.abstractmethod
    def acceleration(self, position: jax.Array, bodies: Any) -> jax.Array:
        """Relative to the model's origin, in J2000 axes, nondimensional.

        `bodies` has the `time`, and the positions `earth`, `sun` and `moon`.
        """

    def _loaded(self, model: Any, kernel: Any) -> "Force":
        """With its tables for the model's span. This runs once, as the model is built."""
        return self

    def _ready(self, model: Any) -> "Force":
        """With what follows from its fields. This is traced, once for a flight."""
        return self

    def _prepare(self, bodies: Bodies, stages: Stages) -> Any:
        """What `acceleration` gets as `bodies`: the work that depends on time alone.

        It is done for all the stages of a step at once. They are the last axis, but for lanes.
        """
        return bodies

    def _cautions(self, nearest_km: float) -> list[str]:
        """What to tell the user of a flight that came this near the Moon's centre."""
        return []


def changed(module: T, **fields: Any) -> T:
    module = copy.copy(module)
    vars(module).update(fields)
    return module


def dot(first: Any, second: Any) -> Any:
    """Along axis 0."""
    (a, b, c), (x, y, z) = first, second
    return a * x + b * y + c * z
