"""The interface that every force implements."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax

Settle = Callable[[jax.Array], jax.Array]  # an identity, for what must not be computed twice


class Bodies(NamedTuple):
    """A time, and where the Earth and the Sun then are, from the Moon."""

    time: Any
    places: Any

    @property
    def earth(self) -> jax.Array:
        return self.places[:3]

    @property
    def sun(self) -> jax.Array:
        return self.places[3:]


class Force(eqx.Module):
    """Subclass this and write `acceleration` in `jax.numpy`. Array fields can be differentiated."""

    # True if `acceleration` also takes many spacecraft at once, on a last axis of every array.
    _takes_lanes: ClassVar[bool] = False

    @abc.abstractmethod
    def acceleration(self, position: jax.Array, bodies: Any) -> jax.Array:
        """Relative to the Moon, in J2000 axes, nondimensional.

        `bodies` has the `time`, and the positions `earth` and `sun`.
        """

    def _prepare(self, bodies: Bodies, settle: Settle) -> Any:
        """What `acceleration` gets as `bodies`: the work that depends on time alone.

        It is done for all the stages of a step at once. They are the last axis, but for lanes.
        """
        return bodies
