"""A result or a trajectory file, measured against what missions require."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ephemeris_cache import EphemerisError
from fddc_jax.constants import SECONDS_PER_DAY
from fddc_jax.epochs import format_epoch
from fddc_jax.errors import InputError
from fddc_jax.io.sites import NEEDS_EPOCH, Site, distinct
from fddc_jax.io.solution import Solution, load_solution
from fddc_jax.requirements import orbits, records
from fddc_jax.requirements.coverage import coverage
from fddc_jax.requirements.paths import Path, shared_span
from fddc_jax.requirements.sources import Fleet, Subject, from_files, from_results, from_solution
from fddc_jax.runtime.cores import side_by_side


def report(
    source: Any,
    *,
    sites: Iterable[Site] | None = None,
    satellite: str | None = None,
    kernel: str | os.PathLike[str] | None = None,
    model: Any = None,
    sampling: Any = None,
) -> records.Report:
    """Altitudes, eclipses, coverage and close approaches.

    `source` is a `Solution` or its folder, or a trajectory file or a list of them. With `model` and
    `sampling` it is a `Result`, or a dict of them by name. `sites` replace those of the solution's
    problem. `kernel` is the planetary one, if it has moved or is not DE440.
    """
    if model is not None or sampling is not None:
        return _measure(from_results(source, model, sampling), _sites(source, sites))
    source = opened(source)
    places = _sites(source, sites)
    try:
        build: Any = from_solution if isinstance(source, Solution) else from_files
        return _measure(build(source, satellite, kernel), places)
    except EphemerisError as error:
        raise InputError(str(error)) from None


def opened(source: Any) -> Solution | Sequence[str | os.PathLike[str]]:
    if isinstance(source, Solution):
        return source
    names = source if isinstance(source, list | tuple) else [source]
    if not (names and all(isinstance(name, str | os.PathLike) for name in names)):
        raise InputError(
            f"Cannot report on this {type(source).__name__}. Give a Solution, from fddc.solve or "
            "fddc.load_solution, the path of an OEM or SPK file, or a Result with its model= and "
            "sampling=."
        )
    if not any(map(_is_result, names)):
        return names
    if len(names) > 1:
        raise InputError("A result is reported alone. To join it to others, export it first.")
    return load_solution(names[0])


def _is_result(name: str | os.PathLike[str]) -> bool:
    return os.path.isdir(os.path.expanduser(name)) or os.fspath(name).lower().endswith(".json")


def _sites(source: Any, given: Any) -> tuple[Site, ...]:
    if given is None:
        return source.problem.sites if isinstance(source, Solution) else ()
    sites = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(site, Site) for site in sites):
        raise InputError(f"sites is {given!r:.60}. Give a list of fddc.Site.")
    return distinct(sites)


def _measure(fleet: Fleet, sites: Sequence[Site]) -> records.Report:
    if sites:
        fleet.sky.constants._require_lunar("sites lie on the Moon, and suit", "Drop them.")
    if sites and not fleet.sky.dated:
        raise InputError(NEEDS_EPOCH)
    paths = [subject.path for subject in fleet.subjects if subject.path]
    if sites and paths and np.diff(shared_span(paths)) <= 0:
        raise InputError(
            "The satellites share no time, so they cover no site together. Report each alone."
        )
    closest = orbits.closest_approach(paths) if len(paths) > 1 else None
    return records.Report(
        start=_date(fleet, fleet.start) if fleet.sky.dated else None,
        stop=_date(fleet, fleet.stop) if fleet.sky.dated else None,
        days=(fleet.stop - fleet.start) / SECONDS_PER_DAY,
        satellites=side_by_side(lambda subject: _satellite(subject, fleet), fleet.subjects),
        sites=[coverage(site, paths, fleet.sky) for site in sites if paths],
        closest_approach=(
            records.Approach(closest[0], _date(fleet, closest[1]), closest[2:]) if closest else None
        ),
        system=fleet.sky.constants.system,
    )


def _satellite(subject: Subject, fleet: Fleet) -> records.SatelliteReport:
    if (path := subject.path) is None:
        return records.SatelliteReport(subject.name, subject.status)
    low, when = orbits.lowest_altitude(path)
    has_surface, is_lunar = fleet.sky.surface > 0, fleet.sky.constants._is_lunar
    has_moon = has_surface and (is_lunar or fleet.sky.dated)
    nearest, farthest = _range(orbits.perilunes(path)), _range(orbits.apolunes(path))
    return records.SatelliteReport(
        subject.name,
        subject.status,
        perilune_km=nearest if is_lunar else None,
        apolune_km=farthest if is_lunar else None,
        lowest_altitude_km=low if has_surface else None,
        lowest_at=_date(fleet, when),
        eclipses=_eclipses(path, fleet) if fleet.sky.dated else None,
        hidden_from_earth=_hidden(path) if has_moon else None,
        patchpoint_jumps_mm_s=subject.jumps_mm_s,
        periapsis_km=nearest,
        apoapsis_km=farthest,
    )


def _eclipses(path: Path, fleet: Fleet) -> list[records.Eclipse]:
    found = []
    for body in orbits.BODIES:
        spans = orbits.shadows(path, body)
        umbrae = orbits.umbrae(path, body, spans)
        owners = np.searchsorted(spans[:, 0], umbrae.mean(axis=1), "right") - 1
        darks = np.bincount(owners, np.diff(umbrae)[:, 0], len(spans)) / 60
        for (start, stop), dark in zip(spans.tolist(), darks.tolist(), strict=True):
            day, minutes = (start - fleet.start) / SECONDS_PER_DAY, round((stop - start) / 60, 4)
            kind, date = "umbra" if dark else "penumbra", _date(fleet, start)
            found.append(records.Eclipse(body, date, day, minutes, kind, round(dark, 4)))
    return sorted(found, key=lambda eclipse: eclipse.day)


def _hidden(path: Path) -> records.Hidden:
    lengths = np.diff(orbits.hidden_from_earth(path))
    total, longest = float(lengths.sum()), float(lengths.max(initial=0))
    return records.Hidden(total / float(np.ptp(path.grid)), total / 3600, longest / 60)


def _range(radii: np.ndarray) -> records.Range | None:
    return records.Range(*radii.tolist()) if radii.size else None


def _date(fleet: Fleet, time: float) -> str:
    if fleet.sky.dated:
        return format_epoch(time, digits=0)
    return f"day {time / SECONDS_PER_DAY:.4f}"
