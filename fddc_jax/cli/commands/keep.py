"""Find what a baseline costs to fly, in delta-v a year, by Monte Carlo."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from fddc_jax.cli.terminal import plain_warnings, show, tell

if TYPE_CHECKING:
    from fddc_jax.keeping.records import Budget


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a result's folder, or an OEM or SPK file")
    add(
        "--settings",
        metavar="FILE",
        help="a TOML file whose [station_keeping] replaces the problem's; for an OEM or SPK, its "
        "[model] states the forces",
    )
    add("--law", metavar="NAME", help="regulator or crossing, in place of the table's")
    add("--trials", type=int, metavar="N", help="how many to fly, in place of the table's")
    add("--seed", type=int, metavar="N", help="of the random draws, in place of the table's")
    add("--json", action="store_true", help="print JSON instead of tables")
    add("--satellite", metavar="NAME", help="fly this satellite alone")
    add("--kernel", metavar="FILE", help="the planetary kernel, if it has moved or is not DE440")
    add("--out", metavar="DIR", help="save keeping.json and .png here (default: the result's)")
    add("--no-plots", action="store_true", help="save no picture")
    add("--quiet", action="store_true", help="show no progress")


def run(arguments: argparse.Namespace) -> int:
    from fddc_jax.cli.destination import Destination
    from fddc_jax.io.solution import Solution
    from fddc_jax.mission.keep import keep
    from fddc_jax.mission.keeping_case import opened
    from fddc_jax.runtime.backend import use_persistent_cache

    with plain_warnings():
        source = opened(arguments.source)
        result = source.to_json() if isinstance(source, Solution) else None
        destination = Destination(arguments.out, arguments.source, result)
        use_persistent_cache()
        budget = keep(
            source,
            arguments.settings,
            satellite=arguments.satellite,
            kernel=arguments.kernel,
            progress=None if arguments.quiet else _ProgressBar(),
            law=arguments.law,
            trials=arguments.trials,
            seed=arguments.seed,
        )
        show(budget.to_json() if arguments.json else str(budget))
        destination.save("budget", lambda folder: _save(budget, folder, not arguments.no_plots))
    return 0


class _ProgressBar:
    """Redrawn in place on a terminal. A log gets a line for each fifth of the bar."""

    def __init__(self) -> None:
        self._fifths = -1

    def __call__(self, line: str) -> None:
        bar = line[1 : line.index("]")]
        fifths = 5 * bar.count("#") // len(bar)
        if sys.stderr.isatty():
            print(f"\r{line}", end="\n" * (fifths == 5), file=sys.stderr, flush=True)
        elif fifths > self._fifths:
            tell(line)
        self._fifths = fifths


def _save(budget: "Budget", folder: Path, with_picture: bool) -> None:
    from fddc_jax.plots.files import remove_if_ours, render

    tell(f"Wrote {budget.save(folder)}")
    picture = folder / "keeping.png"
    if with_picture:
        from fddc_jax.plots.budget import plot_budget
        from fddc_jax.runtime.atomic import write_atomically

        write_atomically(picture, render(plot_budget(budget), "png"))
        tell(f"Wrote {picture}")
    else:
        remove_if_ours(picture)
