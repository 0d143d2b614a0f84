"""Trials flown again between their nodes, as paths on which requirements can be measured."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from fddc_jax.dynamics import interface
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.keeping.baseline import Baseline, Reference
from fddc_jax.keeping.coast import State, coast
from fddc_jax.keeping.monte_carlo import Chunk
from fddc_jax.propagation.encke import Interpolant, subdivided
from fddc_jax.requirements.paths import Path, flown_path, thinned
from fddc_jax.requirements.sky import model_sky
from fddc_jax.runtime.compiled import compiled

_TURN = 0.25  # radians of a circular orbit at that radius, from one sample to the next
_ROUNDS = 3  # of refining the samples
_LANES, _SAMPLES = 16, 512  # one shape serves every span, in little memory


class Resampler:
    """Each node's time comes twice, for the states before and after its change of velocity."""

    def __init__(self, reference: Reference, baseline: Baseline):
        assert isinstance(baseline.model, EphemerisModel)
        self._name, self._model, self._sky = (
            reference.name,
            baseline.model,
            model_sky(baseline.model),
        )
        nodes = np.asarray(baseline.times)[: int(baseline.last) + 1]
        times = subdivided(nodes, np.fmax(np.diff(nodes) / interface.longest_step(self._model), 4))
        for _ in range(_ROUNDS):
            radii = np.linalg.norm(reference.states_at(times)[:, :3], axis=1)
            rates = np.sqrt(float(self._model.mu) / np.minimum(radii[:-1], radii[1:]) ** 3)
            times = subdivided(times, np.minimum(rates * np.diff(times) / _TURN, 4))
        self.times = np.sort(np.r_[times, nodes[1:-1]])
        self._is_node = np.diff(self.times, prepend=0.0) == 0
        self._nodes = np.cumsum(self._is_node) - 1

    def paths(self, chunk: Chunk, count: int) -> Iterator[Path | None]:
        """Of its first trials. One that was lost has none."""
        log, model = jax.tree.map(np.asarray, chunk.log), self._model
        leaving = log.state + np.pad(log.burn + log.manoeuvre + log.kick, [(0, 0), (0, 0), (3, 0)])
        for first in range(0, count, _LANES):
            rows = np.minimum(np.arange(first, first + _LANES), len(leaving) - 1)
            samples = self._flown(leaving[rows], chunk.pressure[rows])
            for row, states in zip(rows[: count - first], samples, strict=False):
                if log.is_lost[row, -1] or not np.isfinite(states).all():
                    yield None
                    continue
                flight = Interpolant(self.times, states, float(model.mu))
                start, constants = model.epoch_et, model.constants
                yield thinned(flown_path(self._name, flight, start, constants, self._sky))

    def _flown(self, leaving: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        parts, state, count = [], leaving[:, 0], len(self.times)
        for first in range(0, count, _SAMPLES):
            rows = np.arange(first, first + _SAMPLES)
            starts, stops = (self.times[np.clip(at, 0, count - 1)] for at in (rows - 1, rows))
            rows = np.minimum(rows, count - 1)
            steps = starts, stops, self._is_node[rows], leaving[:, self._nodes[rows]]
            parts.append(np.asarray(_fly_samples(self._model, state, pressure, *steps)))
            state = parts[-1][:, -1]
        return np.concatenate(parts, axis=1)[:, :count]


@compiled
def _fly_samples(
    model: EphemerisModel,
    states: Float[Array, "lanes 6"],
    pressures: Float[Array, " lanes"],
    starts: Float[Array, " samples"],
    stops: Float[Array, " samples"],
    is_node: Bool[Array, " samples"],
    at_nodes: Float[Array, "lanes samples 6"],
) -> Float[Array, "lanes samples 6"]:
    def lane(state: State, pressure: Array, at_nodes: Array) -> Array:
        def step(state: State, sample: tuple[Array, ...]) -> tuple[State, State]:
            start, stop, is_node, logged = sample
            state = jnp.where(is_node, logged, coast(model, start, stop, state, pressure))
            return state, state

        return jax.lax.scan(step, state, (starts, stops, is_node, at_nodes))[1]

    return jax.vmap(lane)(states, pressures, at_nodes)
