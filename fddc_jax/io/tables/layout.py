"""Where a text table's data are: its separator, its header, and the lines around them."""

import collections
import dataclasses
import re
from collections.abc import Sequence

from fddc_jax.errors import InputError
from fddc_jax.io.tables import dates, names, numerals
from fddc_jax.io.tables.cells import DATE, DIGITS, NUMBER, QUANTITY, TEXT, Column
from fddc_jax.io.tables.headers import find_headers
from fddc_jax.io.tables.splitting import COMMENT, WHITESPACE, cells_of, split, with_whole_rows
from fddc_jax.io.text import cut_number

MAX_ROWS = 2**24

_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_BLANK = re.compile(r"[\s,;|\"]*$|[-=+*|:_\s]{3,}$|\s*(```|~~~)|\"?sep=.\"?[,;\s]*$")
_REMARK = re.compile(r"^([^#\"\n]*\d) +# .*", re.MULTILINE)  # after the last number of a row
_NUMERAL = re.compile(r"(?<![^\W\d])(?<![\d_])\d")  # not the digits of a name, like L2
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class TableLayout:
    separator: str
    headers: list[list[str]]  # names, and any rows of units or groups; the names come first
    kinds: tuple[str, ...]  # of the cells of a typical row
    lines: list[str]
    rows: list[int]
    notes: list[str]

    @property
    def may_be_one_column(self) -> bool:
        """Without a header, a row like 1,25 is two whole numbers or one with a decimal comma."""
        lone = all(numerals.is_number(line.strip()) for line in self.lines[:100])
        return lone and self.separator == "," and len(self.kinds) > 1 and not self.headers

    def columns(self, indices: Sequence[int]) -> list[Column]:
        """Only the cells asked for are kept, so that a wide table costs no more memory."""
        plain = [k for k, kind in enumerate(self.kinds) if kind in (NUMBER, DATE)]
        least = max([*indices, *plain]) + 1
        most = max(len(row) for row in [self.kinds, *self.headers])
        spaced = DATE in self.kinds and len(self.lines[0].split()) != len(self.kinds)
        kept: list[list[str]] = [[] for _ in indices]
        pairs = list(zip(kept, indices, strict=True))
        with_units = [(column, k) for column, k in pairs if self._is_unit(k + 1)]
        for row, line in zip(self.rows, self.lines, strict=True):
            cells = split(line, self.separator, spaced)
            if len(cells) < least or (len(cells) > most and "".join(cells[most:]).strip()):
                raise InputError(
                    f"row {row} has {len(cells)} cells where the others have {len(self.kinds)}: "
                    f"{line[:60]!r}. Complete the row, remove it, or start it with #."
                )
            for column, index in pairs:
                column.append(cells[index].strip())
            for column, index in with_units:
                column[-1] = " ".join(cells[index : index + 2])
        return [Column(names.label(self.headers, k), cells, self.rows) for cells, k in pairs]

    def _is_unit(self, index: int) -> bool:
        unnamed = bool(self.headers) and self.headers[0][index : index + 1] == [""]
        return unnamed and self.separator == WHITESPACE and self.kinds[index] == TEXT

    def sampled_columns(self, places: Sequence[int]) -> list[Column]:
        """Every column at a few rows. Cells that a row lacks are empty."""
        table = [cells_of(self.lines[k], self.separator) + [""] * len(self.kinds) for k in places]
        rows = [self.rows[k] for k in places]
        return [Column(str(k), [cells[k] for cells in table], rows) for k in range(len(self.kinds))]


def find_layout(text: str, decimal: str | None = None) -> TableLayout:
    if text.count("\n") > MAX_ROWS + 10_000:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows. Thin it, or cut it.")
    text = with_whole_rows(text)
    lines = (_REMARK.sub(r"\1", text) if " # " in text else text).split("\n")
    rows = [k for k, line in enumerate(lines, 1) if not _BLANK.match(line)]
    content = [row for row in rows if not COMMENT.match(lines[row - 1])]
    # The latter part of a file is data, however long its preamble.
    latter = [lines[row - 1] for row in content[len(content) // 2 :]]
    if content and not _NUMERAL.search(title := lines[content[0] - 1]):
        latter = [line for line in latter if line != title]  # it may be every other line
    probe = latter[:: len(content) // 64 + 1]
    separator, kinds = _typical_row(probe)
    if decimal == "," and all(map(numerals.is_number, map(str.strip, probe))):
        separator, kinds = ";", (NUMBER,)
    first, stop = _data_range([lines[row - 1] for row in content], separator, kinds)
    above = [(row, lines[row - 1]) for row in rows[: rows.index(content[first])]]
    # GMAT prints its header again for each command, and so do files joined end to end.
    titles = {line.strip() for _, line in above}
    data, footer = (
        [row for row in part if lines[row - 1].strip() not in titles]
        for part in (content[first:stop], content[stop:])
    )
    notes = [f"row {row} was left out: {lines[row - 1][:60]!r}" for row in footer[:3]]
    if data[-1] == len(lines) and (remark := cut_number(text)):
        notes.append(remark)
    headers = find_headers(above, separator, kinds)
    kinds = _with_digits(kinds, cells_of(lines[data[0] - 1], separator), headers)
    return TableLayout(separator, headers, kinds, [lines[row - 1] for row in data], data, notes)


def _kinds(line: str, separator: str) -> tuple[str, ...]:
    return tuple(map(_kind, cells_of(line, separator)))


def _kind(cell: str) -> str:
    if numerals.is_number(cell):
        return NUMBER
    return DATE if dates.is_date(cell) else QUANTITY if numerals.is_quantity(cell) else TEXT


def _with_digits(
    kinds: tuple[str, ...], cells: list[str], headers: names.Headers
) -> tuple[str, ...]:
    """Marks the text that a user may take for numbers: it has digits, or a name and no content."""
    named = {k for header in headers[:1] for k, name in enumerate(header) if name}
    marked = {
        k for k, cell in enumerate(cells) if _NUMERAL.search(cell) or (k in named and not cell)
    }
    return tuple(DIGITS if kind == TEXT and k in marked else kind for k, kind in enumerate(kinds))


def _values(kinds: Sequence[str]) -> int:
    return len(kinds) - kinds.count(TEXT)


def _typical_row(probe: list[str]) -> tuple[str, tuple[str, ...]]:
    """The separator that best parts the lines into values, and the kinds that it finds."""
    found = []
    for separator in _SEPARATORS:
        counts = collections.Counter(_kinds(line, separator) for line in probe)
        kinds, count = max(
            counts.items(), key=lambda item: (_values(item[0]) > 0, item[1]), default=((), 0)
        )
        if values := _values(kinds):
            # A tab or a semicolon is never part of a number, so it needs no further evidence.
            certain = separator in "\t;|" and values > 1
            share = values / len(kinds) * count
            found.append(((certain, values > 1, 0 if certain else share), separator, kinds))
    if not found:
        raise InputError(
            "it has no rows of numbers. Give a table with a column of times and one of values."
        )
    _, separator, kinds = max(found, key=lambda entry: entry[0])
    # Runs of tabs that line the columns up are whitespace.
    if separator == "\t" and "" in cells_of(probe[0], "\t") and not probe[0].strip().count(" "):
        aligned = {len(line.split("\t")) for line in probe}
        if len(aligned) > 1:
            return WHITESPACE, _kinds(probe[0], WHITESPACE)
    return separator, kinds


def _data_range(lines: list[str], separator: str, kinds: tuple[str, ...]) -> tuple[int, int]:
    """A broken first or last row must stay among the data, where it will be reported."""

    def is_data(line: str) -> bool:
        cells, found = cells_of(line, separator) or [""], _kinds(line, separator)
        if found != kinds and (any(map(names.is_time, cells)) or _SUMMARY.fullmatch(cells[0])):
            return False
        matching = sum(a == b != TEXT for a, b in zip(found, kinds, strict=False))
        if len(found) == len(kinds):
            return matching > 0
        return 2 * matching >= _values(kinds) and found[0] == kinds[0]

    first = next(k for k, line in enumerate(lines) if _kinds(line, separator) == kinds)
    while first > 0 and is_data(lines[first - 1]):
        first -= 1
    stop = len(lines)
    while stop > first + 1 and not is_data(lines[stop - 1]):
        if _kinds(lines[stop - 1], separator)[:1] == kinds[:1] != (TEXT,):
            break
        stop -= 1
    return first, stop
