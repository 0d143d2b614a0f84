"""A constellation against its least coverage, and the phases that would cover the most."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fddc_jax.io.sites import Site
from fddc_jax.requirements import phasing
from fddc_jax.requirements.coverage import YEAR_S, coverage
from fddc_jax.requirements.geometry import elevation
from fddc_jax.requirements.paths import Path, scattered, shared_span
from fddc_jax.requirements.sky import zenith

Wanted = Mapping[Site, Mapping[int, float]]

_PHASES = 36
_GLANCES_A_YEAR = 2000
_ROUNDS = 4


def shortfall(paths: Sequence[Path], wanted: Wanted) -> tuple[float, str]:
    """The most by which a year's share falls short, and which, as the report finds it."""
    years = [
        (least - shares[str(count)], year, site, count, least)
        for site, counts in wanted.items()
        for year, shares in enumerate(coverage(site, paths, paths[0].sky).by_year, 1)
        for count, least in counts.items()
    ]
    short, year, site, count, least = max(years, key=lambda row: row[0])
    return short, (
        f"at least {count} in view of {site.name!r} for {least - short:.2%} of year {year} "
        f"(min_coverage is {least:.2%})"
    )


def best_leads(
    paths: Sequence[Path], groups: Sequence[Sequence[int]], periods: Sequence[float], wanted: Wanted
) -> np.ndarray:
    """For each satellite, in seconds. Those of a group move together, and the others not at all."""
    start, stop = shared_span(paths)
    times = scattered(paths, round(_GLANCES_A_YEAR * max(1, (stop - start) / YEAR_S)))
    years = ((times - start) // YEAR_S).astype(int)
    zeniths = [zenith(site, start, stop)(times) for site in wanted]
    turns = phasing.leads_to_try(1.0, _PHASES)

    def in_view(number: int, turn: float) -> np.ndarray:
        path, period = paths[number], periods[number]
        places = phasing.advanced(path, turn * period, period).positions(times)
        heights = [elevation(places, up, path.sky.moon_radius) for up in zeniths]
        return np.array([height > site.mask for height, site in zip(heights, wanted, strict=True)])

    def merit(seen: Any) -> float:
        """The worst year's spare share. An even count breaks ties."""
        spare = [
            (np.bincount(years, row >= count) / np.bincount(years)).min() - least
            for row, counts in zip(seen, wanted.values(), strict=True)
            for count, least in counts.items()
        ]
        return min(spare) - 1e-3 * seen.var()

    options = [[sum(in_view(n, turn) for n in group) for turn in turns] for group in groups]
    seen: Any = sum(in_view(number, 0.0) for number in range(len(paths)))
    chosen = np.zeros(len(groups), int)
    for _, group in itertools.product(range(_ROUNDS), range(len(groups))):
        others = seen - options[group][chosen[group]]
        chosen[group] = np.argmax([merit(others + option) for option in options[group]])
        seen = others + options[group][chosen[group]]
    leads = np.zeros(len(paths))
    for members, choice in zip(groups, chosen, strict=True):
        leads[members] = turns[choice]
    return leads * periods
