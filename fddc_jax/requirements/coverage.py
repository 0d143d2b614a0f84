"""What a site sees of a constellation."""

import math
from collections.abc import Sequence

import numpy as np

from fddc_jax.constants import DAYS_PER_YEAR, SECONDS_PER_DAY
from fddc_jax.io.constraints import COUNTS
from fddc_jax.io.sites import Site
from fddc_jax.requirements import events
from fddc_jax.requirements.geometry import elevation, length, view_margin
from fddc_jax.requirements.paths import Path, scattered, shared_span, within
from fddc_jax.requirements.records import Coverage, Dilution
from fddc_jax.requirements.sky import Sky, Vectors, zenith
from fddc_jax.runtime.cores import side_by_side

YEAR_S = DAYS_PER_YEAR * SECONDS_PER_DAY
_SLIVER = 1e-4  # of a year: rounding, not a year of its own
_DILUTION_TIMES = 2**15
_GOOD_GDOP = 6.0  # the usual limit for navigation
_SINGULAR = 1e-12


def coverage(site: Site, paths: Sequence[Path], sky: Sky) -> Coverage:
    """Over the time that all the satellites share."""
    start, stop = shared_span(paths)
    up = zenith(site, start, stop)
    spans = np.concatenate(side_by_side(lambda path: passes(path, site, up, start, stop), paths))
    years = start + YEAR_S * np.arange(max(1, math.ceil((stop - start) / YEAR_S - _SLIVER)))
    edges = np.unique(np.concatenate([spans.ravel(), years, [stop]]))
    risen, sunk = (np.searchsorted(np.sort(ends), edges[:-1], "right") for ends in spans.T)
    seen, widths = risen - sunk, np.diff(edges)
    year = np.searchsorted(years, edges[:-1], "right") - 1
    return Coverage(
        site.name,
        _degrees(site.latitude),
        _degrees(site.longitude),
        _degrees(site.mask),
        in_view=_shares(seen, widths),
        by_year=[_shares(seen[year == n], widths[year == n]) for n in range(len(years))],
        longest_gap_minutes={str(n): _longest(seen < n, edges) / 60 for n in COUNTS},
        dilution=_dilution(site, paths, up, sky),
    )


def passes(path: Path, site: Site, up: Vectors, start: float, stop: float) -> np.ndarray:
    """Rows of rising and setting."""

    def margin(times: np.ndarray) -> np.ndarray:
        return view_margin(path.positions(times), up(times), path.sky.moon_radius, site.mask)

    whole = (start, stop) == shared_span([path])
    return events.negative_spans(margin, path.grid if whole else within(path.grid, start, stop))


def _degrees(angle: float) -> float:
    return round(math.degrees(angle), 10)


def _shares(seen: np.ndarray, widths: np.ndarray) -> dict[str, float]:
    return {str(n): float(widths[seen >= n].sum() / widths.sum()) for n in COUNTS}


def _longest(lacking: np.ndarray, edges: np.ndarray) -> float:
    runs = edges[np.flatnonzero(np.diff(lacking, prepend=False, append=False))].reshape(-1, 2)
    return float(np.diff(runs).max(initial=0))


def _dilution(site: Site, paths: Sequence[Path], up: Vectors, sky: Sky) -> Dilution | None:
    """From all the satellites in view."""
    times = scattered(paths, _DILUTION_TIMES)
    zeniths, seen, normal = up(times), np.zeros(len(times)), np.zeros((len(times), 4, 4))
    for path in paths:
        positions = path.positions(times)
        visible = elevation(positions, zeniths, sky.moon_radius) > site.mask
        sight = positions - sky.moon_radius * zeniths
        rows = np.column_stack([sight / length(sight)[:, None], visible]) * visible[:, None]
        seen, normal = seen + visible, normal + rows[:, :, None] * rows[:, None]
    if not (seen >= 4).any():
        return None
    variances = np.linalg.inv(normal[seen >= 4] + _SINGULAR * np.eye(4)).diagonal(0, 1, 2)
    gdop, pdop = np.sqrt(variances.sum(1)), np.sqrt(variances[:, :3].sum(1))
    (gdop_50, pdop_50), (gdop_95, pdop_95) = np.percentile([gdop, pdop], [50, 95], axis=1).tolist()
    good = float((gdop < _GOOD_GDOP).sum() / len(times))
    return Dilution(gdop_50, gdop_95, pdop_50, pdop_95, good)
