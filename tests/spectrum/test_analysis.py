"""Awkward signals, flags, error estimates and bad input."""

import jax
import numpy as np
import pytest

from fddc_jax import InputError, analyze


def table(peaks):
    return np.transpose([peaks.frequency, peaks.amplitude, peaks.phase])


def errors(peaks):
    return np.transpose([peaks.frequency_error, peaks.amplitude_error, peaks.phase_error])


def misses(found, truth):
    difference = found - np.asarray(truth)
    difference[..., 2] = np.angle(np.exp(1j * difference[..., 2]))
    return np.abs(difference)


@pytest.mark.parametrize(
    ("rows", "mean", "tolerance"),
    [
        pytest.param([(200.3, 2.0, -3.0), (320.5, 0.1, 3.1)], 0.0, 1e-10, id="plain"),
        pytest.param([(100.0, 1.0, 0.0), (400.0, 0.5, 1.0)], 0.0, 1e-10, id="on bins"),
        pytest.param([(200.0, 0.95, 0.0), (300.5, 1.0, 1.0)], 0.0, 1e-9, id="scalloped"),
        pytest.param([(200.3, 1.0, 1.0)], 1e8, 1e-8, id="large offset"),
        pytest.param([(0.6, 1.0, 1.0)], 3.0, 1e-11, id="under a cycle"),
        pytest.param([(2.3, 1.0, 1.0), (499.3, 0.1, 2.0)], 3.0, 1e-11, id="near both edges"),
        pytest.param([(9.6, 1.0, -2.0), (500.1, 0.1, 2.0)], 3.0, 1e-11, id="nearer Nyquist"),
        pytest.param([(500.5, 1.0, 0.0)], 3.0, 1e-12, id="at Nyquist"),
        pytest.param([(100.3, 1.0, 1.0), (230.7, 1e-8, 2.0)], 3.0, 1e-6, id="eight decades"),
    ],
)
def test_awkward_signals(tones, peaks_of, rows, mean, tolerance):
    peaks = peaks_of(tones(*rows, mean=mean))
    truth = np.array(sorted(rows, key=lambda row: -row[1]))
    relative = misses(table(peaks)[: len(rows)], truth) / truth ** [0, 1, 0]
    assert relative.max() < tolerance
    assert peaks.mean == pytest.approx(mean, abs=1e-10, rel=1e-15)
    assert peaks.noise.tolist() == [rank >= len(rows) for rank in range(5)]
    assert np.isfinite([table(peaks), errors(peaks)]).all()


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_any_unit(tones, peaks_of, scale):
    peaks = peaks_of(scale * tones((200.3, 2.0, 1.0)))
    np.testing.assert_allclose(table(peaks)[0], [200.3, 2 * scale, 1.0], rtol=1e-10)


def test_the_shortest_signal_and_frequency_in_radians(tones):
    peaks = analyze(tones((1.7, 2.0, 1.0), samples=8).tolist(), 0.25, peaks=1)
    np.testing.assert_allclose(table(peaks), [[1.7 * np.pi, 2.0, 1.0]], rtol=1e-11)


@pytest.mark.parametrize("level", [0.0, 0.1, -1e12])
def test_a_constant_has_no_peaks(tones, peaks_of, level):
    peaks = peaks_of(tones(mean=level))
    assert peaks.mean == level
    assert peaks.noise.all() and not table(peaks).any() and not errors(peaks).any()


@pytest.mark.parametrize("gap", [0.6, 1.5, 2.8])
def test_a_close_pair_is_flagged_and_collocation_splits_it(tones, peaks_of, method, gap):
    rows = (100.3, 1.0, 1.0), (100.3 + gap, 0.5, 2.0)
    peaks = peaks_of(tones(*rows))
    assert peaks.unresolved[:2].all()
    assert (misses(table(peaks)[0], rows[0]) <= errors(peaks)[0]).all()
    if method == "collocation":
        assert misses(table(peaks)[:2], rows).max() < 1e-10


def test_a_pair_outside_the_main_lobe_is_resolved(tones, peaks_of):
    peaks = peaks_of(tones((100.3, 1.0, 1.0), (104.3, 0.5, 2.0)))
    assert not peaks.unresolved[:2].any()
    assert peaks.noise.tolist() == [False, False, True, True, True]


SPAN = np.arange(1001) / 1001


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_polynomial_drift_is_no_peak_and_biases_none(tones, peaks_of, degree):
    random = np.random.default_rng(degree)
    for _ in range(20):
        row = random.choice([4, 8, 100]) * random.uniform(1, 2), 1.0, random.uniform(-3, 3)
        size = 10 ** random.uniform(-1, 3)
        trend = size * SPAN**degree
        peaks = jax.device_get(peaks_of(tones(row) + trend))
        assert peaks.noise.tolist() == [False, True, True, True, True]
        assert (misses(table(peaks)[0], row) <= errors(peaks)[0]).all()
        assert (peaks.frequency[peaks.amplitude > 0] > 0.5).all()
        line = np.polyfit(2 * np.pi * (SPAN - 0.5), trend, 1, w=np.sin(np.pi * SPAN) ** 2)
        tolerance = 1e-7 if peaks._extraction.degree == degree else 1e-2
        np.testing.assert_allclose([peaks.drift, peaks.mean - 3], line, rtol=tolerance)
        assert degree > 1 or misses(table(peaks)[0], row).max() < 1e-5  # the mirror image's bias
    assert "drift" in repr(peaks)


@pytest.mark.parametrize("noise", [0, 1e-2])
@pytest.mark.parametrize("trend", [np.exp(SPAN), np.sqrt(SPAN), -np.exp(-5 * SPAN), np.log1p(SPAN)])
def test_a_curved_drift_is_no_peak(tones, peaks_of, trend, noise):
    signal = tones((16.3, 0.5, 1.0)) + trend + noise * np.random.default_rng(0).normal(size=1001)
    peaks = peaks_of(signal)
    assert (misses(table(peaks)[0], (16.3, 0.5, 1.0)) <= errors(peaks)[0]).all()
    assert (peaks.noise | peaks.unresolved)[1:].all()
    line = np.polyfit(2 * np.pi * SPAN, trend, 1, w=np.sin(np.pi * SPAN) ** 2)
    assert peaks.drift == pytest.approx(line[0], rel=0.15)


@pytest.mark.parametrize("cycles", [0.3, 0.7, 3.2])
def test_a_slow_peak_that_is_well_known_is_no_drift(tones, peaks_of, cycles):
    peaks = peaks_of(tones((cycles, 1.0, 1.0), (100.3, 0.1, 0.0)))
    assert peaks.drift == 0 and "drift" not in repr(peaks)
    np.testing.assert_allclose(table(peaks)[0], [cycles, 1.0, 1.0], atol=1e-7)


def test_pure_noise_is_flagged(peaks_of):
    signals = np.random.default_rng(3).normal(size=(100, 1001))
    assert all(peaks_of(signal).noise.all() for signal in signals)


@pytest.mark.parametrize(
    ("count", "decades", "noise"),
    [(3, 6, 0.0), (3, 2, 1e-3), (20, 2, 0.0)],
    ids=["clean", "noisy", "more than asked for"],
)
def test_error_estimates_are_honest(tones, peaks_of, count, decades, noise):
    """They hold for nearly every peak, never fail by much, and are not idly large."""
    random, ratios = np.random.default_rng(4), []
    for _ in range(200):
        gaps = 4 + random.dirichlet(np.ones(count + 1)) * (500 - 4 * (count + 1))
        amplitudes = np.sort(10 ** random.uniform(-decades, 0, count))[::-1]
        frequencies = random.permutation(np.cumsum(gaps)[:-1])
        truth = np.transpose([frequencies, amplitudes, random.uniform(-3, 3, count)])
        peaks = jax.device_get(peaks_of(tones(*truth) + noise * random.normal(size=1001)))
        found, bounds = table(peaks)[~peaks.noise], errors(peaks)[~peaks.noise]
        nearest = np.abs(found[:, :1] - frequencies).argmin(axis=1)
        ratios.extend(misses(found, truth[nearest]) / bounds)
    assert len(ratios) > 0.97 * 200 * min(count, 5)
    assert (np.mean(np.array(ratios) <= 1, axis=0) > 0.98).all()
    assert np.max(ratios) < 3
    assert (np.quantile(ratios, 0.9, axis=0) > 0.02).all()


def test_tables_for_people(tones, peaks_of, method):
    peaks = peaks_of(tones((200.25, 2.0, 1.0)))
    title, _, first, second, *_ = repr(peaks).splitlines()
    assert method in title and "200.25" in first and "noise" not in first and "noise" in second
    assert peaks._repr_html_().count("<tr>") == 6
    assert "f64[2,5]" in repr(jax.tree.map(lambda leaf: np.stack([leaf, leaf]), peaks))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signal": [1.0] * 7}, "7 samples"),
        ({"signal": np.ones((2, 9))}, r"shape \(2, 9\).*transpose"),
        ({"signal": np.ones((9, 2, 2))}, "vmap"),
        ({"signal": np.ones((9, 0))}, "one or more columns"),
        ({"signal": np.ones((9, 2)), "peaks": 300}, "more than 500 in all"),
        ({"signal": np.r_[np.ones((8, 2)), [[0, np.inf]]]}, r"signal\[8, 1\] is inf"),
        ({"signal": [0.0] * 8 + [np.nan]}, r"signal\[8\] is nan"),
        ({"signal": ["a"] * 9}, "real or complex numbers"),
        ({"signal": [[1.0], [1.0, 2.0]]}, "not an array"),
        ({"signal": np.ma.masked_equal(np.arange(9), 3)}, "masked"),
        ({"step": 0}, "step is 0"),
        ({"step": np.inf}, "step is inf"),
        ({"step": np.arange(9)}, "time between samples"),
        ({"step": "1 s"}, "real numbers"),
        ({"peaks": 0}, "peaks is 0"),
        ({"peaks": 2.5}, "whole number"),
        ({"peaks": 10**6}, "to 500"),
        ({"method": "fft"}, "collocation"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        analyze(**{"signal": np.arange(9.0), "step": 1.0, **changes})
