"""Report the altitudes, eclipses and coverage of a saved result, or of OEM or SPK files."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from fddc_jax.cli.terminal import plain_warnings, show, tell
from fddc_jax.errors import InputError
from fddc_jax.rules import suggest

if TYPE_CHECKING:
    from fddc_jax.mission.reporting.records import Report
    from fddc_jax.sites import Site

_STEP_MINUTES = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="+", metavar="SOURCE", help="a result's folder, or trajectory files")
    add("--json", action="store_true", help="print JSON instead of tables")
    add("--all-eclipses", action="store_true", help="list every eclipse, not only the longest")
    add("--sites", metavar="FILE", help="a TOML file whose [[sites]] replace the problem's")
    add("--site", action="append", metavar="NAME", help="report this site; may be repeated")
    add("--satellite", metavar="NAME", help="report this satellite alone")
    add("--kernel", metavar="FILE", help="the planetary kernel, if it has moved or is not DE440")
    add("--eme2000", type=str.lower, choices=("icrf", "biased"), help="what files mean by it")
    add("--out", metavar="DIR", help="save report.json and report.png here (default: the result's)")
    add("--no-plots", action="store_true", help="save no picture")
    add = parser.add_argument_group("navigation at the sites").add_argument
    add("--max-pdop", type=float, metavar="NUMBER", help="a fix is available under this PDOP")
    add("--navigation", metavar="FILE", help="write the count in view and the DOPs here, as CSV")
    add("--step-minutes", type=float, metavar="N", help="between its rows (default: 10)")


def run(arguments: argparse.Namespace) -> int:
    from fddc_jax.cli.destination import Destination
    from fddc_jax.io.solution import Solution
    from fddc_jax.mission.reporting.report import opened, report
    from fddc_jax.mission.reporting.text import format_tables
    from fddc_jax.runtime.backend import use_persistent_cache

    with plain_warnings():
        source = opened(arguments.source)
        sites = _sites(source.problem.sites if isinstance(source, Solution) else (), arguments)
        result = source.to_json() if isinstance(source, Solution) else None
        destination = Destination(arguments.out, arguments.source[0], result)
        if isinstance(source, Solution):
            use_persistent_cache()
        series = _series_file(arguments, sites, result)
        keys = "satellite", "kernel", "eme2000", "max_pdop"
        found = report(source, sites=sites, **{key: getattr(arguments, key) for key in keys})
        show(found.to_json() if arguments.json else format_tables(found, arguments.all_eclipses))
        if series:
            tell(f"Wrote {found.save_navigation(series, arguments.step_minutes or _STEP_MINUTES)}")
        destination.save("report", lambda folder: _save(found, folder, not arguments.no_plots))
    return 0


def _sites(own: "tuple[Site, ...]", arguments: argparse.Namespace) -> list["Site"]:
    from fddc_jax.io.sites_file import load_sites

    sites = {site.name: site for site in (load_sites(arguments.sites) if arguments.sites else own)}
    for name in arguments.site or ():
        if name not in sites:
            remedy = suggest(name, sites) if sites else "Give a file of [[sites]] with --sites."
            raise InputError(f"There is no site {name!r}. {remedy}")
    return [sites[name] for name in dict.fromkeys(arguments.site or sites)]


def _series_file(
    arguments: argparse.Namespace, sites: list["Site"], result: str | None
) -> Path | None:
    """Checked before the report, which may take a while."""
    from fddc_jax.io.result_folder import is_navigation_series, require_own
    from fddc_jax.runtime.atomic import require_writable

    step = arguments.step_minutes
    if arguments.navigation is None:
        if step is not None:
            raise InputError("--step-minutes is for --navigation FILE. Add that, or drop it.")
        return None
    file = Path(arguments.navigation).expanduser()
    if not sites:
        raise InputError("--navigation needs a site. Add [[sites]], or give --sites.")
    if step is not None and not 0 < step < math.inf:
        raise InputError(f"--step-minutes is {step:g}. Give a number above 0.")
    if file.exists() and not is_navigation_series(file):
        raise InputError(f"{file} exists, and is no earlier series. Choose another name.")
    require_writable(file.parent)
    if file.stem == "navigation":
        require_own(file.parent, result)
    return file


def _save(report: "Report", folder: Path, with_picture: bool) -> None:
    tell(f"Wrote {report.save(folder)}")
    if with_picture and report.start:
        from fddc_jax.plots.files import render
        from fddc_jax.plots.requirements import plot_report
        from fddc_jax.runtime.atomic import write_atomically

        write_atomically(folder / "report.png", render(plot_report(report), "png"))
        tell(f"Wrote {folder / 'report.png'}")
