"""The linear map of a covariance, against a Monte Carlo batch."""

import jax
import numpy as np
import pytest

import fddc_jax as fddc


def test_the_map_matches_monte_carlo(dro, sampling):
    model, rng, draws = fddc.CR3BP(), np.random.default_rng(7), 256
    root = rng.normal(size=(6, 6)) * np.repeat([1e-8, 1e-7], 3)[:, None]
    # Draws with exactly unit covariance, so that sampling noise cannot hide a fault.
    normal = rng.normal(size=(draws, 6))
    normal = np.linalg.qr(normal - normal.mean(axis=0))[0] * np.sqrt(draws - 1)

    def measure(state):
        return fddc.analyze(fddc.propagate(model, state, sampling).signal("x"), sampling.step, 2)

    batch = jax.vmap(measure)(dro + normal @ root.T)
    values = np.stack([batch.frequency, batch.amplitude, batch.phase], axis=-1)
    mapped = fddc.peak_covariance(model, dro, sampling, root @ root.T)

    sigma = values.std(axis=0, ddof=1)
    np.testing.assert_allclose(mapped.sigma, sigma, rtol=1e-2)
    difference = mapped.matrix.reshape(6, 6) - np.cov(values.reshape(draws, 6).T)
    assert np.abs(difference / np.outer(sigma, sigma)).max() < 1e-2

    times = np.array([0, 0.01, 1, 10]) * fddc.YEAR
    angles = np.asarray(batch.frequency * times[:, None, None] + batch.phase)
    np.testing.assert_allclose(mapped.phase_drift(times), angles.std(axis=1, ddof=1), rtol=1e-2)
    np.testing.assert_allclose(mapped.phase_covariance(times[3]), np.cov(angles[3].T), rtol=1e-2)
    assert f"{mapped.sigma[0, 0]:.3e}" in repr(mapped) and "<table>" in mapped._repr_html_()


def test_a_singular_covariance_is_taken_and_a_bad_time_is_not(dro, sampling):
    direction = 1e-7 * np.array([1, -2, 0, 3, 0.5, 0])
    mapped = fddc.peak_covariance(fddc.CR3BP(), dro, sampling, np.outer(direction, direction))
    expected = fddc.sensitivities(fddc.CR3BP(), dro, sampling).finite_difference @ direction
    np.testing.assert_allclose(mapped.sigma[:, :2], np.abs(expected[:, :2]), rtol=1e-3)
    for time in "1 yr", np.nan:
        with pytest.raises(fddc.InputError, match="time"):
            mapped.phase_drift(time)


def with_entries(entries):
    matrix = np.diag([1e-6] * 3 + [1e-18] * 3)
    for at, value in entries.items():
        matrix[at] = value
    return matrix


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (np.ones(6), "shape"),
        ("large", "real numbers"),
        (1j * np.eye(6), "real numbers"),
        (with_entries({(1, 1): np.nan}), "NaN"),
        (with_entries({(4, 4): -1e-18}), r"\[4, 4\].*below zero"),
        (with_entries({(3, 4): 5e-19}), r"\[3, 4\] is 5e-19 but"),
        (with_entries({(3, 4): 2e-18, (4, 3): 2e-18}), "semidefinite"),
    ],
)
def test_a_bad_covariance_is_named(dro, sampling, covariance, message):
    with pytest.raises(fddc.InputError, match=message):
        fddc.peak_covariance(fddc.CR3BP(), dro, sampling, covariance)
