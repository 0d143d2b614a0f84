"""Models whose acceleration, in axes that do not turn, is a sum of forces."""

import abc
from typing import TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from fddc_jax.dynamics.forces.force import Bodies, Force, Stages, add_up
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError

LONGEST_STEP = 1 / 16  # six hours about the Moon; `_bodies` need hold no further


class ForceModel(Model):
    """No force depends on velocity, so a Nystrom method can fly it, in half the work.

    Each step is taken about the secondary, in the axes that the model's frame has as the step
    begins. Lanes, if any, are a last axis.
    """

    @abc.abstractmethod
    def _terms(self) -> tuple[Force, ...]:
        """The forces, point masses first."""

    @abc.abstractmethod
    def _places(self, stages: Stages) -> jax.Array:
        """`Bodies.places`, with the stages on axis 1."""

    def _longest_step(self) -> float:
        return LONGEST_STEP

    def _bodies(self, stages: Stages) -> list[PyTree[Array]]:
        """What each force has prepared for these times."""
        bodies = Bodies(stages.start + stages.offsets, self._places(stages))
        return [force._prepare(bodies, stages) for force in self._terms()]

    def _acceleration(self, bodies: list[PyTree[Array]], position: jax.Array) -> jax.Array:
        """Relative to the secondary, given `_bodies` at one time."""
        pulls = []
        for force, prepared in zip(self._terms(), bodies, strict=True):
            one_by_one = position.ndim > 1 and not force._takes_lanes
            pull = jax.vmap(force.acceleration, -1, -1) if one_by_one else force.acceleration
            pulls.append(jnp.asarray(pull(position, prepared), float))
            if pulls[-1].shape != position.shape:
                raise InputError(f"{type(force).__name__}.acceleration must return three numbers.")
        return add_up(pulls)

    def _acceleration_at(self, time: ArrayLike, position: jax.Array) -> jax.Array:
        model = self._ready()
        bodies = model._bodies(Stages(time, np.zeros(1), lambda same: same))
        return model._acceleration(jax.tree.map(lambda rows: rows[..., 0], bodies), position)

    def _unshaded(self) -> tuple["ForceModel", SolarPressure | None]:
        """The model in full sun, and the solar pressure whose shadows that leaves out, if any."""
        return self, None


def is_sum_of_forces(model: Model) -> TypeGuard[ForceModel]:
    """False for a subclass that changes the physics: it is flown by its `vector_field` alone."""
    physics = {"vector_field", "_acceleration_at", "_acceleration", "_bodies", "_places", "_terms"}
    return isinstance(model, ForceModel) and not model._overrides(physics)


def small_turn(angle: Array | np.ndarray) -> tuple[Array | np.ndarray, Array | np.ndarray]:
    """The cosine less one, and the sine: right to rounding for angles up to the longest step."""
    square = angle * angle
    cosine: Array | np.ndarray | float = 1.0
    sine = cosine
    for order in (10, 8, 6, 4):
        cosine = 1 - square * (1 / (order * (order - 1))) * cosine
        sine = 1 - square * (1 / ((order - 1) * (order - 2))) * sine
    return -0.5 * square * cosine, angle * sine
