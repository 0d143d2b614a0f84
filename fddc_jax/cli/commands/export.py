"""Write a saved result as a CCSDS OEM, a SPICE SPK or CSV."""

import argparse

from fddc_jax.cli.terminal import plain_warnings, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="DIR", help="a folder saved by `fddc correct --out`")
    add("--format", required=True, type=str.lower, choices=("oem", "spk", "csv"))
    add("--output", required=True, metavar="FILE", help="the file to write")
    add("--satellite", metavar="NAME", help="export this satellite alone")
    add("--force", action="store_true", help="replace files that exist")
    add("--samples", type=int, metavar="N", help="rows of a CSV file (default: the problem's)")
    add("--kernel", metavar="FILE", help="the result's planetary kernel, if it has moved")
    parser.epilog = (
        "Several satellites share one SPK. As OEM or CSV each gets a file of its own, "
        "with its name added to that of FILE."
    )


def run(arguments: argparse.Namespace) -> int:
    from fddc_jax.io.solution import load_solution
    from fddc_jax.propagation.backend import use_persistent_cache

    with plain_warnings():
        solution = load_solution(arguments.result)
        use_persistent_cache()
        from fddc_jax.mission.export import export, naif_code

        paths = export(
            solution,
            arguments.output,
            arguments.format,
            arguments.satellite,
            arguments.force,
            samples=arguments.samples,
            kernel=arguments.kernel,
        )
    for path in paths:
        show(f"Wrote {path} ({path.stat().st_size:,} bytes)")
    for satellite in solution.satellites:
        if arguments.format == "spk" and arguments.satellite in (None, satellite.name):
            show(f"{satellite.name} is body {naif_code(solution, satellite)}")
    return 0
