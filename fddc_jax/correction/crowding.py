"""A global search for a small oscillation that has close neighbours in the spectrum.

Within the window's main lobe of a forced peak, a mode's refined values jump about as the mode
grows or turns, and Newton's method has nothing to follow. The signal itself, though, is nearly
linear in the oscillation. So three flights give the signal for every size and phase of it, and
the whole plane can be searched for the one whose refined peak meets the targets.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from fddc_jax.correction.iterate import Iterate
from fddc_jax.correction.modes import AMPLITUDE, PHASE, Goal
from fddc_jax.correction.multiple import Damping
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.tracking import Expectation, Spectrometer
from fddc_jax.propagation.signals import sample_signal

_CANDIDATES = 16
_RINGS, _SPOKES = 24, 32


class Shift(NamedTuple):
    states: jax.Array
    size: float  # of the added oscillation, over the target amplitude
    miss: float  # what the linear signal then leaves, likewise


def shift_oscillation(shooting: Shooting, iterate: Iterate, mode: int) -> Shift:
    """Move continuous patchpoints so that `mode` comes to its target amplitude and phase."""
    goal = jax.tree.map(lambda leaf: np.asarray(leaf)[mode : mode + 1], shooting.goal)
    size, width = goal.values[0, AMPLITUDE], float(shooting.bin_width)
    directions = _directions(shooting, iterate, mode)
    row, nudge = shooting.spectrometer.signal_of_mode[mode], 1e-2 * size
    base, *nudged = (
        _low_band(_moved(shooting, iterate, change)[1][row], goal.near[0] / width)
        for change in (0 * directions[0], *(nudge * directions))
    )
    slopes = (np.array(nudged) - base) * size / nudge
    spectrometer = Spectrometer(("x",), (0,), *_settings(shooting.spectrometer))

    def misses(points: np.ndarray) -> np.ndarray:
        """Columns: two residuals, and how many bins the peak is from `near`."""
        blocks = np.split(base + points @ slopes, len(points) // _CANDIDATES)
        values = np.concatenate([_look(spectrometer, block, width_array, goal) for block in blocks])
        phasor = (values[:, 1] + 1j * values[:, 2]) / size
        aim = goal.values[0, PHASE] if goal.given[0, PHASE] else np.angle(phasor)
        miss = phasor * np.exp(-1j * aim) - 1
        return np.stack([miss.real, miss.imag, (values[:, 0] - goal.near[0]) / width], 1)

    width_array = np.array(width)
    point, miss = _polish(misses, np.zeros((_CANDIDATES, 2)), 3)
    if miss > 1e-2 or np.hypot(*point) > 0.3:  # not there yet, so look everywhere
        reach = 1.5 * (1 + _loudest(base, goal.near[0] / width) / size)
        radii = reach * np.linspace(0, 1, _RINGS + 1)[1:]
        grid = np.outer(radii, np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES)).ravel()
        points = np.stack([grid.real, grid.imag], 1)
        point, miss = _polish(misses, points[np.argsort(_cost(misses(points)))[:_CANDIDATES]], 8)
    states = _moved(shooting, iterate, size * point @ np.asarray(directions))[0]
    return Shift(states, float(np.hypot(*point)), miss)


def _settings(spectrometer: Spectrometer) -> tuple[str, int, int]:
    return spectrometer.method, 1, spectrometer.capacity


def _cost(misses: np.ndarray, weight: float = 0.2) -> np.ndarray:
    """Among equal fits, the peak nearest to `near` is the likeliest to be the mode meant."""
    return np.nan_to_num(np.hypot(*misses[:, :2].T) + weight * np.abs(misses[:, 2]), nan=np.inf)


def _polish(misses: Any, points: np.ndarray, rounds: int) -> tuple[np.ndarray, float]:
    """Damped Newton from each point; the best that any reaches."""
    now, radius, nudge = misses(points), np.full(len(points), 0.5), 1e-5
    for _ in range(rounds):
        columns = [(misses(points + nudge * unit) - now)[:, :2] / nudge for unit in np.eye(2)]
        jacobian = np.nan_to_num(np.stack(columns, -1))
        step = -(np.linalg.pinv(jacobian, rcond=1e-6) @ np.nan_to_num(now[:, :2, None]))[..., 0]
        length = np.hypot(*step.T) + 1e-300
        trial = points + step * np.minimum(1, radius / length)[:, None]
        then = misses(trial)
        better = _cost(then, 0) < _cost(now, 0)
        points, now = np.where(better[:, None], trial, points), np.where(better[:, None], then, now)
        radius = np.where(better, radius, np.minimum(radius, length) / 4)
    best = np.argmin(_cost(now, 0.01))
    return points[best], float(_cost(now, 0)[best])


def _low_band(signal: Any, place: float) -> np.ndarray:
    """Fewer samples with the same transform up to well past `place`, which is in bins."""
    signal = np.asarray(signal)
    samples = min(signal.size, 2 ** int(np.ceil(np.log2(4 * (place + 100)))))
    return np.fft.irfft(np.fft.rfft(signal)[: samples // 2 + 1], samples) * samples / signal.size


def _loudest(signal: np.ndarray, place: float) -> float:
    window = np.sin(np.pi * np.arange(signal.size) / signal.size) ** 4
    spectrum = 2 * np.abs(np.fft.rfft((signal - signal.mean()) * window)) / window.sum()
    return float(spectrum[max(round(place) - 2, 0) : round(place) + 3].max())


@eqx.filter_jit
def _look(spectrometer: Spectrometer, signals: Any, width: Any, goal: Goal) -> jax.Array:
    zero = jnp.zeros(1)
    afresh = Expectation(zero == 0, zero, zero, zero, zero, zero, goal.near)
    return jax.lax.map(lambda s: spectrometer.look(s[None], width, goal, afresh).values[0], signals)


@eqx.filter_jit
def _directions(shooting: Shooting, iterate: Iterate, mode: int) -> jax.Array:
    """The least changes that add a unit cosine, and sine, at `near`, and keep all else."""
    times = shooting.bounds[:, 0] * shooting.step
    signal = shooting.spectrometer.signals[shooting.spectrometer.signal_of_mode[mode]]
    window = jnp.sin(jnp.pi * shooting.bounds[:, 0] / shooting.samples) ** 4
    angle = shooting.goal.near[mode] * times
    waves = 2 * jnp.stack([0 * angle, jnp.cos(angle), -jnp.sin(angle)]) * window / jnp.sum(window)
    rows = jax.jacrev(lambda states: waves @ sample_signal(shooting.model, signal, times, states))(
        iterate.seen.states
    )
    jacobian = iterate.jacobian._replace(
        modes=iterate.jacobian.modes.at[mode].set(rows.reshape(3, -1))
    )
    form = iterate.form._replace(active=iterate.form.active.at[mode, 1:].set(True))
    linear = shooting.linear_model(jacobian, form, None, Damping(1e-16, 1.0))
    return linear.free[:, 3 * mode + 1 : 3 * mode + 3].T


@eqx.filter_jit
def _moved(shooting: Shooting, iterate: Iterate, change: Any) -> tuple[jax.Array, jax.Array]:
    states = shooting.move(iterate.seen.states, change)
    return states, shooting.signals(shooting.fly(states, iterate.accuracy).states)
