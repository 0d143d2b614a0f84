"""Keplerian elements about the secondary, to and from the states of any model."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fddc_jax.checks import as_array, is_traced, require_float64
from fddc_jax.constants import Constants, is_lunar
from fddc_jax.dynamics.conversion import Frame, as_states, between, check_covered, frame_of
from fddc_jax.dynamics.forces.rules import check_dated_elements
from fddc_jax.dynamics.model import Model
from fddc_jax.elements import Elements, elements_to_state, state_to_elements
from fddc_jax.errors import InputError
from fddc_jax.rules import ELEMENT_FRAMES
from fddc_jax.runtime.compiled import compiled


def from_elements(
    model: Model, elements: Elements, time: ArrayLike = 0.0, *, frame: str = "earth-orbit"
) -> jax.Array:
    """The state in the model's own frame. Elements of shape (...) give states of shape (..., 6).

    Args:
        model: Its masses and frames are used.
        elements: Osculating, about the smaller body; nondimensional and in radians.
        time: Of the elements, nondimensional from the model's epoch. It may be an array.
        frame: Their axes: "earth-orbit", "inertial" or, in the ephemeris model, "icrf",
            "principal-axes" or "mean-earth". The Moon's are taken as they stand at `time`, or with
            "-j2000" after the name at J2000, and velocities in them are inertial.

    Returns:
        Nondimensional positions and velocities.

    Raises:
        InputError: If the elements are not those of an ellipse above the surface, or the model
            lacks the frame or the time.
    """
    _check_model(model)
    elements = checked_elements(elements, model.mu, model.constants)
    states = _states(model, elements, frame_of(model, frame, ELEMENT_FRAMES, False), as_array(time))
    check_covered(model, time, np.zeros(6), states)
    return states


def to_elements(
    model: Model, states: ArrayLike, times: ArrayLike = 0.0, *, frame: str = "earth-orbit"
) -> Elements:
    """The elements of states of shape (..., 6) in the model's own frame, each of shape (...).

    Args:
        model: Its masses and frames are used.
        states: Nondimensional positions and velocities.
        times: Of the states, nondimensional from the model's epoch.
        frame: The elements' axes, as for `from_elements`.

    Returns:
        Osculating elements about the smaller body, nondimensional and in radians.

    Raises:
        InputError: If a state is not on an ellipse, or the model lacks the frame or a time.
    """
    require_float64()
    _check_model(model)
    elements = _elements(
        model, as_states(states), frame_of(model, frame, ELEMENT_FRAMES, False), as_array(times)
    )
    if not is_traced(elements):
        check_covered(model, times, states, np.stack(elements, axis=-1))
        body = model.constants.secondary_name
        refuse(
            ~np.isfinite(elements).all(axis=0),
            f"The state{{where}} is not on an ellipse about {body}, so it has no elements. "
            f"Give finite states below {body}'s escape speed.",
        )
    return elements


def _check_model(model: Model) -> None:
    if hasattr(model, "_epoch"):
        check_dated_elements(model.constants)


def checked_elements(
    elements: Elements, mu: ArrayLike, constants: Constants, remedy: str = "Raise a or lower e."
) -> Elements:
    """The elements as float64 arrays of one shape. Those that are not traced are checked."""
    require_float64()
    try:
        elements = Elements(*elements)
        xp: ModuleType = jnp if is_traced(elements) else np
        elements = Elements(*xp.broadcast_arrays(*(xp.asarray(x, float) for x in elements)))
    except (TypeError, ValueError):
        raise InputError(
            f"elements is {elements!r}. Give Elements(a, e, i, raan, argp, mean_anomaly) "
            "of numbers, or of arrays of one shape."
        ) from None
    if not is_traced(elements, mu):
        _check_ellipse(
            elements, constants.secondary_radius(float(np.asarray(mu))), constants, remedy
        )
    return elements


def _check_ellipse(elements: Elements, surface: float, constants: Constants, remedy: str) -> None:
    for name, value in elements._asdict().items():
        refuse(~np.isfinite(value), name + "{where} is {value}. Give a finite number.", value)
    (a, e, i), length_km = elements[:3], constants.length_km
    refuse((e < 0) | (e >= 1), "e{where} is {value:g}. Give at least 0 and less than 1.", e)
    refuse((i < 0) | (i > np.pi), "i{where} is {value:g}. Give radians, from 0 to pi.", i)
    refuse(
        (a <= 0) | (a >= 1),
        "a{where} is {value:g}. Give a fraction of the two bodies' distance, such as "
        + ("10000 * fddc.KM." if is_lunar(constants) else f"kilometres / {length_km:.9g}."),
        a,
    )
    refuse(
        a * (1 - e) < surface,
        f"{'Perilune' if is_lunar(constants) else 'Periapsis'}{{where}} is {{value:.6g}} km from "
        f"{constants.secondary_name}'s centre, under the surface at "
        f"{surface * length_km:.6g} km. {remedy}",
        a * (1 - e) * length_km,
    )


def refuse(bad: ArrayLike, message: str, values: ArrayLike | None = None) -> None:
    """Raise for the first bad entry, if there is one."""
    if np.any(bad):
        index = tuple(np.argwhere(bad)[0].tolist())
        where = f" at index {', '.join(map(str, index))}" if index else ""
        value = None if values is None else np.asarray(values)[index]
        raise InputError(message.format(where=where, value=value))


@compiled
def _states(model: Model, elements: Elements, frame: Frame, time: jax.Array) -> jax.Array:
    def one(*values: jax.Array) -> jax.Array:
        return elements_to_state(Elements(*values), model.mu)

    states = jnp.vectorize(one, signature="(),(),(),(),(),()->(6)")(*elements)
    return between(model, states, frame, frame_of(model), time)


@compiled
def _elements(model: Model, states: jax.Array, frame: Frame, times: jax.Array) -> Elements:
    def one(state: jax.Array) -> tuple[jax.Array, ...]:
        return tuple(state_to_elements(state, model.mu))

    states = between(model, states, frame_of(model), frame, times)
    return Elements(*jnp.vectorize(one, signature="(6)->(),(),(),(),(),()")(states))
