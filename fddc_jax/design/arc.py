"""A flown chain of patchpoints: its path, its gaps, and how both move with the patchpoints."""

import dataclasses
import functools
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from fddc_jax.correction.flown import fly_segments
from fddc_jax.correction.segments import Segments
from fddc_jax.dynamics import interface
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.propagation.encke import Interpolant, coasted_tangents
from fddc_jax.propagation.stepping import Flight
from fddc_jax.propagation.tangents import Crossings
from fddc_jax.requirements.paths import Path, flown_path, thinned
from fddc_jax.requirements.sky import Sky
from fddc_jax.runtime.compiled import compiled

_TOLERANCE = 1e-4  # of the radius, on the interpolant's cautious estimate of its own error
_SPOT_CHECKS = 1021  # a prime, so that they fall all round the orbit
_FEWEST_INTERVALS, _MOST_NODES = 3, 2**21  # of a segment, and in all
_CORE = 1 / 3  # of the radius: an iterate may dip under the surface, but not so far


@dataclasses.dataclass(frozen=True)
class Arc:
    """Single shooting is an arc with one patchpoint. Nodes are its segments' samples and ends."""

    model: EphemerisModel
    sky: Sky
    segments: Segments
    states: np.ndarray  # the patchpoints

    def resolved(self) -> Self:
        """With enough nodes to interpolate between."""
        arc = self
        while 2 * arc.segments.samples <= _MOST_NODES and not arc._is_resolved():
            bounds, step = np.asarray(arc.segments.bounds), arc.segments.step
            finer = Segments.of(2 * bounds[:, 0], 2 * int(bounds[-1, 1]), step / 2)
            arc = dataclasses.replace(arc, segments=finer)
        return arc

    def through(self, states: np.ndarray) -> Self:
        return dataclasses.replace(self, states=np.asarray(states))

    @property
    def times(self) -> np.ndarray:
        return np.asarray(self.segments.patch_times)

    @property
    def is_flown(self) -> bool:
        return bool(np.isfinite(self._nodes).all())

    @property
    def gaps(self) -> np.ndarray:
        """From each segment's end to the next patchpoint."""
        return self._nodes[:-1, -1] - self.states[1:]

    @property
    def transitions(self) -> np.ndarray:
        """Over each segment but the last."""
        return self._tangents[:-1, -1]

    @functools.cached_property
    def path(self) -> Path:
        start, constants = self.model.epoch_et, self.model.constants
        return thinned(flown_path("", self._interpolant, start, constants, self.sky))

    @functools.cached_property
    def units(self) -> np.ndarray:
        """Of a state: the mean distance from the Moon, and a circular orbit's speed there."""
        radii = np.linalg.norm(self._interpolant.states[:, :3], axis=1)
        return np.repeat([radii.mean(), np.sqrt(float(self.model.mu) / radii.mean())], 3)

    def position_tangents(self, ets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each time's segment, and the position's derivative by that segment's patchpoint."""
        times, step = (ets - self.model.epoch_et) / self.model.constants.time_s, self.segments.step
        segment = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        elapsed = times - self.times[segment]
        node = np.clip(np.round(elapsed / step), 0, self._lengths[segment]).astype(int)
        at_nodes = self._nodes[segment, node], self._tangents[segment, node]
        return segment, coasted_tangents(*at_nodes, float(self.model.mu), elapsed - node * step)

    @property
    def _lengths(self) -> np.ndarray:
        return np.diff(self.segments.bounds)[:, 0]

    @functools.cached_property
    def _flight(self) -> Flight:
        core = _CORE * float(interface.secondary_radius(self.model))
        accuracy = Accuracy(*map(np.float64, Accuracy(core=core)))
        return fly_segments(self.model, self.segments, self.states, accuracy)[0]

    @property
    def _nodes(self) -> np.ndarray:
        return np.asarray(self._flight.states)

    @functools.cached_property
    def _tangents(self) -> np.ndarray:
        return np.asarray(_node_transitions(self.model, self.segments, self._flight))

    @functools.cached_property
    def _interpolant(self) -> Interpolant:
        offsets = np.arange(self.segments.length + 1)
        inside = offsets <= self._lengths[:, None]
        numbers = (np.asarray(self.segments.bounds)[:, :1] + offsets)[inside]
        return Interpolant(numbers * self.segments.step, self._nodes[inside], float(self.model.mu))

    def _is_resolved(self) -> bool:
        if self._lengths.min() < _FEWEST_INTERVALS:
            return False
        if not self.is_flown:
            return True
        intervals = np.flatnonzero(np.diff(self._interpolant.times))
        rows = np.unique(np.linspace(0, len(intervals) - 1, _SPOT_CHECKS).astype(int))
        return bool(self._interpolant.errors(intervals[rows]).max() <= _TOLERANCE)


@compiled
def _node_transitions(model: EphemerisModel, segments: Segments, flight: Flight) -> jax.Array:
    """From each patchpoint to each of its segment's nodes."""
    crossings = Crossings.of((model, segments.step), flight, segments.bounds)
    identities = jnp.broadcast_to(jnp.eye(6), (len(segments.bounds), 6, 6))
    return jax.vmap(crossings.carry, -1, -1)(identities)
