"""The spectra of the paper's distant retrograde orbits (arXiv:2504.12470)."""

import numpy as np

import fddc_jax as fddc

SAMPLING = fddc.Sampling(span=20 * fddc.YEAR, samples=2**16)


def peaks_of_x(state, method):
    signal = fddc.propagate(fddc.CR3BP(), np.array(state), SAMPLING).signal("x")
    return fddc.analyze(signal, SAMPLING.step, peaks=10, method=method)


def test_both_methods_find_the_harmonics_of_the_periodic_orbit(method):
    peaks = peaks_of_x([0.883749964899239, 0, 0, 0, 0.470425740470053, 0], method)
    fundamental = 2 * np.pi / 1.6
    multiples = np.round(peaks.frequency / fundamental)
    assert sorted(multiples) == list(range(1, 11)) and multiples[0] == 1
    np.testing.assert_allclose(peaks.frequency, multiples * fundamental, atol=1e-9, rtol=0)
    # The orbit starts on its axis of symmetry, so x is a series of cosines.
    np.testing.assert_allclose(np.sin(peaks.phase), 0, atol=1e-6)
    assert not peaks.noise.any() and not peaks.unresolved.any()


def test_the_quasi_periodic_orbit_matches_an_independent_analysis(method):
    """The expected peaks come from heyoka's integrator and an L-NAFF in NumPy."""
    peaks = peaks_of_x([0.929817046666844, 0, 0, 0.01, 0.522717065584611, 0], method)
    for frequency, amplitude, phase in (
        (8.663312798455452, 0.058190266936093, -3.098796021852554),
        (1.024930856252483, 0.00142561643993, 1.571461183427051),
    ):
        rank = np.argmin(np.abs(peaks.frequency - frequency))
        assert abs(peaks.frequency[rank] - frequency) < 1e-9
        assert abs(peaks.amplitude[rank] - amplitude) < 1e-9
        assert abs(peaks.phase[rank] - phase) < 1e-6
