"""What the other packages may ask of a model, beyond its public methods.

These are functions because a method of `Model` would be a promise to users. All is nondimensional,
unless a name says otherwise.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PyTree

from fddc_jax import frames
from fddc_jax.constants import is_lunar
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.force_model import LONGEST_STEP, ForceModel, is_sum_of_forces
from fddc_jax.dynamics.forces.force import Bodies, Force, Stages, Vector
from fddc_jax.dynamics.forces.solar_pressure import ShadowMeasure, SolarPressure
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.series import Series

T = TypeVar("T")
M = TypeVar("M", bound=Model)
_MOON = slice(6, 9)  # in `body_table`


def forcing(model: Model) -> dict[str, float]:
    """The frequencies with which the model drives every orbit, by name."""
    return model._forcing()


def cautions(model: Model, nearest: float) -> list[str]:
    """What to tell the user of a flight that came this near the secondary's centre."""
    return model._cautions(nearest)


def check_times(model: Model, first: float, last: float) -> None:
    """Raise an `InputError` if the model does not hold between these times."""
    model._check_times(first, last)


def ready(model: M) -> M:
    """With what follows from its fields worked out, so that a flight's loops need not."""
    return model._ready()


def axes(model: Model, time: ArrayLike) -> frames.Axes:
    """Those of the rotating frame."""
    return model._axes(time)


def is_rotating(model: ForceModel) -> bool:
    """Whether its states are in the rotating frame."""
    return model._frame == "rotating"


def is_about_barycentre(model: Model) -> bool:
    """Whether its inertial origin is the Earth-Moon barycentre, where no body is."""
    return isinstance(model, EphemerisModel) and model._moon_share is not None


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


def places(model: ForceModel, stages: Stages) -> Float[Array, " coordinates stages *lanes"]:
    """`Bodies.places` through one step."""
    return model._places(stages)


def prepare_forces(model: ForceModel, stages: Stages) -> list[PyTree[Array]]:
    """Each force's work that depends on time alone, for all the stages of a step."""
    return model._bodies(stages)


def acceleration(model: ForceModel, prepared: list[PyTree[Array]], position: Vector) -> Vector:
    """Relative to the secondary, given one stage of `prepare_forces`."""
    return model._acceleration(prepared, position)


def with_force(model: M, force: Force) -> M:
    """With this force in place of the one of its kind."""
    return model._with(force)


def unshaded(model: ForceModel) -> tuple[ForceModel, SolarPressure | None]:
    """The model in full sun, and the solar pressure whose shadows that leaves out, if any."""
    return model._unshaded()


def solar_pressure(model: Model) -> SolarPressure | None:
    return model._unshaded()[1] if is_sum_of_forces(model) else None


def with_scaled_pressure(model: M, scale: Float[Array, " lanes"]) -> M:
    """Ready for a flight, with any solar pressure multiplied lane by lane."""
    model = model._ready()
    pressure = solar_pressure(model)
    return model if pressure is None else model._with(pressure._scaled(scale))


def pressure_of_lane(pressure: SolarPressure, take: Callable[[Array], Array]) -> SolarPressure:
    """`take` picks one lane from an array. This and the next three need a `ready` model's."""
    return pressure._of_lane(take)


def push_in_full_sun(pressure: SolarPressure, position: Vector, bodies: Bodies) -> Vector:
    return pressure._in_full_sun(position, bodies)


def sunlight(pressure: SolarPressure, position: Vector, bodies: Bodies) -> Float[Array, "*lanes"]:
    """The share of it that passes both the Moon and the Earth."""
    return pressure._light(position, bodies)


def for_each_shadow(
    pressure: SolarPressure, measure: ShadowMeasure[T], position: Vector, bodies: Bodies
) -> T:
    """`measure` of the Moon's shadow and the Earth's, which lie along a new axis."""
    return pressure._for_each_body(measure, position, bodies)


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
