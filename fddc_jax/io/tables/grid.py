"""A table's rows as evenly spaced samples: as they stand if possible, or else resampled."""

from typing import NamedTuple

import numpy as np

from fddc_jax.errors import InputError
from fddc_jax.io.tables.cells import Column
from fddc_jax.io.tables.resampling import FEWEST_ROWS, Resampled, longest_nearby, resample
from fddc_jax.io.tables.steps import TimeStep, fit_step, odd_steps

_LARGEST = 1e100  # leaves room for differences and ratios
_MISSING_ROW = 1.5  # steps, in a table that is otherwise even
_MOSTLY_EVEN = 0.25  # the share of odd steps in such a table; weekends make a fifth
_HOLE = 10.0  # times the longest step nearby: more than an integrator lets its step grow
# A step this many times the usual one nearby is a gap if it leaves this much of the signal unknown.
_LONG, _UNKNOWN = 4.0, 0.05
_USUAL_AMONG = 33  # steps


class EvenSamples(NamedTuple):
    values: list[np.ndarray]  # of each signal, oldest first
    step: TimeStep
    start: str
    notes: list[str]
    errors: list[float] | None = None  # of each signal's resampling: the root mean square


def on_even_grid(
    time: Column, times: np.ndarray, quantum: np.ndarray | float, signals: list[np.ndarray]
) -> EvenSamples:
    """`quantum` is the last printed place of the times."""
    if np.abs(times).max() > _LARGEST:
        raise time.error(int(np.argmax(np.abs(times))), "is too large for a time. Correct it.")
    quanta, rows = np.broadcast_to(quantum, times.shape), np.arange(len(times))
    notes: list[str] = []
    if (step := fit_step(times, quanta)) is None:
        rows = _without_copies(time, times, signals, notes)
        _require_order(time, times, rows)
        odd = odd_steps(times[rows], quanta[rows])
        _refuse_missing_rows(time, times, rows, odd)
        whole = _without_short_ends(times, rows, odd)
        if (step := fit_step(times[whole], quanta[whole])) is None:
            return _resampled(time, times, rows, signals, notes)
        for end in sorted({rows[0], rows[-1]} - {whole[0], whole[-1]}):
            notes.append(
                f"row {time.rows[end]} was left out, as its step is short; "
                "the others are even, so there is no error of resampling"
            )
        rows = whole
    if step.scatter > 0.01:
        notes.append(
            f"the times lie up to {step.scatter:.2g} steps off an even grid, which rounding in "
            "print explains; the samples are taken to be evenly spaced"
        )
    rows = _oldest_first(times, rows, notes)
    step = step._replace(size=abs(step.size))
    return EvenSamples([values[rows] for values in signals], step, str(time.cells[rows[0]]), notes)


def _without_copies(
    time: Column, times: np.ndarray, signals: list[np.ndarray], notes: list[str]
) -> np.ndarray:
    """GMAT prints a row again where one Propagate command ends and the next begins."""
    copies = np.all([column[1:] == column[:-1] for column in [times, *signals]], axis=0)
    if copies.all() or not copies.any():
        return np.arange(len(times))
    notes.append(
        f"rows that repeat the one before were left out: {copies.sum():,}, "
        f"from row {time.rows[int(np.argmax(copies)) + 1]}"
    )
    return np.flatnonzero(np.r_[True, ~copies])


def _require_order(time: Column, times: np.ndarray, rows: np.ndarray) -> None:
    signs = np.sign(np.diff(times[rows]))
    if (wrong := signs != (1 if signs.sum() >= 0 else -1)).any():
        first = int(np.argmax(wrong))
        raise time.error(
            rows[first + 1],
            "is out of order. Sort the rows by time, name another column with --time or, if the "
            "table has no times, give --step."
            if signs[first]
            else "repeats the time of the row before. Remove the duplicate, or print more digits; "
            "if the time is spread over several columns, join them or give --step.",
        )


def _refuse_missing_rows(
    time: Column, times: np.ndarray, rows: np.ndarray, odd: np.ndarray
) -> None:
    """A long step on its own is a gap. A run of them is a change of step."""
    steps = np.abs(np.diff(times[rows]))
    ratios = steps / np.quantile(steps, 0.5, method="lower")
    long = np.pad(odd & (ratios > _MISSING_ROW), 1)
    gaps = long[1:-1] & ~long[:-2] & ~long[2:] & (odd.sum() <= max(1, _MOSTLY_EVEN * len(odd)))
    if not gaps.any() and len(steps) > 1:
        ratios = steps / longest_nearby(steps)
        gaps = ratios > _HOLE
        gaps[[0, -1]] &= steps[[0, -1]] > _HOLE * np.median(steps)
    if gaps.any():
        first = int(np.argmax(gaps))
        raise _gap(time, rows[first + 1], ratios[first])


def _without_short_ends(times: np.ndarray, rows: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """A propagator shortens its last step to land on the stop time."""
    steps = np.abs(np.diff(times[rows]))
    short = odd & (steps < np.median(steps))
    return rows[int(short[0]) : len(rows) - int(short[-1])] if len(rows) > 4 else rows


def _oldest_first(times: np.ndarray, rows: np.ndarray, notes: list[str]) -> np.ndarray:
    if times[rows[0]] < times[rows[-1]]:
        return rows
    notes.append("time runs backwards, so the rows were reversed")
    return rows[::-1]


def _resampled(
    time: Column, times: np.ndarray, rows: np.ndarray, signals: list[np.ndarray], notes: list[str]
) -> EvenSamples:
    if len(rows) < FEWEST_ROWS:
        raise InputError(
            f"its steps are uneven, and resampling takes at least {FEWEST_ROWS} rows. "
            "Give a longer table or, if only the printed times are wrong, give --step."
        )
    rows = _oldest_first(times, rows, notes)
    span = float(times[rows[-1]] - times[rows[0]])
    fractions = (times[rows] - times[rows[0]]) / span
    results = [resample(fractions, values[rows]) for values in signals]
    for values, result in zip(signals, results, strict=True):
        _refuse_unknown_stretch(time, rows, fractions, result, float(np.ptp(values)))
    count, steps = len(results[0].grid), np.diff(fractions)
    errors = [float(np.hypot.reduce(result.errors)) / count**0.5 for result in results]
    notes.append(
        f"the steps of column {time.name} are uneven (the longest is "
        f"{steps.max() / steps.min():.4g} times the shortest), so its {len(rows):,} rows were "
        f"resampled to {count:,}; the estimated error of resampling is {max(errors):.1e} rms and "
        f"{max(result.errors.max() for result in results):.1e} at most, in the signal's unit"
    )
    step = TimeStep(span / (count - 1), 0.0, 0.0)
    return EvenSamples([r.values for r in results], step, str(time.cells[rows[0]]), notes, errors)


def _refuse_unknown_stretch(
    time: Column, rows: np.ndarray, times: np.ndarray, result: Resampled, extent: float
) -> None:
    from scipy.ndimage import percentile_filter

    steps = np.diff(times)
    ratios = steps / percentile_filter(steps, 75, _USUAL_AMONG)
    doubtful = result.grid[result.errors > _UNKNOWN * extent + 1e-9 * np.abs(result.values)]
    indices = np.searchsorted(times[1:-1], doubtful)
    if (gaps := indices[ratios[indices] > _LONG]).size:
        raise _gap(time, max(rows[gaps[0] : gaps[0] + 2]), ratios[gaps[0]])


def _gap(time: Column, index: int, steps: float) -> InputError:
    return time.error(
        index, f"follows a gap of {steps:.6g} steps. Fill in the missing rows, or cut the table."
    )
