"""The date of an impact, and the likely reason that a guess leads to one."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fddc_jax.constants import is_lunar
from fddc_jax.dynamics.model import Model
from fddc_jax.dynamics.osculating import to_elements
from fddc_jax.elements import Elements
from fddc_jax.epochs import format_epoch
from fddc_jax.errors import InputError
from fddc_jax.propagation.impact import impact_time
from fddc_jax.propagation.trajectory import moon_radius
from fddc_jax.seeds.request import LOW_RADII

_KEPLERIAN_APOLUNE = 0.45  # of the Hill radius: further out, elements say little of an orbit


def describe_impact(model: Model, times: ArrayLike, states: ArrayLike, span: float) -> str:
    """For patchpoints, or one state, that are known to pass under the surface."""
    time = impact_time(model, times, states, span) if np.isfinite(states).all() else None
    when = "within the span" if time is None else on_date(model, time)
    advice = _advice(model, np.asarray(states))
    return f"The orbit hits {model.constants.secondary_name} {when}. {advice}"


def on_date(model: Model, time: float) -> str:
    """As it stands in a sentence. A model with no epoch has only days."""
    days = f"{time / model.constants.day:.4g} days into the span"
    if (epoch := getattr(model, "epoch_et", None)) is None:
        return days
    date = format_epoch(60 * round((epoch + time * model.constants.time_s) / 60), digits=0)
    return f"on {date}, {days}"


def _advice(model: Model, states: np.ndarray) -> str:
    if (elements := _as_ellipse(model, states[0])) is None:
        unstable = " or, if it is unstable, use multiple shooting" * (len(states) == 1)
        return f"Start from an orbit with a higher periapsis{unstable}."
    if elements.a * (1 - elements.e) < moon_radius(model):
        return "Its first periapsis is under the surface. Check the guess's units and its frame."
    if not is_lunar(model.constants):
        return "Raise its periapsis, or start from a frozen orbit."
    if elements.a < LOW_RADII * moon_radius(model):
        return (
            'So low an orbit is probably not frozen. With [model.gravity], e = "frozen" finds the '
            "one that lasts best. Published elements may be in another frame: name theirs."
        )
    return (
        f"{_unfrozen(elements, moon_radius(model))} Published elements are often in another frame, "
        'such as "mean-earth" or "icrf", which tilts them by degrees: if these are, name theirs.'
    )


def _as_ellipse(model: Model, state: np.ndarray) -> Elements | None:
    try:
        elements = Elements(*map(float, to_elements(model, state)))
    except InputError:
        return None
    hill_radius = float(np.cbrt(np.asarray(model.mu) / 3))
    return elements if elements.a * (1 + elements.e) < _KEPLERIAN_APOLUNE * hill_radius else None


def _unfrozen(elements: Elements, surface: float) -> str:
    a, e, i, _, argp, _ = elements
    own = (
        f"Its elements are probably not frozen: in the Earth orbit frame they have e = {e:.3f}, "
        f"i = {math.degrees(i):.1f} deg and argp = {math.degrees(argp):.0f} deg."
    )
    if (square := 1 - 5 / 3 * math.cos(i) ** 2) <= 0:
        return f"{own} At that inclination the Earth's tide swings any eccentricity: lower e."
    frozen = f"{own} At that inclination, a frozen orbit has e = {math.sqrt(square):.3f}"
    if a * (1 - math.sqrt(square)) < surface:
        return f"{frozen}, which is under the surface: bring i further from 90 deg, or raise a."
    return f'{frozen} and argp = 90 or 270 deg, as e = "frozen" gives.'
