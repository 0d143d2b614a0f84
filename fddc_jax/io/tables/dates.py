"""Dates and clock times in their usual spellings, as elapsed seconds."""

import datetime
import functools
import re
from typing import NamedTuple

import numpy as np

from fddc_jax.constants import SECONDS_PER_DAY
from fddc_jax.errors import InputError
from fddc_jax.io.tables.cells import Column

# English first, then the German, French, Spanish and Italian abbreviations that differ.
_MONTH_NAMES = (
    "jan|jän|ene|gen",
    "feb|fév",
    "mar|mär|mrz",
    "apr|avr|abr",
    "may|mai|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH = rf"(?:{'|'.join(_MONTH_NAMES)})[^\W\d]{{0,6}}\.?"
_DATE = "|".join(
    [
        r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}",
        r"\d{4}[-/]\d{3}",
        rf"\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH},?[-/ ]?\d{{1,4}}",
        rf"{_MONTH}[-/ ]+\d{{1,2}}(?:st|nd|rd|th)?,?[-/ ]\d{{4}}",
    ]
)
_PREFIX = r"(?:A\.D\. |(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d*)?))?(?: ?([ap])\.?m\.?)?"
_ZONE = r"(?: ?(?:Z|UTC|GMT|UT|TDB|TT|TAI|GPS))?(?: ?([-+])(\d\d):?(\d\d)?(?![\d.]))?"
# A date that holds spaces is still one cell of a whitespace table.
SPACED_DATE = rf"{_PREFIX}(?:{_DATE})(?:(?:T| +){_CLOCK}{_ZONE})?"
_STAMP = re.compile(rf"{_PREFIX}({_DATE})?(?:(?:^|T|[_:]|,? +){_CLOCK})?{_ZONE}", re.IGNORECASE)
_COMPACT = re.compile(
    r"((?:19|2[01])\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)(\.\d+)?Z?)?"
)


class Elapsed(NamedTuple):
    seconds: np.ndarray  # since the midnight before the first row
    quantum: float  # the last printed place, in seconds


def is_date(cell: str) -> bool:
    match = _match(cell)
    return bool(match and (match[1] or match[2]))


def is_day(cell: str) -> bool:
    match = _match(cell)
    return bool(match and match[1] and not match[2])


def is_clock(cell: str) -> bool:
    match = _match(cell)
    return bool(match and match[2] and not match[1])


def holds_dates(column: Column) -> bool:
    """Dates without separators, like 20240131, count only if every cell is one."""
    cells = column.sample(100)
    if all(_COMPACT.fullmatch(cell) for cell in cells):
        return True
    return 2 * sum(is_date(cell) and not _COMPACT.fullmatch(cell) for cell in cells) > len(cells)


def parse_dates(column: Column, order: str | None) -> Elapsed:
    """Days are all 86,400 s long: no time scale or daylight saving is assumed."""
    dates: dict[str, int] = {}  # each spelling once, with the first index that has it
    firsts, clocks, quantum = [], [], SECONDS_PER_DAY
    for index, cell in enumerate(column.cells):
        match = _match(cell)
        if not match or not (match[1] or match[2]):
            raise column.error(index, "is not a date. Write it like 2024-01-31T12:00:00.")
        firsts.append(dates.setdefault(match[1] or "", index))
        clocks.append(_seconds_of_day(column, index, match))
        if match[2]:
            quantum = min(quantum, 10.0 ** min(0, 3 - len(match[4])) if match[4] else 60.0)
    days = np.zeros(len(clocks))
    days[list(dates.values())] = _day_numbers(column, dates, order)
    return Elapsed((days[firsts] - days[0]) * SECONDS_PER_DAY + clocks, quantum)


def _match(cell: str) -> re.Match[str] | None:
    if match := _STAMP.fullmatch(cell):
        return match
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, fraction = compact.groups("")
        clock = f"T{hour}:{minute}:{second}{fraction}" if hour else ""
        return _STAMP.fullmatch(f"{year}-{month}-{day}{clock}")
    return None


def _seconds_of_day(column: Column, index: int, match: re.Match[str]) -> float:
    _, hours, minutes, seconds, half, sign, zone_hours, zone_minutes = match.groups("")
    hour, minute, second = int(hours or 0), int(minutes or 0), float(seconds.replace(",", ".") or 0)
    if hour > (12 if half else 24) or minute > 59 or second >= 61:
        raise column.error(index, "is not a time of day. Correct it.")
    if half:
        hour = hour % 12 + 12 * (half in "pP")
    if sign:
        minute -= int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    return 3600 * hour + 60 * minute + second


def _day_numbers(column: Column, dates: dict[str, int], order: str | None) -> list[int]:
    """Read the dates in every order that could be meant, and insist that only one fits."""
    readings, failures = {}, []
    for candidate in [order] if order else _likely_orders(next(iter(dates))):
        days = [_day_number(date, candidate) for date in dates]
        if None in days:
            failures.append(list(dates.values())[days.index(None)])
        else:
            readings[candidate] = [day - (days[0] or 0) for day in days if day is not None]
    if not readings:
        raise column.error(
            max(failures),
            "is not a calendar date in the order of the other rows. "
            "Correct it, or give the order with --dates dmy, mdy or ymd.",
        )
    first, *others = readings.values()
    if any(other != first for other in others):
        raise _ambiguous(column)
    return first


def _ambiguous(column: Column) -> InputError:
    index = next(k for k, cell in enumerate(column.cells) if len(set(_fields(cell)[:2])) > 1)
    return column.error(
        index,
        "is ambiguous, and no row settles the day and month order. "
        "Give --dates dmy (day first) or --dates mdy (month first).",
    )


def _likely_orders(date: str) -> tuple[str, ...]:
    # Nobody writes the month first with dots.
    return ("dmy",) if "." in date else ("dmy", "mdy")


def _fields(date: str) -> list[str]:
    return re.findall(r"\d+", date)


def _day_number(date: str, order: str) -> int | None:
    if not date:
        return 0
    fields = _fields(date)
    if len(fields[0]) == 4:
        order = "ymd"
    if name := re.search(_MONTH, date, re.IGNORECASE):
        fields.insert(1, str(_month_number(name[0])))
        order = "ymd" if order == "ymd" else "dmy"
    try:
        if len(fields) == 2:
            day = datetime.date(int(fields[0]), 1, 1) + datetime.timedelta(int(fields[1]) - 1)
            return day.toordinal() if day.year == int(fields[0]) else None
        years, months, days = (fields[order.index(letter)] for letter in "ymd")
        # Two-digit years turn over at 1969, as in POSIX.
        year = int(years) if len(years) > 2 else 1969 + (int(years) - 69) % 100
        return datetime.date(year, int(months), int(days)).toordinal()
    except (ValueError, OverflowError):
        return None


@functools.cache
def _month_number(name: str) -> int:
    return next(k + 1 for k, names in enumerate(_MONTH_NAMES) if re.match(names, name, re.I))
