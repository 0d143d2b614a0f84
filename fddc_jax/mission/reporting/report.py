"""A result or a trajectory file, measured against what missions require."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from ephemeris_cache import EphemerisError
from fddc_jax.errors import InputError
from fddc_jax.io.solution import Solution, load_solution
from fddc_jax.mission.reporting import records
from fddc_jax.mission.reporting.measuring import Questions, measure
from fddc_jax.mission.reporting.sources import (
    from_files,
    from_results,
    from_solution,
    named_results,
)
from fddc_jax.requirements.base import Requirement
from fddc_jax.sites import Site, distinct

if TYPE_CHECKING:
    from fddc_jax.correction.result import Result
    from fddc_jax.dynamics.model import Model
    from fddc_jax.propagation.sampling import Sampling

File = str | os.PathLike[str]
_GOOD_PDOP = 6.0  # the usual limit for navigation


def report(
    source: "Solution | File | Sequence[File] | Result | Mapping[str, Result]",
    *,
    sites: Iterable[Site] | None = None,
    satellite: str | None = None,
    kernel: File | None = None,
    model: "Model | None" = None,
    sampling: "Sampling | None" = None,
    requirements: Iterable[Requirement] = (),
    max_pdop: float | None = None,
    eme2000: str | None = None,
) -> records.Report:
    """Measure altitudes, eclipses, separations and coverage.

    Args:
        source: A `Solution` or its folder, or a trajectory file or a list of them. With `model`
            and `sampling` it is a `Result`, or a dict of them by name.
        sites: Places on the Moon, in place of those of the solution's problem.
        satellite: The name of the one satellite to report.
        kernel: The planetary kernel, if it has moved or is not DE440.
        model: The model that a `Result` was corrected in.
        sampling: Its sampling.
        requirements: Your own, whose least and greatest values are then reported.
        max_pdop: The PDOP under which a site's navigation counts as available. The default is the
            problem's `max_pdop` for that site, or else 6.
        eme2000: What files mean by that frame: "icrf", or "biased" for axes turned by the frame
            bias.

    Returns:
        A `Report`, whose fields carry their units in their names. Under `jit`, `vmap` or `grad`,
        that of a `Result` has its figures as differentiable arrays, and no dates or events.

    Raises:
        InputError: If the source cannot be read or flown, or the sites do not suit it.
    """
    stored = opened(source) if model is None and sampling is None else None
    places = _sites(stored, sites)
    questions = Questions(_thresholds(stored, places, max_pdop), _requirements(requirements))
    if stored is None:
        from fddc_jax.mission.reporting import traced

        results, model, sampling = named_results(source, model, sampling)
        if traced.is_needed(results, model, sampling):
            return traced.report(results, model, sampling, places, questions.requirements)
        return measure(from_results(results, model, sampling), questions)
    try:
        if isinstance(stored, Solution):
            return measure(from_solution(stored, satellite, kernel), questions)
        return measure(from_files(stored, satellite, kernel, eme2000), questions)
    except EphemerisError as error:
        raise InputError(str(error)) from None


def opened(
    source: "Solution | File | Sequence[File] | Result | Mapping[str, Result]",
) -> Solution | Sequence[str | os.PathLike[str]]:
    if isinstance(source, Solution):
        return source
    given = source if isinstance(source, list | tuple) else [source]
    names = [name for name in given if isinstance(name, str | os.PathLike)]
    if not names or len(names) < len(given):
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


def _sites(
    source: Solution | Sequence[File] | None, given: Iterable[Site] | None
) -> tuple[Site, ...]:
    if given is None:
        return source.problem.sites if isinstance(source, Solution) else ()
    sites = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(site, Site) for site in sites):
        raise InputError(f"sites is {given!r:.60}. Give a list of fddc.Site.")
    return distinct(sites)


def _thresholds(
    source: Solution | Sequence[File] | None,
    sites: Sequence[Site],
    given: object,
) -> dict[Site, float]:
    if given is None:
        limits = source.problem.constraints if isinstance(source, Solution) else None
        return {site: (limits.max_pdop if limits else {}).get(site, _GOOD_PDOP) for site in sites}
    if isinstance(given, bool) or not (isinstance(given, int | float) and 0 < given < math.inf):
        raise InputError(f"max_pdop is {given!r}. Give a number above 0, like 6.")
    return dict.fromkeys(sites, float(given))


def _requirements(given: object) -> tuple[Requirement, ...]:
    listed = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(one, Requirement) for one in listed):
        raise InputError(f"requirements is {given!r:.60}. Give instances of a fddc.Requirement.")
    return listed
