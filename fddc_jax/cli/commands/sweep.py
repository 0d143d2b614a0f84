"""Solve a problem over a list or a range of one or two of its keys, and tabulate the reports."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fddc_jax.cli.terminal import plain_warnings, show, tell
from fddc_jax.errors import InputError
from fddc_jax.rules import suggest

if TYPE_CHECKING:
    from fddc_jax.io.sweep_table import Row
    from fddc_jax.io.sweep_values import Axis

_SHOWN = 6
# Of the figures that change along a sweep, those that end like these are shown first.
_HEADLINE_FIGURES = (
    "delta_v_m_s",
    "eclipses.longest_minutes",
    "perilune_km.min",
    "periapsis_km.min",
    "apolune_km.max",
    "apoapsis_km.max",
    "hidden_from_earth.longest_minutes",
    "in_view.1",
    "pdop_95",
    "closest_approach.km",
    "eclipses.total_minutes",
    ".amplitude",
    ".frequency",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help="a TOML problem file")
    forms = (
        '"guess.z_amplitude = 5000 km, 9000 km", "modes.C.phase = 0 deg to 300 deg step 60 deg" '
        'or "model.epoch = 2027-01-01 to 2027-12-01 in 12"; give it twice for a grid'
    )
    add("--vary", action="append", required=True, metavar="KEY=VALUES", help=forms)
    add("--out", type=Path, required=True, metavar="DIR", help="for sweep.csv and the results")
    add("--show", nargs="+", metavar="COLUMN", help="the columns of sweep.csv to print and draw")
    add("--independent", action="store_true", help="start no point from its neighbour's result")
    add("--json", action="store_true", help="print the rows as JSON instead of a table")
    add("--no-plots", action="store_true", help="save no picture")
    add("--restart", action="store_true", help="start afresh instead of resuming a sweep in DIR")
    add("--quiet", action="store_true", help="show no progress")
    parser.epilog = "Exit status: 0 every point converged, 1 some did not, 2 bad input."


def run(arguments: argparse.Namespace) -> int:
    from fddc_jax.io.sweep_table import FORMAT

    axes, out = list(map(_axis, arguments.vary)), arguments.out.expanduser().absolute()
    with plain_warnings():
        rows = _sweep(arguments, axes, out)
    headings = [axis.heading for axis in axes]
    names = _shown(rows, headings, arguments.show)
    as_json = json.dumps({"format": FORMAT, "points": rows}, indent=2)
    show(as_json if arguments.json else _table(rows, [*headings, "status", *names]))
    _save_picture(rows, axes, [] if arguments.no_plots else names, out)
    if not arguments.quiet:
        tell(f"Saved in {arguments.out}")
    return int(any(row["status"] != "converged" for row in rows))


def _axis(text: str) -> "Axis":
    from fddc_jax.io.sweep_values import Axis

    key, sign, values = text.partition("=")
    if not sign:
        raise InputError(
            f'--vary is {text!r}. Give KEY=VALUES, like "guess.period = 6 day, 7 day".'
        )
    return Axis.of(key.strip(), values.strip())


def _sweep(arguments: argparse.Namespace, axes: Sequence["Axis"], out: Path) -> list["Row"]:
    from fddc_jax.io.problem import MAX_BYTES
    from fddc_jax.io.sweep_folder import SweepFolder
    from fddc_jax.io.text import read_text
    from fddc_jax.runtime.backend import use_persistent_cache

    text, file = read_text(arguments.problem, MAX_BYTES), Path(arguments.problem).expanduser()
    folder = SweepFolder(out, (file.parent if file.is_file() else Path()).absolute())
    use_persistent_cache()  # before any import can compile
    from fddc_jax.mission.sweep import Sweep

    progress = None if arguments.quiet else tell
    return Sweep(axes, folder, progress, not arguments.restart, arguments.independent).run(text)


def _shown(rows: Sequence["Row"], headings: Sequence[str], asked: list[str] | None) -> list[str]:
    from fddc_jax.io.sweep_table import figure_names

    names = figure_names(rows, headings)
    for name in (asked or ()) if names else ():
        if name not in (*names, "iterations"):
            raise InputError(
                f"The sweep is saved, but has no column {name!r}. {suggest(name, names)}"
            )
    headline = [name for end in _HEADLINE_FIGURES for name in names if name.endswith(end)]
    changing = [name for name in headline if len({_cell(r[name]) for r in rows if name in r}) > 1]
    return asked or (changing or headline)[:_SHOWN]


def _cell(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _table(rows: Sequence["Row"], columns: Sequence[str]) -> str:
    """A dotted name takes two lines of the header, and each failure's reason follows its row."""
    header = [[name.rpartition(".")[part] for name in columns] for part in (0, 2)]
    cells = [*header, *([_cell(row.get(name, "")) for name in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.rjust, line, widths)).rstrip() for line in cells)
    reasons = ["", "", *(row["reason"] and f"\n    {row['reason']}" for row in rows)]
    return "\n".join(f"{line}{reason}" for line, reason in zip(lines, reasons, strict=True))


def _save_picture(
    rows: Sequence["Row"], axes: Sequence["Axis"], names: list[str], out: Path
) -> None:
    """The table is saved by now, so a picture that cannot be must not change the exit status."""
    from fddc_jax.io.sweep_folder import PICTURE_NAME
    from fddc_jax.plots.files import remove_if_ours, render
    from fddc_jax.plots.sweep import draw_sweep
    from fddc_jax.runtime.atomic import write_atomically

    remove_if_ours(path := out / PICTURE_NAME)
    try:
        if names:
            write_atomically(path, render(draw_sweep(rows, axes, names), "png"), overwrite=False)
    except InputError as error:
        tell(f"warning: the picture was not saved: {error}")
