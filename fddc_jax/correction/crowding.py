"""A global search for a small oscillation that has close neighbours in the spectrum.

Within the window's main lobe of a forced peak, a mode's refined values jump about as the mode
grows or turns, because the order in which the two are subtracted flips. Newton's method has
nothing to follow there. The signal itself, though, is nearly linear in the oscillation. So three
flights give the signal for every size and phase of it, and the whole plane is searched for a point
where the refined peak meets the targets, and would still do so if the bins fell elsewhere.

When the target is about as large as the neighbour, the flip can skip over it: measured first, the
mode meets its targets but is the smaller of the two, and measured second it never meets them. The
order is then held with the mode first, and the result says so.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fddc_jax.correction.iterate import Iterate
from fddc_jax.correction.modes import AMPLITUDE, PHASE, Goal
from fddc_jax.correction.multiple import Damping
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.tracking import Expectation, Spectrometer
from fddc_jax.propagation.compiled import compiled
from fddc_jax.propagation.signals import sample_signal
from fddc_jax.spectrum import hann

_CANDIDATES = 8
_RINGS, _SPOKES = 16, 24
_NUDGE = 0.01
_MET = 1e-3
_UNMET = 1.0  # the cost of a point that misses the targets


class Shift(NamedTuple):
    states: jax.Array
    size: float  # in units of the target amplitude
    leads: bool


def shift_oscillation(shooting: Shooting, iterate: Iterate, mode: int, led: bool) -> Shift:
    """Move continuous patchpoints so that `mode` comes to its target amplitude and phase.

    `led` says that an earlier shift had to put the mode first, so that order is tried first.
    """
    goal = jax.tree.map(lambda leaf: np.asarray(leaf)[mode : mode + 1], shooting.goal)
    width = float(shooting.bin_width)
    directions = goal.values[0, AMPLITUDE] * np.asarray(_directions(shooting, iterate, mode))
    row = shooting.spectrometer.signal_of_mode[mode]
    base, *nudged = (
        _low_band(np.asarray(_moved(shooting, iterate, change)[1])[row], goal.near[0] / width)
        for change in (0 * directions[0], *(_NUDGE * directions))
    )
    meter = dataclasses.replace(shooting.spectrometer, signals=("x",), signal_of_mode=(0,))
    signal = _LinearSignal(base, (np.array(nudged) - base) / _NUDGE, meter, width, goal)
    point, leads = _search(signal, led)
    return Shift(_moved(shooting, iterate, point @ directions)[0], float(np.hypot(*point)), leads)


class _LinearSignal(NamedTuple):
    base: np.ndarray
    slopes: np.ndarray
    spectrometer: Spectrometer
    bin_width: float
    goal: Goal

    def misses(self, points: np.ndarray, offset: float = 0.0) -> np.ndarray:
        """Two relative residuals, and the peak's distance from `near` in bins, for each point.

        `offset` slides the whole spectrum by that many bins before it is read.
        """
        signals, goal, width = self.base + points @ self.slopes, self.goal, self.bin_width
        if offset:
            samples = self.base.size
            analytic = 2 * np.fft.ifft(np.fft.rfft(signals - signals.mean(1)[:, None]), samples)
            signals = (analytic * np.exp(2j * np.pi * offset * np.arange(samples) / samples)).real
            goal = goal._replace(near=goal.near + offset * width)
        blocks = np.split(signals, len(points) // _CANDIDATES)
        values = np.concatenate(
            [_look(self.spectrometer, b, np.array(width), goal) for b in blocks]
        )
        phasor = (values[:, 1] + 1j * values[:, 2]) / goal.values[0, AMPLITUDE]
        aim = goal.values[0, PHASE] if goal.given[0, PHASE] else np.angle(phasor)
        miss = phasor * np.exp(-1j * aim) - 1
        return np.nan_to_num(
            np.stack([miss.real, miss.imag, (values[:, 0] - goal.near) / width], 1), nan=1e3
        )

    def grid(self) -> np.ndarray:
        """Points out to where the oscillation would outgrow both its target and its neighbours."""
        window = hann.window(self.base.size)
        spectrum = 2 * np.abs(np.fft.rfft((self.base - self.base.mean()) * window)) / window.sum()
        place = round(self.goal.near[0] / self.bin_width)
        loudest = spectrum[max(place - 2, 0) : place + 3].max() / self.goal.values[0, AMPLITUDE]
        radii = 1.4 * (1 + loudest) * np.arange(1, _RINGS + 1) / _RINGS
        plane = np.outer(radii, np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES)).ravel()
        return np.stack([plane.real, plane.imag], 1)


def _search(signal: _LinearSignal, led: bool) -> tuple[np.ndarray, bool]:
    """The best point, and whether the mode has to go before its neighbour there."""
    best, least = (np.zeros(2), False), np.inf
    for leads in (led, not led):
        ordered = signal._replace(goal=signal.goal._replace(leads=np.array([leads])))
        points, costs = _polish(ordered, np.zeros((_CANDIDATES, 2)), 4)
        if costs[0] > 0.05 or np.hypot(*points[0]) > 0.3:  # not there yet, so look everywhere
            grid = ordered.grid()
            misses = ordered.misses(grid)
            starts = grid[np.argsort(_size(misses) + 0.2 * np.abs(misses[:, 2]))[:_CANDIDATES]]
            points, costs = _polish(ordered, np.concatenate([points[:1], starts[:-1]]), 8)
        if costs.min() < least:
            best, least = (points[costs.argmin()], leads), costs.min()
        if least < _UNMET:
            break
    return best


def _polish(
    signal: _LinearSignal, points: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Damped Newton in the plane, from each point. Returns the points reached and their costs."""
    now, radius, nudge = signal.misses(points), np.full(len(points), 0.5), 1e-5
    for _ in range(rounds):
        columns = [(signal.misses(points + nudge * unit) - now)[:, :2] for unit in np.eye(2)]
        inverse = np.linalg.pinv(np.stack(columns, -1) / nudge, rcond=1e-4)
        step = -(inverse @ now[:, :2, None])[..., 0]
        length = np.linalg.norm(step, axis=1) + 1e-300
        trial = points + step * np.minimum(1, radius / length)[:, None]
        then = signal.misses(trial)
        better = (_size(then) < _size(now))[:, None]
        points, now = np.where(better, trial, points), np.where(better, then, now)
        radius = np.where(better[:, 0], radius, np.minimum(radius, length) / 4)
    unmet = _size(now) > _MET
    fragile = np.max([_size(signal.misses(points, o)) for o in (0.25, 0.5, 0.75)], axis=0) > 0.02
    # Among equal fits, the peak nearest to `near` is the likeliest to be the mode meant.
    return points, _size(now) + _UNMET * unmet + 0.2 * fragile + 0.05 * np.abs(now[:, 2])


def _size(misses: np.ndarray) -> np.ndarray:
    return np.hypot(misses[:, 0], misses[:, 1])


def _low_band(signal: np.ndarray, place: float) -> np.ndarray:
    """Fewer samples with the same transform up to well past `place`, which is in bins."""
    samples = min(signal.size, 2 ** int(np.ceil(np.log2(4 * (place + 100)))))
    return np.fft.irfft(np.fft.rfft(signal)[: samples // 2 + 1], samples) * samples / signal.size


@compiled
def _look(spectrometer: Spectrometer, signals: Any, width: Any, goal: Goal) -> jax.Array:
    zero = jnp.zeros(1)
    afresh = Expectation(zero == 0, zero, zero, zero, zero, zero, goal.near)
    return jax.lax.map(
        lambda s: spectrometer.look(s[None], width, goal, afresh)[0].values[0], signals
    )


@compiled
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
    modes = iterate.jacobian.modes.at[mode].set(rows.reshape(3, -1))
    active = iterate.form.active.at[mode, 1:].set(True)
    linear = shooting.linear_model(
        iterate.jacobian._replace(modes=modes),
        iterate.form._replace(active=active),
        None,
        Damping(1e-16, 1.0),
    )
    return linear.free[:, 3 * mode + 1 : 3 * mode + 3].T


@compiled
def _moved(shooting: Shooting, iterate: Iterate, change: Any) -> tuple[jax.Array, jax.Array]:
    states = shooting.move(iterate.seen.states, change)
    return states, shooting.signals(shooting.fly(states, iterate.accuracy).states)
