import numpy as np
import pytest

# Odd, and one shape for most tests: compiling is what takes the time.
SAMPLES = 1001


@pytest.fixture(params=["naff", "collocation"])
def method(request):
    return request.param


@pytest.fixture
def tones():
    """Builds a signal from rows of (frequency in bins, amplitude, phase)."""

    def build(*rows, mean=3.0, samples=SAMPLES):
        time = 2 * np.pi * np.arange(samples) / samples
        return mean + sum((a * np.cos(f * time + phase) for f, a, phase in rows), 0 * time)

    return build


@pytest.fixture
def peaks_of(method):
    """Five peaks, with the step that makes a frequency read in bins."""
    from fddc_jax import analyze

    return lambda signal: analyze(signal, 2 * np.pi / signal.shape[0], 5, method)
