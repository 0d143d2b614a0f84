"""Models whose acceleration, in axes that do not turn, is a sum of forces."""

import abc
import functools
import operator
from typing import Any

import jax
import numpy as np

from fddc_jax.dynamics.forces.force import Bodies, Force, Settle
from fddc_jax.dynamics.model import Model

LONGEST_STEP = 1 / 16  # about six hours; `_bodies` need hold no further


class ForceModel(Model):
    """No force depends on velocity, so a Nystrom method can fly it, in half the work.

    Each step is taken about the Moon, in the axes that the model's frame has as the step begins.
    Lanes, if any, are a last axis.
    """

    @abc.abstractmethod
    def _terms(self) -> tuple[Force, ...]:
        """The forces, point masses first."""

    @abc.abstractmethod
    def _places(self, start: Any, offsets: Any, settle: Settle) -> jax.Array:
        """`Bodies.places`, with these offsets from the time `start` on axis 1."""

    def _bodies(self, start: Any, offsets: Any, settle: Settle) -> Any:
        """What each force has prepared for these times."""
        bodies = Bodies(start + offsets, self._places(start, offsets, settle))
        return [force._prepare(bodies, settle) for force in self._terms()]

    def _acceleration(self, bodies: Any, position: jax.Array) -> jax.Array:
        """Relative to the Moon, given `_bodies` at one time."""
        pulls = []
        for force, prepared in zip(self._terms(), bodies, strict=True):
            one_by_one = position.ndim > 1 and not force._takes_lanes
            pull = jax.vmap(force.acceleration, -1, -1) if one_by_one else force.acceleration
            pulls.append(pull(position, prepared))
        return functools.reduce(operator.add, pulls)

    def _acceleration_at(self, time: Any, position: jax.Array) -> jax.Array:
        bodies = self._bodies(time, np.zeros(1), lambda same: same)
        return self._acceleration(jax.tree.map(lambda rows: rows[..., 0], bodies), position)


def is_sum_of_forces(model: Model) -> bool:
    """False for a subclass that changes the physics: it is flown by its `vector_field` alone."""
    physics = {"vector_field", "_acceleration_at", "_acceleration", "_bodies", "_places", "_terms"}
    return isinstance(model, ForceModel) and not model._overrides(physics)


def small_turn(angle: Any) -> tuple[jax.Array, jax.Array]:
    """The cosine less one, and the sine: right to rounding for angles up to the longest step."""
    square = angle * angle
    cosine = sine = 1.0
    for order in (10, 8, 6, 4):
        cosine = 1 - square * (1 / (order * (order - 1))) * cosine
        sine = 1 - square * (1 / ((order - 1) * (order - 2))) * sine
    return -0.5 * square * cosine, angle * sine
