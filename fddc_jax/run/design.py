"""An orbit that has been corrected, in the form in which requirements are asked of it."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from fddc_jax import rules
from fddc_jax.correction.modes import Mode
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.mission import reflight
from fddc_jax.propagation.encke import Interpolant
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.requirements import phasing
from fddc_jax.requirements.limits import thinned
from fddc_jax.requirements.paths import Path, flown_path
from fddc_jax.requirements.sky import model_sky


@dataclasses.dataclass(frozen=True)
class Design:
    model: Any  # an `EphemerisModel`
    sampling: Sampling
    points: Patchpoints

    @functools.cached_property
    def exact(self) -> Path:
        """As the report sees it."""
        flight = reflight.follow(self.model, self.points, self.sampling, reflight.EXACT_TOLERANCE)
        return self._path(flight)

    @functools.cached_property
    def rough(self) -> Path | None:
        """Good enough to steer by. None if it cannot be flown."""
        flight = reflight.sketch(self.model, self.points, self.sampling)
        return thinned(self._path(flight)) if np.isfinite(flight.states).all() else None

    def advanced(self, lead_s: float, period_s: float) -> Patchpoints:
        """A guess for the same orbit at a later phase."""
        model, (span, step) = self.model, (self.sampling.span, self.sampling.step)
        lead, period = (seconds / model.constants.time_s for seconds in (lead_s, period_s))
        times = np.asarray(self.points.times)
        # Their places on the orbit keep patchpoints from perilune, so they stay near those.
        if len(times) > 1 and np.cos(2 * np.pi * lead / np.median(np.diff(times))) < 0:
            middles = (times + np.append(times[1:], span)) / 2
            times = np.union1d([0], middles // step) * step
        later = phasing.read_at(times, lead, period, 0.0, span)
        states = reflight.flown(model, self.points, later, span)
        states = reflight.converted(model, states, "model", "rotating", later)
        return Patchpoints(times, reflight.converted(model, states, "rotating", "model", times))

    def _path(self, flight: Interpolant) -> Path:
        model = self.model
        return flown_path("", flight, model.epoch_et, model.constants, model_sky(model))


def has_free_phase(modes: Mapping[str, Mode]) -> bool:
    return not any(rules.is_main(mode) and mode.phase is not None for mode in modes.values())


def as_found(modes: Mapping[str, Mode], frequencies: Any) -> dict[str, Mode]:
    """The modes, to be picked in a guess that was made from their answer."""
    return {
        name: mode if mode.near is None else dataclasses.replace(mode, near=float(frequency))
        for (name, mode), frequency in zip(modes.items(), frequencies, strict=True)
    }
