"""Layouts that results, reports and budgets share."""

import json
import re


def json_text(record: object) -> str:
    """Indented, but with one line for each row of numbers."""
    text = json.dumps(record, indent=2, allow_nan=False)
    # No string can match, since none holds a raw newline.
    return re.sub(r"\[\n([^\[\]{}\"]*)\]", lambda row: f"[{' '.join(row[1].split())}]", text)


def aligned(rows: list[list[str]]) -> str:
    """An indented table, with its first column to the left and the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in rows)
    return "\n".join(f"  {'  '.join(cells)}" for cells in lines)
