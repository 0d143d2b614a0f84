"""Resampled tables, against the functions and the integrators that they were drawn from."""

import numpy as np
import pytest
import spiceypy
from scipy.integrate import solve_ivp

from fddc_jax.errors import InputError
from fddc_jax.io.tables.reader import Choices, read_columns


def wave(times):
    return 40 + 900 * np.cos(5 * times + 0.4) + 70 * np.cos(8.3 * times)


def read(times, values, form=".16g"):
    text = "".join(f"{t:{form}} {x:{form}}\n" for t, x in zip(times, values, strict=True))
    return read_columns(text.encode(), "table", Choices())[0]


def true_error(signal, function):
    grid = float(signal.start) + signal.step * np.arange(len(signal.values))
    return np.sqrt(np.mean((signal.values - function(grid)) ** 2))


def wandering_times(seed, count=300):
    return np.cumsum(np.random.default_rng(seed).uniform(0.02, 0.07, count))


@pytest.mark.parametrize("seed", range(8))
def test_the_stated_error_bounds_the_true_one_closely(seed):
    times = wandering_times(seed)[:: 1 if seed % 2 else -1] * (1 + seed / 4)
    signal = read(times, wave(times))
    assert true_error(signal, wave) < signal.resampling_error < 10 * true_error(signal, wave)
    assert signal.resampling_error < 0.5
    assert f"{signal.resampling_error:.1e} rms" in signal.notes[-1]


@pytest.mark.parametrize("method", ["RK45", "DOP853"])
@pytest.mark.parametrize("eccentricity", [0.1, 0.6, 0.95])
def test_the_steps_of_an_adaptive_integrator(method, eccentricity):
    def kepler(time, state):
        return np.r_[state[2:], -state[:2] / np.hypot(*state[:2]) ** 3]

    start = [1 + eccentricity, 0, 0, np.sqrt((1 - eccentricity) / (1 + eccentricity))]
    times = solve_ivp(kepler, (0, 30), start, method, rtol=1e-8, atol=1e-10).t

    def exact(times):
        return np.array([spiceypy.prop2b(1, np.insert(start, [2, 4], 0), t)[0] for t in times])

    signal = read(times, exact(times))
    assert true_error(signal, exact) < signal.resampling_error < 1e-3
    assert signal.step * (len(signal.values) - 1) == pytest.approx(30)


def test_neither_noise_nor_rounding_is_amplified():
    generator = np.random.default_rng(0)
    times = np.cumsum(generator.exponential(0.01, 2000))
    noisy = read(times, wave(times) + generator.normal(size=2000))
    assert true_error(noisy, wave) < min(2.5, noisy.resampling_error)
    times = wandering_times(0)
    times = np.sort(np.r_[times, times[::9] + 1e-7])
    assert true_error(read(times, wave(times).round(3)), wave) < 2e-3


def test_a_change_of_step_is_no_gap():
    times = np.r_[np.arange(0, 9, 0.002), np.arange(9, 12, 0.05)]
    assert true_error(read(times, wave(times), ".10g"), wave) < 1e-3


@pytest.mark.parametrize("missing", [9, 60])
def test_a_gap_is_refused_by_its_row(missing):
    times = np.delete(2 * wandering_times(1), np.s_[100 : 100 + missing])
    with pytest.raises(InputError, match=r"row 101,.*gap"):
        read(times, wave(times))


def test_too_few_uneven_rows_are_refused():
    with pytest.raises(InputError, match=r"uneven.*8 rows"):
        read([0, 1, 2.3, 3.2, 4.4], [1, 2, 3, 2, 1], ".4f")
