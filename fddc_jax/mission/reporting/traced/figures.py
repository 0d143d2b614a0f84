"""A report whose figures are arrays. Each is worked out, and compiled, only if it is read."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from fddc_jax.checks import is_traced
from fddc_jax.constants import is_lunar, require_lunar
from fddc_jax.correction.control import tracing
from fddc_jax.correction.result import Result
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.mission.reporting import records
from fddc_jax.mission.reporting.traced.flights import Track, snapshot
from fddc_jax.mission.reporting.traced.search import Timeline
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.requirements.altitude import Altitude
from fddc_jax.requirements.apsides import Perilune
from fddc_jax.requirements.base import Requirement, satellite_groups
from fddc_jax.requirements.coverage import COUNTS, InView
from fddc_jax.requirements.eclipse import BODIES, Shadow
from fddc_jax.requirements.evaluation import Static, checked_value
from fddc_jax.requirements.separation import Separation
from fddc_jax.requirements.visibility import HiddenFromEarth, LimbAngle
from fddc_jax.sites import NEEDS_EPOCH, Site

Record = TypeVar("Record")
Found = TypeVar("Found")
_POINTS_AN_INTERVAL = 4  # an eccentric orbit can pass right round its perilune in one


def is_needed(results: Mapping[str, Result], model: Model, sampling: Sampling) -> bool:
    return tracing() or is_traced(dict(results), model, sampling)


def report(
    results: Mapping[str, Result],
    model: Model,
    sampling: Sampling,
    sites: Sequence[Site],
    requirements: Sequence[Requirement],
) -> records.Report:
    if sites:
        require_lunar(model.constants, "sites lie on the Moon, and suit", "Drop them.")
    if sites and not isinstance(model, EphemerisModel):
        raise InputError(NEEDS_EPOCH)
    tracks = [Track.of(result, model, sampling) for result in results.values()]
    fleet, named = _TracedFleet(model, tracks), zip(results.items(), tracks, strict=True)
    satellites = [_satellite(_TracedFleet(model, [track]), *result) for result, track in named]
    pairs = {
        "closest_approach": lambda: _lazy(records.Approach, km=lambda: fleet.least(Separation())),
        "largest_separation": lambda: _lazy(records.Approach, km=lambda: fleet.most(Separation())),
    }
    return _lazy(
        records.Report,
        days=lambda: sampling.span / model.constants.day,
        system=lambda: model.constants.system,
        satellites=lambda: satellites,
        sites=lambda: [_coverage(fleet, site) for site in sites],
        requirements=lambda: {one.name: fleet.extent(one) for one in requirements},
        **(pairs if len(tracks) > 1 else {}),
    )


@dataclasses.dataclass(frozen=True)
class _TracedFleet:
    model: Model
    tracks: Sequence[Track]

    @property
    def span_s(self) -> Array:
        return len(self.tracks[0].starts) * self.tracks[0].step * self.model.constants.time_s

    def find(
        self, what: Callable[[Timeline], Found], requirement: Requirement, sense: int
    ) -> list[Found]:
        """For each set of satellites that the requirement is of."""
        groups = (
            [self.tracks[n] for n in group]
            for group in satellite_groups(requirement, len(self.tracks))
        )
        return [_find(what, Static(requirement), sense, self.model, group) for group in groups]

    def least(self, requirement: Requirement) -> Array:
        return jnp.min(jnp.array(self.find(Timeline.least, requirement, 1)))

    def most(self, requirement: Requirement) -> Array:
        return -jnp.min(jnp.array(self.find(Timeline.least, requirement, -1)))

    def extent(self, requirement: Requirement) -> records.Range:
        least, most = (functools.partial(side, requirement) for side in (self.least, self.most))
        return _lazy(records.Range, min=least, max=most)

    def minutes(self, requirement: Requirement) -> Array:
        """Of each spell of its one satellite."""
        return jnp.diff(self.find(Timeline.negative_spans, requirement, 1)[0])[:, 0] / 60


@eqx.filter_jit
def _find(
    what: Callable[[Timeline], Found], static: Static, sense: int, model: Model, tracks: list[Track]
) -> Found:
    def value(inputs: tuple[Model, list[Track]], seconds: Array) -> Array:
        scene = snapshot(*inputs, static.requirement.site, seconds)
        return sense * checked_value(static.requirement, scene)

    arrays, rest = eqx.partition((model, tracks), eqx.is_array)
    frozen = eqx.combine(jax.lax.stop_gradient(arrays), rest)
    intervals, step_s = len(tracks[0].starts), frozen[1][0].step * model.constants.time_s
    grid = jnp.arange(_POINTS_AN_INTERVAL * intervals + 1) * (step_s / _POINTS_AN_INTERVAL)
    live, still = (functools.partial(value, inputs) for inputs in ((model, tracks), frozen))
    return what(Timeline(live, still, grid))


def _satellite(alone: _TracedFleet, name: str, result: Result) -> records.SatelliteReport:
    is_dated, about_moon = isinstance(alone.model, EphemerisModel), is_lunar(alone.model.constants)
    about_earth = is_dated and not about_moon

    def apsides(sense: int) -> records.Range:
        (ends,) = alone.find(Timeline.range_of_minima, Perilune(about_earth=about_earth), sense)
        least, most = (sense * end for end in ends[::sense])
        return _lazy(records.Range, min=lambda: least, max=lambda: most)

    def hidden() -> records.Hidden:
        minutes = alone.minutes(HiddenFromEarth())
        figures = {
            "share": lambda: 60 * minutes.sum() / alone.span_s,
            "longest_minutes": minutes.max,
        }
        return _lazy(records.Hidden, hours=lambda: minutes.sum() / 60, **figures)

    def eclipses(statistic: Callable[[Array], Array]) -> dict[str, Array]:
        return {body: statistic(alone.minutes(Shadow(body=body))) for body in BODIES}

    fields = {"periapsis_km": lambda: apsides(1), "apoapsis_km": lambda: apsides(-1)}
    lunar = {"perilune_km": fields["periapsis_km"], "apolune_km": fields["apoapsis_km"]}
    seen = {"hidden_from_earth": hidden, "least_limb_angle_deg": lambda: alone.least(LimbAngle())}
    dated = {
        "eclipse_minutes": lambda: eclipses(jnp.sum),
        "longest_eclipse_minutes": lambda: eclipses(jnp.max),
    }
    return _lazy(
        records.SatelliteReport,
        name=lambda: name,
        status=lambda: result.status,
        lowest_altitude_km=lambda: alone.least(Altitude(about_earth=about_earth)),
        **fields,
        **(lunar if about_moon else {}),
        **(seen if about_moon or is_dated else {}),
        **(dated if is_dated else {}),
    )


def _coverage(fleet: _TracedFleet, site: Site) -> records.Coverage:
    """Each rising and setting is a root, so the shares change smoothly with the orbits."""

    def shares() -> dict[str, Array]:
        edges = jnp.concatenate(fleet.find(Timeline.negative_spans, InView(site=site), 1)).ravel()
        order = jnp.argsort(edges, stable=True)
        seen, widths = jnp.cumsum(1 - 2 * (order % 2))[:-1], jnp.diff(edges[order])
        return {str(count): jnp.sum(widths * (seen >= count)) / fleet.span_s for count in COUNTS}

    return _lazy(
        records.Coverage,
        name=lambda: site.name,
        latitude_deg=lambda: math.degrees(site.latitude),
        longitude_deg=lambda: math.degrees(site.longitude),
        mask_deg=lambda: math.degrees(site.mask),
        in_view=shares,
    )


class _Lazy:
    """Stands for a record. A field that has no fixed shape, or no derivative, is refused."""

    def __init__(self, kind: type, fields: Mapping[str, Callable[[], object]]):
        self._kind, self._fields = kind, fields

    def __getattr__(self, name: str) -> object:
        if name.startswith("_") or not (
            name in self._kind.__annotations__ or hasattr(self._kind, name)
        ):
            raise AttributeError(f"{self._kind.__name__} has no attribute {name!r}")
        if name not in self._fields:
            raise InputError(
                f"A traced {self._kind.__name__} has no {name}. Use {', '.join(self._fields)}; or "
                "make this report outside jit, vmap and grad."
            )
        return self._fields[name]()

    def __repr__(self) -> str:
        return f"Traced{self._kind.__name__}({', '.join(self._fields)})"


def _lazy(kind: type[Record], **fields: Callable[[], object]) -> Record:
    return cast(Record, _Lazy(kind, fields))
