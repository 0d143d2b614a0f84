"""What the other packages may ask of a model, beyond its public methods.

These are functions because a method of `Model` would be a promise to users. All is nondimensional,
unless a name says otherwise.
"""

from typing import TypeVar

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from fddc_jax.constants import is_lunar
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.force_model import LONGEST_STEP, is_sum_of_forces
from fddc_jax.dynamics.forces.force import Force
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.series import Series

M = TypeVar("M", bound=Model)
_MOON = slice(6, 9)  # in `body_table`


def forcing(model: Model) -> dict[str, float]:
    """The frequencies with which the model drives every orbit, by name."""
    return model._forcing()


def secondary_radius(model: Model) -> Float[Array, ""]:
    """Zero if it is not known."""
    return model._secondary_radius()


def hill_radius(model: Model) -> Float[Array, ""]:
    return model._hill_radius()


def secondary_offset(model: Model, time: ArrayLike, state: Float[Array, "6"]) -> Float[Array, "3"]:
    """The position relative to the smaller body, in any axes."""
    return model._moon_offset(time, state)


def longest_step(model: Model) -> float:
    """That an integrator may take."""
    return model._longest_step() if is_sum_of_forces(model) else LONGEST_STEP


def takes_lanes(model: Model) -> bool:
    """Whether many spacecraft can share one clock. A user's own force or model needs one each."""
    return is_sum_of_forces(model) and all(force._takes_lanes for force in model._terms())


def with_force(model: M, force: Force) -> M:
    """With this force in place of the one of its kind."""
    return model._with(force)


def solar_pressure(model: Model) -> SolarPressure | None:
    return model._unshaded()[1] if is_sum_of_forces(model) else None


def with_scaled_pressure(model: M, scale: Float[Array, " lanes"]) -> M:
    """Ready for a flight, with any solar pressure multiplied lane by lane."""
    model = model._ready()
    pressure = solar_pressure(model)
    return model if pressure is None else model._with(pressure._scaled(scale))


def epoch_et(model: EphemerisModel) -> Float[Array, ""]:
    """Unlike `model.epoch_et`, this may be traced."""
    return model._epoch


def span_et(model: EphemerisModel) -> tuple[float, float]:
    """The first and the last epoch of its tables."""
    return model.epoch_et, model.epoch_et + float(model._span) * model.constants.time_s


def body_table(model: EphemerisModel) -> Series:
    """The Earth's position, the Sun's and, unless it is the origin, the Moon's."""
    return model._table


def moon_states(model: EphemerisModel, times: np.ndarray) -> Float[np.ndarray, "times 6"]:
    """From the origin. Files are read and written by way of the Moon."""
    if is_lunar(model.constants):
        return np.zeros((len(times), 6))
    return model._table.states(times, _MOON)
