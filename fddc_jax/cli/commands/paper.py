"""Reproduce the tables of arXiv:2504.12470, with our numbers beside the paper's."""

import argparse
import json

from fddc_jax.cli.terminal import tell
from fddc_jax.mission.paper import TABLES
from fddc_jax.runtime.backend import use_persistent_cache


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        action="extend",
        nargs="+",
        choices=TABLES,
        metavar="NAME",
        help=f"any of {', '.join(TABLES)}; the last four run the corrector, and take minutes",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.epilog = "Exit status: 0, or 1 if a correction did not converge."


def run(arguments: argparse.Namespace) -> int:
    use_persistent_cache()
    records = []
    for name in dict.fromkeys(arguments.only or TABLES):
        for table in TABLES[name](None if arguments.quiet else tell):
            records.append({"name": name} | table.record())
            if not arguments.json:
                print(table, end="\n\n", flush=True)
    if arguments.json:
        print(json.dumps({"format": 1, "tables": records}, indent=2, allow_nan=False))
    return int(any(record["failures"] for record in records))
