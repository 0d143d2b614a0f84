"""Models whose acceleration, in axes that do not turn, depends on position and time alone."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
from jax.typing import ArrayLike

from fddc_jax.dynamics.model import Model, inverse_cube

Settle = Callable[[jax.Array], jax.Array]  # an identity, for what must not be computed twice


class PointMasses(Model):
    """Such a model can be flown by a Nystrom method, in half the work.

    Each step is taken about the Moon, in the axes that the model's frame has as the step begins.
    """

    # True for the rotating frame: the Moon is at x = 1 - mu, and the axes turn at unit rate.
    _rotating: eqx.AbstractClassVar[bool]
    _longest_step: ClassVar[float] = 1 / 16  # about six hours; `_bodies` need hold no further

    @abc.abstractmethod
    def _bodies(self, start: jax.Array, offsets: jax.Array, settle: Settle) -> Any:
        """What depends on time alone: arrays that have these offsets from `start` on axis 1.

        Here and below, lanes, if any, are a last axis.
        """

    @abc.abstractmethod
    def _acceleration(self, bodies: Any, position: jax.Array) -> jax.Array:
        """Relative to the Moon, given `_bodies` at one offset."""


def has_only_point_masses(model: Model) -> bool:
    """False for a subclass with a vector field of its own, which may have added any force."""
    owner = next(kind for kind in type(model).__mro__ if "vector_field" in vars(kind))
    return "_acceleration" in vars(owner)


def pull(gm: ArrayLike, towards: jax.Array) -> jax.Array:
    x, y, z = towards
    return inverse_cube(x * x + y * y + z * z) * (gm * towards)


def small_turn(angle: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cosine less one, and the sine: right to rounding for angles up to the longest step."""
    square = angle * angle
    cosine = sine = 1.0
    for order in (10, 8, 6, 4):
        cosine = 1 - square * (1 / (order * (order - 1))) * cosine  # type: ignore[assignment]
        sine = 1 - square * (1 / ((order - 1) * (order - 2))) * sine  # type: ignore[assignment]
    return -0.5 * square * cosine, angle * sine
