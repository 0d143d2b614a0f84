"""Rows of text as a table, for the terminal and for Jupyter."""

from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[str]]


def as_text(title: str, rows: Rows, notes: Sequence[str] = (), labels: int = 2) -> str:
    """The first `labels` columns are set to the left, and the numbers after them to the right."""
    styles = [
        f"{'<' if index < labels else '>'}{max(map(len, column))}"
        for index, column in enumerate(zip(*rows, strict=True))
    ]
    return "\n".join(
        [title, *("  ".join(map(format, row, styles)).rstrip() for row in rows), *notes]
    )


def as_html(title: str, rows: Rows, notes: Sequence[str] = ()) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = line(rows[0], "th") + "".join(line(row, "td") for row in rows[1:])
    after = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f"<table><caption>{escape(title)}</caption>{body}</table>{after}"
