"""The report as tables."""

from collections.abc import Sequence

from fddc_jax.constants import SYSTEMS
from fddc_jax.io.formatting import aligned
from fddc_jax.mission.reporting.records import Coverage, Eclipse, Range, Report, SatelliteReport

_LONGEST = 5  # eclipses listed for each satellite and body, unless all are asked for
_NONE = "n/a"


def format_tables(report: Report, all_eclipses: bool = False) -> str:
    when = f"{report.start} to {report.stop}" if report.start else "No epoch, so no eclipses"
    heading = f"{when}; {report.days:,.1f} days"
    if report.system != "earth-moon":
        body = SYSTEMS[report.system].secondary.name
        heading += f"\nIn the {report.system} system, radii and altitudes are from {body}."
    blocks = [heading, _orbits(report.satellites, report.system)]
    if approach := report.closest_approach:
        pair = " and ".join(approach.satellites)
        blocks.append(f"Closest approach: {approach.km:,.1f} km, {pair}, at {approach.at}")
    if widest := report.largest_separation:
        pair = " and ".join(widest.satellites)
        blocks[-1] += f"\nLargest separation: {widest.km:,.1f} km, {pair}, at {widest.at}"
    blocks += [
        f"{name}: {one.min:,.6g} to {one.max:,.6g}" for name, one in report.requirements.items()
    ]
    blocks += [_burns(one) for one in report.satellites if one.manoeuvres]
    blocks += [
        _eclipses(one, all_eclipses) for one in report.satellites if one.eclipses is not None
    ]
    return "\n\n".join([*blocks, *map(_site, report.sites)])


def apsis_names(system: str) -> tuple[str, str]:
    names = {"earth-moon": ("perilune", "apolune"), "sun-earth": ("perigee", "apogee")}
    return names.get(system, ("periapsis", "apoapsis"))


def tally(body: str, minutes: Sequence[float]) -> str:
    count = {0: "no eclipse", 1: "1 eclipse"}.get(len(minutes), f"{len(minutes):,} eclipses")
    longest = f" (longest {max(minutes):.1f} min)" if len(minutes) else ""
    return f"{count} by the {body.title()}{longest}"


def _orbits(satellites: Sequence[SatelliteReport], system: str) -> str:
    rows = [
        ["satellite", *apsis_names(system), "lowest", "hidden from", "longest", "limb", "jumps"],
        [
            "",
            "radius (km)",
            "radius (km)",
            "altitude (km)",
            "Earth (h)",
            "(min)",
            "(deg)",
            "(mm/s)",
        ],
    ]
    for one in satellites:
        hidden, failed = one.hidden_from_earth, one.status not in (None, "converged")
        rows.append(
            [
                f"{one.name}: NOT CONVERGED ({one.status})" if failed else one.name,
                _range(one.periapsis_km),
                _range(one.apoapsis_km),
                _number(one.lowest_altitude_km, ",.1f"),
                _number(hidden.hours if hidden else None, ",.1f"),
                _number(hidden.longest_minutes if hidden else None, ".1f"),
                _number(one.least_limb_angle_deg, ".2f"),
                _number(one.patchpoint_jumps_mm_s, ".3g"),
            ]
        )
    if system != "earth-moon" and not any(one.hidden_from_earth for one in satellites):
        rows = [row[:4] + row[7:] for row in rows]
    return aligned(rows)


def _burns(satellite: SatelliteReport) -> str:
    burns = satellite.manoeuvres or []
    largest = sorted(sorted(burns, key=lambda one: -one.m_s)[:_LONGEST], key=lambda one: one.day)
    rows = [["date", "mm/s"], *([one.date, f"{1000 * one.m_s:,.2f}"] for one in largest)]
    count = f"{len(burns):,} manoeuvre{'s' * (len(burns) != 1)}"
    lines = [f"{satellite.name}: {count}, {satellite.delta_v_m_s:.4g} m/s in all", aligned(rows)]
    if len(largest) < len(burns):
        lines.append("  These are the largest. The JSON lists every one.")
    return "\n".join(lines)


def _eclipses(satellite: SatelliteReport, everything: bool) -> str:
    eclipses, tallies, shown = satellite.eclipses or [], [], []
    for body in ("earth", "moon"):
        its = sorted((one for one in eclipses if one.body == body), key=lambda one: -one.minutes)
        tallies.append(tally(body, [one.minutes for one in its]))
        shown += its if everything else its[:_LONGEST]
    lines = [f"{satellite.name}: {', '.join(tallies)}"]
    if shown:
        rows = map(_eclipse, sorted(shown, key=lambda one: one.day))
        lines.append(aligned([["start", "by the", "kind", "length", "in umbra"], *rows]))
    if len(shown) < len(eclipses):
        lines.append("  These are the longest. The JSON, or --all-eclipses, lists every one.")
    return "\n".join(lines)


def _eclipse(one: Eclipse) -> list[str]:
    return [one.start, one.body.title(), one.kind, _clock(one.minutes), _clock(one.umbra_minutes)]


def _site(site: Coverage) -> str:
    periods = {"overall": site.in_view} | {f"year {n}": y for n, y in enumerate(site.by_year, 1)}
    rows = [["in view, at least", *site.in_view]]
    rows += [[name, *(f"{s:.2%}" for s in shares.values())] for name, shares in periods.items()]
    rows.append(["longest gap (h)", *(f"{m / 60:,.2f}" for m in site.longest_gap_minutes.values())])
    lines = [
        f"{site.name}: latitude {site.latitude_deg:g} deg, longitude {site.longitude_deg:g} deg, "
        f"mask {site.mask_deg:g} deg",
        aligned(rows),
    ]
    if dop := site.dilution:
        lines.append(
            f"  With four in view, GDOP has median {dop.gdop_median:.1f} and 95th percentile "
            f"{dop.gdop_95:.1f}, and PDOP {dop.pdop_median:.1f} and {dop.pdop_95:.1f}.\n"
            f"  The worst PDOP is {dop.pdop_worst:,.1f}. HDOP has median {dop.hdop_median:.1f}, "
            f"95th percentile {dop.hdop_95:.1f} and worst {dop.hdop_worst:,.1f}.\n"
            f"  Of all the time, GDOP is under 6 for {dop.gdop_under_6:.1%}, and PDOP under "
            f"{dop.max_pdop:g} for {dop.availability:.1%}."
        )
    return "\n".join(lines)


def _range(radii: Range | None) -> str:
    return f"{radii.min:,.0f} to {radii.max:,.0f}" if radii else _NONE


def _number(value: float | None, style: str) -> str:
    return _NONE if value is None else format(value, style)


def _clock(minutes: float) -> str:
    return "{} min {:02} s".format(*divmod(round(60 * minutes), 60))
