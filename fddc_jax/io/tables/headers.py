"""The names and the units above a text table's data."""

import re

from fddc_jax.errors import InputError
from fddc_jax.io.tables import names
from fddc_jax.io.tables.cells import NUMBER, TEXT
from fddc_jax.io.tables.splitting import COMMENT, WHITESPACE, cells_of


def find_headers(
    above: list[tuple[int, str]], separator: str, kinds: tuple[str, ...]
) -> list[list[str]]:
    """The lines above the data that have a cell for each column, the likeliest names first."""
    plain = [entry for entry in above if not COMMENT.match(entry[1])]
    commented = [entry for entry in above if COMMENT.match(entry[1])]
    headers: list[list[str]] = []
    width = len(kinds)
    for row, line in [*plain[:-4:-1], *commented[:-4:-1]]:
        comment = COMMENT.match(line)
        cells = _header_cells(line[comment.end() :] if comment else line, separator, width)
        if separator == WHITESPACE and len(cells) < width and not headers:
            cells = _around_units(line[comment.end() :] if comment else line, kinds) or cells
        if len(cells) == width or (len(cells) > width > 1 and separator != WHITESPACE):
            headers.append(cells)
        elif separator != WHITESPACE and not (headers or comment):
            _refuse_short_header(row, cells, width)
    return sorted(headers, key=names.likelihood, reverse=True)


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    cells = cells_of(line, separator)
    if len(cells) == width or (len(cells) > 1 and separator != WHITESPACE):
        return cells
    # Names with spaces in them, or a header typed with another separator than the data.
    for pattern in (r"\s+(?![\s(\[])", r"\s{2,}|\t", r"\s*[,;]\s*"):
        if len(words := re.split(pattern, line.strip())) == width:
            return words
    return cells


def _around_units(line: str, kinds: tuple[str, ...]) -> list[str] | None:
    """Between spaces the unit of "12.5 km" is a cell of its own, which the header does not name."""
    is_unit = [pair == (NUMBER, TEXT) for pair in zip((TEXT, *kinds), kinds, strict=False)]
    words = _header_cells(line, WHITESPACE, is_unit.count(False))
    if len(words) != is_unit.count(False) or not any(map(names.is_time, words)):
        return None
    return ["" if unit else words.pop(0) for unit in is_unit]


def _refuse_short_header(row: int, cells: list[str], width: int) -> None:
    if len(cells) > 1 and any(map(names.is_time, cells)):
        raise InputError(
            f"the header in row {row} names {len(cells)} columns but the data have {width}. "
            "Name every column; numbers with decimal commas need semicolons between them."
        )
