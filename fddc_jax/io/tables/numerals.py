"""Numbers as they are printed: either decimal mark, grouped digits, Fortran's exponents."""

import dataclasses
import re

import numpy as np

from fddc_jax.io.tables.cells import Column


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}'\u2019 \xa0\u202f\u2009]\d{{3}})+)"
    mantissa = rf"[-+\u2212\u2013]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    # Fortran leaves the letter out of an exponent of three digits.
    exponent = r"[edq][-+\u2212]?\d+|(?<=\d{5})[-+][1-3]\d\d"
    return re.compile(rf"({mantissa})({exponent})?", re.IGNORECASE)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SIGNS = {"\u2212": "-", "\u2013": "-"} | dict.fromkeys("'\u2019 \xa0\u202f\u2009", "")
_PLAIN = {
    ".": str.maketrans(_SIGNS | {",": ""}),
    ",": str.maketrans(_SIGNS | {".": "", ",": "."}),
}
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|#[a-z/0]+[!?]?|\*+", re.IGNORECASE)
_QUANTITY = re.compile(
    r"([$€£¥]?) ?([-+\u2212\u2013]?[.,]?\d(?:[\d.,'\u2019\s]{0,60}\d)?\.?(?:[edq][-+\u2212]?\d+)?)"
    r"\s*([\[(]?(?:[^\W\d_]|[°%‰$€£¥\u2032\u2033]|(?<=[\s\[(])1(?=/[^\W\d]))"
    r"(?:[^\W\d]|[°/*·. ]|[\^*]?-?\d(?!\d)){0,30}[\])]?)?",
    re.IGNORECASE,
)
_NOT_FINITE = "is not a finite number. A spectrum needs every sample: fill it in, or cut the table."


def is_number(cell: str) -> bool:
    """Whether the cell holds a number, or one of the usual marks of a missing one."""
    return any(pattern.fullmatch(cell) for pattern in (*_NUMBER.values(), _MISSING))


def is_quantity(cell: str) -> bool:
    """Whether the cell is a number with a unit, like 12.5 km/s."""
    match = _QUANTITY.fullmatch(cell)
    return bool(match and (match[1] or match[3]) and is_number(match[2]))


def without_unit(column: Column) -> tuple[Column, str | None]:
    """The bare numbers of a column whose cells name their unit, and that unit."""
    sample = column.sample(20)
    marked = [cell for cell in sample if is_quantity(cell) and not is_number(cell)]
    if 2 * len(marked) <= len(sample):
        return column, None
    unit, cells = _number_and_unit(marked[0])[1], []
    for index, cell in enumerate(column.cells):
        number, own = _number_and_unit(cell)
        if own != unit and is_number(number) and re.search("[1-9]", number):
            raise column.error(
                index,
                f"is not in {unit}, as other cells are. "
                "Use one unit throughout, or choose another column with --column.",
            )
        cells.append(number)
    return dataclasses.replace(column, cells=cells), unit


def _number_and_unit(cell: str) -> tuple[str, str]:
    match = _QUANTITY.fullmatch(cell)
    return (match[2], match[1] + (match[3] or "").strip("[]()")) if match else (cell, "")


def decimal_mark(column: Column) -> str | None:
    """The mark of the first cell that can be read in only one way."""
    for cell in column.cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def parse_numbers(column: Column, mark: str) -> np.ndarray:
    values = _parse_plain(column, mark)
    if values is None:
        values = np.array([_parse_cell(column, k, mark) for k in range(len(column.cells))])
    return require_finite(column, values)


def require_finite(column: Column, values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise column.error(int(np.argmin(np.isfinite(values))), _NOT_FINITE)
    return values


def printed_quantum(column: Column, values: np.ndarray, mark: str) -> np.ndarray:
    """The last printed place of each value.

    Trailing zeros are often dropped, so no one cell tells. The column was printed either to so
    many decimals or to so many digits, and its longest cells give both counts.
    """
    decimals, digits = 0, 1
    for cell in column.sample():
        if parts := _split(cell, mark):
            whole, _, fraction = parts[0].lstrip("+-").partition(".")
            decimals = max(decimals, len(fraction) - parts[1])
            digits = max(digits, len((whole + fraction).lstrip("0")))
    leading = np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    return 10.0 ** np.maximum(-min(decimals, 300), leading - digits + 1)


def _parse_plain(column: Column, mark: str) -> np.ndarray | None:
    """The whole column at once, which works unless its digits are grouped or a cell is broken."""
    text = "\n".join(column.cells)
    if "_" in text or (mark == "," and "." in text):
        return None
    text = text.replace(mark, ".").replace("D", "e").replace("d", "e")
    try:
        return np.array(text.split("\n"), float)
    except ValueError:
        return None


def _parse_cell(column: Column, index: int, mark: str) -> float:
    cell = column.cells[index]
    if parts := _split(cell, mark):
        return float(f"{parts[0]}e{parts[1]}")
    if not cell or _MISSING.fullmatch(cell):
        raise column.error(index, _NOT_FINITE)
    if is_number(cell):
        raise column.error(
            index,
            f"does not have the decimal mark {mark!r} of the other cells. "
            "Use one mark throughout, and name it with --decimal.",
        )
    raise column.error(index, "is not a number. Write it like -1.25e-3, or remove the row.")


def _split(cell: str, mark: str) -> tuple[str, int] | None:
    """The mantissa in plain spelling, and the exponent."""
    match = _NUMBER[mark].fullmatch(cell) if len(cell) < 400 else None
    if match is None:
        return None
    exponent = (match[2] or "0").lstrip("edqEDQ").translate(_PLAIN["."])
    return match[1].translate(_PLAIN[mark]), max(-999, min(999, int(exponent)))
