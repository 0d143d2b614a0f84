"""The Hann window of order two, and its transform in closed form. NumPy alone."""

import math
from functools import lru_cache

import numpy as np

# Beyond this many bins a sinusoid leaks about 1e-15 of its amplitude.
REACH = 1024

MAIN_LOBE = 3.0  # bins each side

_TERMS = 22


def window(samples: int) -> np.ndarray:
    """2/3 (1 - cos)^2 at each sample. Its mean is one."""
    return 8 / 3 * np.sin(np.pi * np.arange(samples) / samples) ** 4


@lru_cache(maxsize=16)
def transform_series(samples: int) -> np.ndarray:
    """Taylor coefficients of the window's transform about each whole offset x = 0, 1, 2, ...

    The transform is 4 sin(pi x) / (pi x (x^2 - 1) (x^2 - 4)), summed over its aliases. As a series
    it has no poles to cancel, in any derivative. A last row of zeros serves offsets out of reach.
    """
    whole = np.arange(min(REACH, samples // 2 + 1) + 1)
    aliases = 2 * REACH // samples
    offsets = whole + samples * np.arange(-aliases, aliases + 1)[:, None]
    series = np.zeros((_TERMS + 1, *offsets.shape))
    for power in range(1, _TERMS + 1, 2):
        series[power] = 4 * (-(math.pi**2)) ** (power // 2) / math.factorial(power)
    on_pole = np.abs(offsets) <= 2
    series = np.where(on_pole, np.roll(series, -1, axis=0), series)[:_TERMS]
    for pole in range(-2, 3):
        # Divide by (distance + r), except at the pole itself, where r was cancelled above.
        distance = offsets - pole
        for power in range(_TERMS):
            carried = series[power - 1] * (distance != 0) if power else 0
            series[power] = (series[power] - carried) / np.where(distance == 0, 1, distance)
    return np.vstack([(series.sum(axis=1) * (-1) ** whole).T, np.zeros(_TERMS)])


def trend_polynomials(samples: int, degree: int) -> np.ndarray:
    """Rows of coefficients, of polynomials that are orthonormal under the window.

    Their time runs from -pi to pi over the span. The first is the constant, one.
    """
    powers = np.arange(degree + 1)
    moments = np.zeros(2 * degree + 1)
    for power in 2 * powers:  # they are the derivatives of the window's transform, at zero
        moments[power] = abs(transform_series(samples)[0, power]) * math.factorial(power)
    moments[0] = 1
    return np.linalg.inv(np.linalg.cholesky(moments[powers + powers[:, None]]))


def signed_series(samples: int, polynomials: np.ndarray) -> np.ndarray:
    """The transform of each polynomial under the window, less a factor i for the odd ones.

    Entry (p, m, REACH + x) multiplies r^p for polynomial m at the offset x + r, for |x| <= REACH.
    A last entry of zeros serves offsets out of reach.
    """
    known = transform_series(samples).T
    series = np.zeros((_TERMS, 2 * REACH + 2))
    series[:, REACH : REACH + known.shape[1]] = known
    series[:, :REACH] = series[:, 2 * REACH : REACH : -1] * (-1) ** np.arange(_TERMS)[:, None]
    # The transform of t^q is i^q times the window's derivative of order q.
    of_powers = np.zeros((len(polynomials), *series.shape))
    for q in range(len(polynomials)):
        factors = [(-1) ** (q // 2) * math.perm(p, q) for p in range(q, _TERMS)]
        of_powers[q, : _TERMS - q] = series[q:] * np.array(factors)[:, None]
    return np.einsum("mq,qpx->pmx", polynomials, of_powers, order="C")
