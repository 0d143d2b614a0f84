"""A result as text for the terminal."""

from collections import Counter

from fddc_jax.io.solution import SatelliteSolution, Solution
from fddc_jax.io.solution_tables import Rows, chosen, headline, remarks, tables

_LABEL_COLUMNS = ("mode", "quantity", "state")


def format_report(solution: Solution) -> str:
    """Each satellite's guess, target and result, and its first state in both frames."""
    blocks = [block for satellite in solution.satellites for block in _blocks(satellite)]
    if len(solution.satellites) > 1:
        counts = Counter(satellite.status for satellite in solution.satellites)
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        blocks.append(f"{len(solution.satellites)} satellites: {tally}")
    return "\n\n".join(blocks)


def _blocks(satellite: SatelliteSolution) -> list[str]:
    heading = "\n  ".join([headline(satellite), *chosen(satellite), *remarks(satellite)])
    return [heading, *map(_aligned, tables(satellite))]


def _aligned(rows: Rows) -> str:
    styles = [
        f"{'<' if column[0] in _LABEL_COLUMNS else '>'}{max(map(len, column))}"
        for column in zip(*rows, strict=True)
    ]
    return "\n".join(f"  {'  '.join(map(format, row, styles))}".rstrip() for row in rows)
