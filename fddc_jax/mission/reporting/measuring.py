"""A report's figures, each from the requirement that also bounds it."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fddc_jax.constants import SECONDS_PER_DAY, is_lunar, require_lunar
from fddc_jax.errors import InputError
from fddc_jax.mission.reporting import navigation, records
from fddc_jax.mission.reporting.sources import Fleet, Subject
from fddc_jax.requirements.altitude import Altitude
from fddc_jax.requirements.apsides import Apolune, Perilune
from fddc_jax.requirements.base import LOWER, UPPER, Requirement, Sense, date, satellite_groups
from fddc_jax.requirements.bounds import Bound
from fddc_jax.requirements.coverage import YEAR_S
from fddc_jax.requirements.eclipse import BODIES, Shadow
from fddc_jax.requirements.paths import Path, shared_span
from fddc_jax.requirements.separation import Separation
from fddc_jax.requirements.visibility import HiddenFromEarth, LimbAngle
from fddc_jax.runtime.budget import require_room
from fddc_jax.runtime.cores import side_by_side
from fddc_jax.sites import NEEDS_EPOCH, Site

# Rough costs of a site: its records, its dilution, and one satellite's passes for a year.
_BYTES_A_SITE, _SECONDS_A_SITE, _SECONDS_A_YEAR = 10_000, 0.01, 0.03


class Questions(NamedTuple):
    """What is asked beyond the figures of every report."""

    sites: Mapping[Site, float]  # and the PDOP under which each has navigation
    requirements: Sequence[Requirement]


class Extreme(NamedTuple):
    figure: float
    time: float
    paths: Sequence[Path]


def measure(fleet: Fleet, questions: Questions) -> records.Report:
    paths = [subject.path for subject in fleet.subjects if subject.path]
    _check_sites(fleet, paths, questions.sites)
    pairs = _groups(Separation(), paths)
    own = {one.name: extent(one, _groups(one, paths)) for one in questions.requirements}
    return records.Report(
        start=_date(fleet, fleet.start) if fleet.sky.dated else None,
        stop=_date(fleet, fleet.stop) if fleet.sky.dated else None,
        days=(fleet.stop - fleet.start) / SECONDS_PER_DAY,
        satellites=side_by_side(lambda subject: _satellite(subject, fleet), fleet.subjects),
        sites=[navigation.coverage(*asked, paths) for asked in questions.sites.items() if paths],
        closest_approach=_approach(fleet, extreme(Separation(), LOWER, pairs)),
        system=fleet.sky.constants.system,
        largest_separation=_approach(fleet, extreme(Separation(), UPPER, pairs)),
        requirements={name: found for name, found in own.items() if found},
        _series=functools.partial(navigation.series, list(questions.sites), paths),
    )


def extreme(
    requirement: Requirement, sense: Sense, groups: Sequence[Sequence[Path]]
) -> Extreme | None:
    """The least figure of any group of satellites, or with `UPPER` the greatest."""
    bound = Bound(requirement.name, requirement, sense)
    found = [Extreme(*worst, paths) for paths in groups if (worst := bound.worst(paths))]
    return min(found, key=lambda one: sense * one.figure, default=None)


def extent(requirement: Requirement, groups: Sequence[Sequence[Path]]) -> records.Range | None:
    least, most = (extreme(requirement, sense, groups) for sense in (LOWER, UPPER))
    return records.Range(least.figure, most.figure) if least and most else None


def _groups(requirement: Requirement, paths: Sequence[Path]) -> list[list[Path]]:
    groups = (
        [paths[number] for number in group] for group in satellite_groups(requirement, len(paths))
    )
    return [group for group in groups if group and np.diff(shared_span(group)) > 0]


def _check_sites(fleet: Fleet, paths: Sequence[Path], sites: Mapping[Site, float]) -> None:
    if not sites:
        return
    require_lunar(fleet.sky.constants, "sites lie on the Moon, and suit", "Drop them.")
    if not fleet.sky.dated:
        raise InputError(NEEDS_EPOCH)
    if paths and np.diff(shared_span(paths)) <= 0:
        raise InputError(
            "The satellites share no time, so they cover no site together. Report each alone."
        )
    years = len(sites) * sum(np.ptp(path.grid) for path in paths) / YEAR_S
    seconds = _SECONDS_A_SITE * len(sites) + _SECONDS_A_YEAR * years
    require_room(
        f"A report on {len(sites):,} sites", _BYTES_A_SITE * len(sites), seconds, "Use fewer sites."
    )


def _approach(fleet: Fleet, found: Extreme | None) -> records.Approach | None:
    if found is None:
        return None
    one, other = found.paths
    return records.Approach(found.figure, _date(fleet, found.time), (one.name, other.name))


def _satellite(subject: Subject, fleet: Fleet) -> records.SatelliteReport:
    if (path := subject.path) is None:
        return records.SatelliteReport(subject.name, subject.status)
    sky, alone = fleet.sky, [[path]]
    has_surface, about_moon = sky.surface > 0, is_lunar(sky.constants)
    has_moon = has_surface and (about_moon or sky.dated)
    lowest = extreme(Altitude(about_earth=sky.about_earth), LOWER, alone)
    limb = extreme(LimbAngle(), LOWER, alone) if has_moon else None
    nearest, farthest = (extent(k(about_earth=sky.about_earth), alone) for k in (Perilune, Apolune))
    burns, eclipses = _burns(subject, fleet), _eclipses(path, fleet) if sky.dated else None
    minutes = {body: [e.minutes for e in eclipses or () if e.body == body] for body in BODIES}
    return records.SatelliteReport(
        subject.name,
        subject.status,
        perilune_km=nearest if about_moon else None,
        apolune_km=farthest if about_moon else None,
        lowest_altitude_km=lowest.figure if lowest and has_surface else None,
        lowest_at=_date(fleet, lowest.time) if lowest else None,
        eclipses=eclipses,
        hidden_from_earth=_hidden(path) if has_moon else None,
        patchpoint_jumps_mm_s=subject.jumps_mm_s,
        periapsis_km=nearest,
        apoapsis_km=farthest,
        least_limb_angle_deg=limb.figure if limb else None,
        manoeuvres=burns,
        delta_v_m_s=None if burns is None else float(sum(burn.m_s for burn in burns)),
        eclipse_minutes={b: float(sum(m)) for b, m in minutes.items()} if sky.dated else None,
        longest_eclipse_minutes={b: max([0.0, *m]) for b, m in minutes.items()}
        if sky.dated
        else None,
    )


def _burns(subject: Subject, fleet: Fleet) -> list[records.Burn] | None:
    if subject.manoeuvres is None:
        return None
    constants, burns = fleet.sky.constants, []
    for one in subject.manoeuvres:
        when, size = fleet.start + one.time * constants.time_s, one.size * constants.speed_km_s
        burns.append(records.Burn(_date(fleet, when), one.time / constants.day, 1000 * size))
    return burns


def _eclipses(path: Path, fleet: Fleet) -> list[records.Eclipse]:
    found = []
    for body in BODIES:
        spans = Shadow(body=body).spans([path])
        umbrae = Shadow(body=body).umbrae([path], spans)
        owners = np.searchsorted(spans[:, 0], umbrae.mean(axis=1), "right") - 1
        darks = np.bincount(owners, np.diff(umbrae)[:, 0], len(spans)) / 60
        for (start, stop), dark in zip(spans.tolist(), darks.tolist(), strict=True):
            day, minutes = (start - fleet.start) / SECONDS_PER_DAY, round((stop - start) / 60, 4)
            kind, when = "umbra" if dark else "penumbra", _date(fleet, start)
            found.append(records.Eclipse(body, when, day, minutes, kind, round(dark, 4)))
    return sorted(found, key=lambda eclipse: eclipse.day)


def _hidden(path: Path) -> records.Hidden:
    lengths = np.diff(HiddenFromEarth().spans([path]))
    total, longest = float(lengths.sum()), float(lengths.max(initial=0))
    return records.Hidden(total / float(np.ptp(path.grid)), total / 3600, longest / 60)


def _date(fleet: Fleet, time: float) -> str:
    return date(time) if fleet.sky.dated else f"day {time / SECONDS_PER_DAY:.4f}"
