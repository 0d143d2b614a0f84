"""A sweep's rows: a result's and its report's figures under flat names, and their CSV."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fddc_jax.io.solution import SatelliteSolution, Solution, as_record
from fddc_jax.io.sweep_values import Value

Row = dict[str, Value]

FORMAT = 1
FIRST = ("status", "reason", "start", "iterations")  # after the keys that were varied
LAST = ("warnings", "result", "format")
_PLACE = ("latitude_deg", "longitude_deg", "mask_deg")  # of a site: given, and not found
_TWINS = {"periapsis_km": "perilune_km", "apoapsis_km": "apolune_km"}


def verdict_of(solution: Solution) -> Row:
    """The status and, of several satellites, the reason of the first that failed."""
    several, satellites = len(solution.satellites) > 1, solution.satellites

    def of(one: SatelliteSolution, text: str) -> str:
        return f"{one.name}: {text}" if several else text

    return {
        "status": solution.status,
        "reason": next((of(s, s.message) for s in satellites if s.status != "converged"), ""),
        "iterations": sum(one.iterations for one in satellites),
        "warnings": " ".join(of(one, text) for one in satellites for text in one.warnings),
    }


def figures_of(solution: Solution, report: Mapping[str, Any]) -> Row:
    """`report` is as its JSON has it. Several satellites' figures go under their names."""
    figures: dict[str, object] = {}
    for solved, measured in zip(solution.satellites, report["satellites"], strict=True):
        own = {key: value for key, value in measured.items() if not measured.get(_TWINS.get(key))}
        own |= _eclipses(measured.get("eclipses")) | {"modes": as_record(solved.modes)}
        own["distance_from_file"] = getattr(solved, "distance_from_file", None)
        figures |= {solved.name: own} if len(solution.satellites) > 1 else own
    sites = {site["name"]: site | dict.fromkeys(_PLACE) for site in report["sites"]}
    fleet = {key: value for key, value in report.items() if isinstance(value, dict)}
    return dict(_numbers(figures | {"sites": sites} | fleet))


def _eclipses(eclipses: Sequence[Mapping[str, Any]] | None) -> dict[str, dict[str, float]]:
    summary = {}
    for body in () if eclipses is None else ("earth", "moon"):
        minutes = [one["minutes"] for one in eclipses or () if one["body"] == body]
        summary[f"{body}_eclipses"] = {
            "count": len(minutes),
            "longest_minutes": max(minutes, default=0.0),
            "total_minutes": float(sum(minutes)),
        }
    return summary


def _numbers(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, float]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _numbers(value, f"{prefix}{key}.")
        elif isinstance(value, int | float):
            yield f"{prefix}{key}", value


def figure_names(rows: Sequence[Row], headings: Sequence[str]) -> list[str]:
    """In the order in which they first appear."""
    names = dict.fromkeys(name for row in rows for name in row)
    return [name for name in names if name not in (*headings, *FIRST, *LAST)]


def as_csv(rows: Sequence[Row], headings: Sequence[str]) -> str:
    """A figure that a point lacks is an empty cell."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*headings, *FIRST, *figure_names(rows, headings), *LAST])
    writer.writeheader()
    writer.writerows(row | {"format": FORMAT} for row in rows)
    return text.getvalue()
