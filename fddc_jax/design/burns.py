"""Patchpoints at the places where a problem allows burns."""

import numpy as np

from fddc_jax import rules
from fddc_jax.correction import reflight
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.design.arc import Arc
from fddc_jax.manoeuvres import Manoeuvres, burn_epochs
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.requirements.apsides import Apolune
from fddc_jax.requirements.base import LOWER
from fddc_jax.requirements.bounds import Bound

_AT_APOLUNE = 0.15  # radians of a circular orbit there: a patchpoint so near it will do


def with_burn_points(
    arc: Arc, manoeuvres: Manoeuvres, sampling: Sampling
) -> tuple[Patchpoints, np.ndarray]:
    """The arc's patchpoints and any more that are needed, and which after the first may burn."""
    model, step = arc.model, sampling.step
    wanted, leeway = _places(arc, manoeuvres)
    existing = np.round(arc.times / step).astype(int)
    burning: list[int] = []
    for time, allowed in zip(wanted, leeway, strict=True):
        nearest = existing[np.argmin(np.abs(existing * step - time))]
        if abs(nearest * step - time) > allowed:
            nearest = np.clip(round(time / step), 1, sampling.samples - 1)
        if not (burning and (nearest - burning[-1]) * step <= allowed):
            burning.append(nearest)
    numbers = np.union1d(existing, burning).astype(int)
    rules.check_patchpoints(len(numbers))
    is_new, states = ~np.isin(numbers, existing), np.empty((len(numbers), 6))
    states[~is_new] = arc.states
    if is_new.any():
        chain = Patchpoints(arc.times, arc.states)
        states[is_new] = reflight.flown(model, chain, numbers[is_new] * step, sampling.span)
    return Patchpoints(numbers * step, states), np.isin(numbers[1:], burning)


def _places(arc: Arc, manoeuvres: Manoeuvres) -> tuple[np.ndarray, np.ndarray]:
    """Times in order, and how far from each its burn may be."""
    start, seconds = arc.model.epoch_et, arc.model.constants.time_s
    if epochs := burn_epochs(manoeuvres):
        return (np.array(epochs) - start) / seconds, np.zeros(len(epochs))
    apolune = Bound("apolune", Apolune(about_earth=arc.sky.about_earth), LOWER)
    found = apolune.events([arc.path], reach=np.inf)
    leeway = _AT_APOLUNE * np.sqrt(found.margins**3 / arc.sky.gm)
    return (found.times - start) / seconds, leeway / seconds
