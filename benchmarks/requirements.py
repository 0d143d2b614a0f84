"""Check a saved result's constraints on an independent flight, by brute force.

Run as `python -m benchmarks.requirements DIR`. The exit status is 1 if one is broken. It shares no
geometry with the product. With `--time EXAMPLE`, it times that problem with and without them.
"""

import argparse
import dataclasses
import math
import sys

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline

import ephemeris_cache
import fddc_jax as fddc
from benchmarks.common import example_texts, peak_memory_gb, timed
from benchmarks.reference_flight import Reference
from benchmarks.reference_forces import moon_axes
from fddc_jax.runtime.backend import use_persistent_cache

SUN_KM, EARTH_KM = 695_700.0, 6378.137
_STEP_S, _TABLE_STEP_S = 600.0, 6 * 3600.0  # eclipses are timed to a few tenths of a minute


def body(name: str, ets: np.ndarray) -> np.ndarray:
    nodes = np.arange(ets[0], ets[-1] + _TABLE_STEP_S, _TABLE_STEP_S)
    states = ephemeris_cache.body_states(name, nodes)
    return CubicHermiteSpline(nodes, states[:, :3], states[:, 3:])(ets)


def angle(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), np.sum(one * other, axis=1))


def longest_eclipse(ets, to_body, radius, to_sun) -> tuple[float, float]:
    """In seconds, and the least angle between the discs."""
    margin = angle(to_body, to_sun) - np.arcsin(radius / np.linalg.norm(to_body, axis=1))
    margin -= np.arcsin(SUN_KM / np.linalg.norm(to_sun, axis=1))
    spline = CubicSpline(ets, margin)
    edges = np.concatenate([ets[:1], spline.roots(extrapolate=False), ets[-1:]])
    shaded = spline((edges[1:] + edges[:-1]) / 2) < 0
    return np.diff(edges)[shaded].max(initial=0), margin.min()


def in_view(site, ets: np.ndarray, fleet: list[np.ndarray], radius: float) -> np.ndarray:
    nodes = np.arange(ets[0], ets[-1] + _TABLE_STEP_S, _TABLE_STEP_S)
    ring = math.cos(site.latitude)
    up = [ring * math.cos(site.longitude), ring * math.sin(site.longitude), math.sin(site.latitude)]
    up = np.array(up) @ ephemeris_cache.TO_MEAN_EARTH @ moon_axes(nodes).reshape(-1, 3, 3)
    up = CubicSpline(nodes, up)(ets)
    return sum(angle(places - radius * up, up) < np.pi / 2 - site.mask for places in fleet)


def holds(what: str, met: bool) -> bool:
    print(f"  {what}{'' if met else '  BROKEN'}")
    return bool(met)


def check(solution) -> bool:
    problem, constants = solution.problem, solution.constants
    limits, seconds = problem.constraints or fddc.Constraints(), constants.time_s
    samples = problem.samples * math.ceil(problem.span * seconds / problem.samples / _STEP_S)
    ets = problem.model.epoch_et + np.arange(samples) * problem.span * seconds / samples
    sun, earth, radius = body("SUN", ets), body("EARTH", ets), constants.moon_radius_km
    met, fleet = True, []
    for saved in solution.satellites:
        print(f"{saved.name}, saved as {saved.status}")
        reference = dataclasses.replace(Reference.of(problem, saved.name), samples=samples)
        flight = reference.fly(saved.times, saved.states)
        places = flight.states[:, :3] * constants.length_km
        gap = np.abs(flight.gaps).max(initial=0)
        met &= holds(f"largest gap {gap:.0e}", gap < 1e-8)
        lowest = flight.distances.min() * constants.length_km - radius
        floor = (limits.min_altitude or 0) * constants.length_km
        met &= holds(f"lowest altitude {lowest:,.1f} km", lowest >= floor)
        for name, centre, size in ("earth", earth, EARTH_KM), ("moon", 0, radius):
            if (limit := getattr(limits, f"max_{name}_eclipse")) is not None:
                longest, least = longest_eclipse(ets, centre - places, size, sun - places)
                what = f"longest {name} eclipse {longest / 60:.1f} min"
                what += f", least margin {np.degrees(least):.3f} deg"
                met &= holds(what, longest <= limit * seconds)
        fleet.append(places)
    years = ((ets - ets[0]) / (365.25 * 86400)).astype(int)
    for site, wanted in limits.min_coverage.items():
        seen = in_view(site, ets, fleet, radius)
        for count, least in wanted.items():
            shares = np.bincount(years, seen >= count) / np.bincount(years)
            what = f"{site.name}, {count} in view by year: {np.round(100 * shares, 1)}"
            met &= holds(what, shares.min() >= least)
    return met


def compare_times(name: str) -> None:
    use_persistent_cache()
    problem = fddc.parse_problem(example_texts()[name])
    free = dataclasses.replace(problem, constraints=None)
    with_them, without = (timed(lambda p=p: fddc.solve(p), 1).wall for p in (problem, free))
    print(f"warm: {with_them:.1f} s with its constraints, and {without:.1f} s without")
    print(f"ratio {with_them / without:.1f}; peak memory {peak_memory_gb():.1f} GB")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("directory", metavar="DIR", nargs="?")
    source.add_argument("--time", metavar="EXAMPLE", choices=example_texts())
    arguments = parser.parse_args()
    if arguments.time:
        compare_times(arguments.time)
        return 0
    return 0 if check(fddc.load_solution(arguments.directory)) else 1


if __name__ == "__main__":
    sys.exit(main())
