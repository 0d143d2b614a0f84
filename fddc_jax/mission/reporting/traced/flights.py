"""A result's positions at any time, in JAX. Times are seconds from the start."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.checks import is_traced
from fddc_jax.constants import is_lunar
from fddc_jax.correction.flown import fly_segments
from fddc_jax.correction.result import Result
from fddc_jax.correction.segments import Segments
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.io.trajectories.iau_moon import euler_angles
from fddc_jax.propagation.accuracy import Accuracy, about_moon
from fddc_jax.propagation.encke import coast
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.requirements.scene import Snapshot
from fddc_jax.sites import Site

_LONGEST_STEP = 0.02  # two hours about the Moon, over which the interpolation errs by 50 m
_coast: Callable[..., Array] = functools.partial(coast, xp=jnp)  # type: ignore[assignment]
_euler_angles: Callable[..., Array] = functools.partial(euler_angles, xp=jnp)  # type: ignore[assignment]


class Track(NamedTuple):
    """For each interval between nodes: a two-body arc from its start, and a cubic beside it."""

    step: Array
    starts: Array  # (intervals, 6), inertial
    departures: Array  # from that arc, at the interval's end

    @staticmethod
    def of(result: Result, model: Model, sampling: Sampling) -> "Track":
        segments = _segments(result, sampling)
        flight, _ = fly_segments(model, segments, result.states, Accuracy())
        inside = np.nonzero(np.arange(segments.length) < np.diff(segments.bounds))
        ends = [flight.states[inside[0], inside[1] + after] for after in (0, 1)]
        if not isinstance(model, EphemerisModel):
            inertial = jax.vmap(about_moon, (None, 0, 0))
            numbers = np.arange(len(ends[0]))
            ends = [inertial(model, (numbers + k) * segments.step, ends[k]) for k in (0, 1)]
        coasted = _coast(ends[0].T, model.mu, jnp.full((1, 1), segments.step))[0].T
        return Track(segments.step, ends[0], ends[1] - coasted)

    def positions(self, model: Model, times: Array) -> Array:
        """Nondimensional, as are these times."""
        number = jnp.clip(jnp.floor(times / self.step), 0, len(self.starts) - 1).astype(int)
        elapsed, departure = times - number * self.step, self.departures[number]
        share = (elapsed / self.step)[:, None]
        cubic = (3 - 2 * share) * departure[:, :3] + (share - 1) * self.step * departure[:, 3:]
        return _coast(self.starts[number].T, model.mu, elapsed[None])[0, :3].T + share**2 * cubic


def snapshot(model: Model, tracks: Sequence[Track], site: Site | None, seconds: Array) -> Snapshot:
    """What a requirement does not use, XLA does not compute."""
    constants, unknown = model.constants, jnp.full((len(seconds), 3), jnp.nan)
    times, km = seconds / constants.time_s, constants.length_km
    positions = [track.positions(model, times) * km for track in tracks]
    if not isinstance(model, EphemerisModel):
        earth = -km * jnp.stack([jnp.cos(times), jnp.sin(times), 0 * times], axis=1)
        return Snapshot(
            positions, seconds, earth, unknown, unknown, interface.secondary_radius(model) * km
        )
    bodies = km * jax.vmap(interface.body_table(model).with_rate)(times)[0]
    ets = interface.epoch_et(model) + seconds
    moon = 0 if is_lunar(constants) else bodies[:, 6:]
    return Snapshot(
        [position - moon for position in positions],
        ets,
        bodies[:, :3] - moon,
        bodies[:, 3:6] - moon,
        _zenith(site, ets) if site else unknown,
        constants.moon_radius_km,
    )


def _segments(result: Result, sampling: Sampling) -> Segments:
    is_chain = len(result.times) > 1
    if is_chain and is_traced(result.times, sampling):
        raise InputError(
            "The patchpoints' times are traced. Call report inside the same function as correct, "
            "or close over the result."
        )
    parts = 1 if is_traced(sampling) else math.ceil(sampling.step / _LONGEST_STEP)
    starts = np.round(np.asarray(result.times) / sampling.step) if is_chain else np.zeros(1)
    return Segments.of(parts * starts.astype(int), parts * sampling.samples, sampling.step / parts)


def _zenith(site: Site, ets: Array) -> Array:
    """By the IAU's series, which needs no table for an epoch. It errs by 150 m on the ground."""
    node, tilt, meridian = jnp.radians(_euler_angles(ets)).T
    ring, height, east = math.cos(site.latitude), math.sin(site.latitude), meridian + site.longitude
    x, y = ring * jnp.cos(east), ring * jnp.sin(east)
    y, z = y * jnp.cos(tilt) - height * jnp.sin(tilt), y * jnp.sin(tilt) + height * jnp.cos(tilt)
    cos, sin = jnp.cos(node), jnp.sin(node)
    return jnp.stack([x * cos - y * sin, x * sin + y * cos, z], axis=1)
