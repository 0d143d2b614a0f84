"""The interface that every force implements."""

import abc
import copy
import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from ephemeris_cache.kernel import KernelPath

if TYPE_CHECKING:
    from fddc_jax.dynamics.ephemeris import EphemerisModel

T = TypeVar("T")
Vector = Float[Array, "3 *lanes"]


class Stages(NamedTuple):
    """The times of one step, as offsets from its start. Lanes, if any, are a last axis."""

    start: Float[ArrayLike, "*lanes"]
    offsets: Float[Array | np.ndarray, " stages *lanes"]
    settle: Callable[..., Array]  # an identity, for what must not be computed twice


class Bodies(NamedTuple):
    """A time, and where the Earth, the Sun and the Moon then are, from the model's origin."""

    time: Float[Array | np.ndarray, "*stages"] | None  # a force that does not read it may drop it
    places: Float[Array, " coordinates *stages"]  # the Moon's is left out where it is the origin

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
        """The force's acceleration of a spacecraft. All is nondimensional, in J2000 axes.

        Args:
            position: The spacecraft's three coordinates, from the model's origin.
            bodies: The `time`, and the positions `earth`, `sun` and `moon`.

        Returns:
            Three components, relative to the origin's own acceleration.
        """

    def _loaded(self, model: "EphemerisModel", kernel: KernelPath) -> "Force":
        """With its tables for the model's span. This runs once, as the model is built."""
        return self

    def _ready(self, model: "EphemerisModel") -> "Force":
        """With what follows from its fields. This is traced, once for a flight."""
        return self

    def _prepare(self, bodies: Bodies, stages: Stages) -> PyTree[Array]:
        """What `acceleration` gets as `bodies`: the work that depends on time alone.

        It is done for all the stages of a step at once. They are the last axis, but for lanes.
        """
        return bodies

    def _cautions(self, nearest_km: float) -> list[str]:
        """What to tell the user of a flight that came this near the Moon's centre."""
        return []


def changed(module: T, **fields: object) -> T:
    module = copy.copy(module)
    vars(module).update(fields)
    return module


def dot(first: Vector | Sequence[Array], second: Vector | Sequence[Array]) -> Array:
    """Along axis 0."""
    (a, b, c), (x, y, z) = first, second
    return a * x + b * y + c * z


def add_up(terms: Iterable[Array]) -> Array:
    """Term by term, which XLA fuses, where `jnp.sum` would be a loop of its own."""
    return functools.reduce(operator.add, terms)
