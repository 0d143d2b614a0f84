import numpy as np
import pytest

from fddc_jax.spectrum.window import Window

SAMPLES = 2048


@pytest.fixture(scope="session")
def window():
    return Window.of(SAMPLES)


@pytest.fixture(scope="session")
def plant():
    """A signal from rows of (bins, amplitude, phase)."""
    time = 2 * np.pi * np.arange(SAMPLES) / SAMPLES
    return lambda lines: sum(size * np.cos(bins * time + phase) for bins, size, phase in lines)
