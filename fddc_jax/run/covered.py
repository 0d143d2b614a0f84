"""Meeting a least coverage, by the phases that the targets leave free."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from fddc_jax import rules
from fddc_jax.correction.patchpoints import Patchpoints
from fddc_jax.correction.result import Result
from fddc_jax.requirements import covering, phasing
from fddc_jax.run.design import Design, as_found, has_free_phase
from fddc_jax.run.one import as_infeasible


def cover(job: Any, satellites: Sequence[Any], results: dict[str, Result]) -> dict[str, Result]:
    """Given satellites that have all converged under `job`, results that also cover its sites."""
    wanted, designs = job.constraints.min_coverage, _designs(job, satellites, results)
    short, breach = covering.shortfall([design.exact for design in designs], wanted)
    groups = _free_groups(satellites)
    if short > 0 and groups:
        paths: list[Any] = [design.rough for design in designs]
        periods = [phasing.period_of(path) for path in paths]
        leads = covering.best_leads(paths, groups, periods, wanted)
        if job.progress:
            job.progress(f"the targets are met, with {breach}; moving the free phases")
        rows = zip(satellites, results.values(), designs, leads, periods, strict=True)
        trial = job.correct_all([_advanced(*row) for row in rows])
        if all(result.converged for result in trial.values()):
            paths = [design.exact for design in _designs(job, satellites, trial)]
            if (better := covering.shortfall(paths, wanted))[0] < short:
                results, (short, breach) = trial, better
    if short <= 0:
        return results
    moved = {number for group in groups for number in group}
    held = [one.name for number, one in enumerate(satellites) if number not in moved]
    held = held or [one.name for one in satellites if _follows(one)]
    remedy = (
        f"The phases given for {', '.join(held)} stand in the way. Drop them, or ease the limit."
        if held
        else "No target stands in the way. Ease the limit, or start from other orbits."
    )
    message = f"No phases were found within the constraints. The best have {breach}. {remedy}"
    return {name: as_infeasible(result, message) for name, result in results.items()}


def _designs(job: Any, satellites: Sequence[Any], results: dict[str, Result]) -> list[Design]:
    points = (Patchpoints(np.asarray(r.times), np.asarray(r.states)) for r in results.values())
    return [
        Design(one._in(job.model), job.sampling, own)
        for one, own in zip(satellites, points, strict=True)
    ]


def _follows(satellite: Any) -> bool:
    """Its main phase is set by its reference's."""
    return any(rules.is_main(satellite.modes[name]) for name in satellite.phase_offsets)


def _free_groups(satellites: Sequence[Any]) -> list[list[int]]:
    """Satellites, by number, whose main phases can move only together."""
    by_name = {one.name: one for one in satellites}
    groups: dict[str, list[int]] = {}
    for number, leader in enumerate(satellites):
        while _follows(leader):
            leader = by_name[leader.relative_to]
        if has_free_phase(leader.modes):
            groups.setdefault(leader.name, []).append(number)
    return list(groups.values())


def _advanced(satellite: Any, result: Result, design: Design, lead: float, period: float) -> Any:
    modes = as_found(satellite.modes, [mode.frequency for mode in result.modes.values()])
    return dataclasses.replace(satellite, state=design.advanced(lead, period), modes=modes)
