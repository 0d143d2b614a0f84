"""A line of a text table as cells."""

import csv
import re

from fddc_jax.io.tables import dates

WHITESPACE = " "
# A spreadsheet's #N/A is a broken cell, not a comment.
COMMENT = re.compile(r"\s*(?!#(N/A|[A-Z/0]+[!?]))(#+|%+|//+|!+)")
_WORD = re.compile(rf"\"[^\"]*\"|(?:{dates.SPACED_DATE})(?![^ \t])|[^ \t]+", re.IGNORECASE)


def split(line: str, separator: str, spaced: bool = True) -> list[str]:
    if separator == WHITESPACE:
        if not spaced and line.isascii() and '"' not in line:
            return line.split()
        return [word[0].strip('"') for word in _WORD.finditer(line)]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def cells_of(line: str, separator: str) -> list[str]:
    cells = [cell.strip() for cell in split(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells
