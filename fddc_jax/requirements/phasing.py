"""The same orbit at another phase, foreseen without flying it.

In the rotating frame a later phase is nearly the same history, read a little later.
"""

import numpy as np

from fddc_jax.requirements.geometry import angle_between, length
from fddc_jax.requirements.paths import Path, within
from fddc_jax.requirements.sky import Sky

_MINUTE_S = 60.0


def period_of(path: Path) -> float:
    """The time of one turn about the middle of the orbit, in seconds."""
    places = _rotating(path, path.grid)
    places -= np.average(places, 0, np.gradient(path.grid))
    return 2 * np.pi * np.ptp(path.grid) / angle_between(places[:-1], places[1:]).sum()


def leads_to_try(period: float, count: int) -> np.ndarray:
    """Once round the orbit, the least first."""
    leads = (np.arange(count) - count // 2) * period / count
    return leads[np.argsort(np.abs(leads), kind="stable")]


def read_at(times: np.ndarray, lead: float, period: float, start: float, stop: float) -> np.ndarray:
    """Past an end of the span, the revolution before it stands in."""
    later = times + lead
    return np.clip(later + period * (later < start) - period * (later > stop), start, stop)


def advanced(path: Path, lead: float, period: float) -> Path:
    start, stop = path.grid[[0, -1]]

    def positions(times: np.ndarray) -> np.ndarray:
        places = _rotating(path, read_at(times, lead, period, start, stop))
        return np.einsum("nij,ni->nj", _axes(path.sky, times), places)

    ends = np.concatenate([path.grid - period, path.grid, path.grid + period])
    beyond = (ends < start) | (ends > stop)
    grid = np.unique(np.append(path.grid, ends[beyond])) - lead
    return Path(path.name, within(grid, start, stop), positions, path.sky)


def _rotating(path: Path, times: np.ndarray) -> np.ndarray:
    axes = _axes(path.sky, times)
    return np.einsum("nij,nj->ni", axes, path.positions(times)) / length(axes[:, :1]) ** 2


def _axes(sky: Sky, times: np.ndarray) -> np.ndarray:
    """As rows, each as long as the Earth is far."""
    x = -sky.earth(times)
    z = np.cross(x, -sky.earth(times + _MINUTE_S))
    z /= length(z)[:, None]
    return np.stack([x, np.cross(z, x), z * length(x)[:, None]], 1)
