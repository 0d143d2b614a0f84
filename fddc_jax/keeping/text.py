"""A budget as tables for the terminal."""

import dataclasses
import math

from fddc_jax.io.formatting import aligned
from fddc_jax.keeping.records import Budget, SatelliteBudget

_HEADER = ["", "mean", "median", "95%", "99%", "largest"]


def format_tables(budget: Budget) -> str:
    parts = [_satellite(satellite) for satellite in budget.satellites]
    if budget.constraints:
        trials = budget.constraints[0].trials
        first = "the first " if trials < budget.satellites[0].trials else ""
        rows = [[one.constraint, f"{one.share:.1%}"] for one in budget.constraints]
        parts.append(f"Of {first}{trials:,} trials, each constraint holds in\n{aligned(rows)}")
    return "\n\n".join(parts)


def _satellite(one: SatelliteBudget) -> str:
    error = one.sampling_error_m_s_per_year
    spreads = {
        "delta-v (m/s a year)": dataclasses.astuple(one.delta_v_m_s_per_year),
        "  its sampling error": (error.mean, math.nan, error.p95, error.p99, math.nan),
        "largest burn (m/s)": dataclasses.astuple(one.largest_burn_m_s),
        "largest distance at a burn (km)": dataclasses.astuple(one.distance_km),
        "largest phase drift (min)": dataclasses.astuple(one.phase_drift_min),
    }
    if planned := one.manoeuvres_m_s_per_year:
        spreads["baseline's manoeuvres (m/s a year)"] = dataclasses.astuple(planned)
    lines = [
        f"{one.name}: {one.law}, {one.burns:,} burns in {one.span_days:,.1f} days; "
        f"{one.trials:,} trials, {f'{one.lost:,}' if one.lost else 'none'} lost",
        *(f"  {note}" for note in one.notes),
    ]
    if one.lost:
        lines.append(f"  {_losses(one)}")
    if one.lost < one.trials:
        header = [f"of the {one.trials - one.lost:,} kept" if one.lost else "", *_HEADER[1:]]
        rows = [[name, *map(_number, values)] for name, values in spreads.items()]
        lines.append(aligned([header, *rows]))
    return "\n".join(lines)


def _losses(one: SatelliteBudget) -> str:
    so_far, half = 0, one.losses[0].day
    for loss in one.losses:
        half, so_far = loss.day if 2 * so_far < one.lost else half, so_far + loss.trials
    first, last = one.losses[0].day, one.losses[-1].day
    if first == last:
        return f"lost by day {first:,.1f}"
    return f"lost: the first by day {first:,.1f}, half by day {half:,.1f}, all by day {last:,.1f}"


def _number(value: float) -> str:
    """Three figures, without an exponent unless it is tiny."""
    if not math.isfinite(value):
        return "-"
    if value < 1e-5:
        return f"{value:.0e}" if value else "0"
    return f"{value:,.{max(2 - math.floor(math.log10(value)), 0)}f}"
