"""Draw the orbit, spectrum, convergence and constellation of a saved result."""

import argparse
from pathlib import Path

from fddc_jax.cli.terminal import plain_warnings, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="DIR", help="a folder saved by `fddc correct --out`")
    add("--format", default="png", type=str.lower, choices=("png", "pdf", "svg"))
    add("--out", metavar="FOLDER", help="where to write the pictures (default: DIR)")
    add("--satellite", metavar="NAME", help="draw this satellite alone")
    add("--kernel", metavar="FILE", help="the result's planetary kernel, if it has moved")
    parser.epilog = "Earlier pictures of the same names are replaced."


def run(arguments: argparse.Namespace) -> int:
    from fddc_jax.io.solution import load_solution
    from fddc_jax.runtime.backend import use_persistent_cache

    with plain_warnings():
        solution = load_solution(arguments.result)
        use_persistent_cache()
        from fddc_jax.plots.gallery import save_plots

        source = Path(arguments.result).expanduser()
        folder = arguments.out or (source if source.is_dir() else source.parent)
        paths = save_plots(
            solution, folder, arguments.format, arguments.satellite, kernel=arguments.kernel
        )
    for path in paths:
        show(f"Wrote {path}")
    return 0
