"""The problem at each point of a sweep, as the text of a problem file of its own."""

import copy
import datetime
import itertools
import json
import math
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fddc_jax.errors import InputError
from fddc_jax.io.problem_reader import parse_toml
from fddc_jax.io.sweep_values import MAX_POINTS, Axis, Value
from fddc_jax.seeds.request import LISSAJOUS, SIZES

Document = dict[str, object]

# Each says what the others of its group say, so varying one drops those.
_ALTERNATIVES = ({"period", "frequency"}, {"mean_anomaly", "true_anomaly"}, set(SIZES))


class SweepPoint(NamedTuple):
    place: tuple[int, ...]  # along each axis
    text: str

    def started_from(self, result: Path) -> str:
        """The same problem, with a result as every satellite's guess."""
        document = parse_toml(self.text)
        document["guess"] = {"result": str(result)}
        for satellite in document.get("satellites", []):
            satellite.pop("guess", None)
        return as_toml(document)


def points_of(text: str, axes: Sequence[Axis]) -> list[SweepPoint]:
    """Every combination of the axes' values, with the last axis changing fastest."""
    if not 1 <= len({tuple(parts_of(axis.key)) for axis in axes}) == len(axes) <= 2:
        raise InputError("A sweep varies one key, or two different ones.")
    if (count := math.prod(len(axis.values) for axis in axes)) > MAX_POINTS:
        raise InputError(f"The sweep has {count:,} points. Keep to the limit of {MAX_POINTS:,}.")
    base, points = parse_toml(text), []
    for place in itertools.product(*(range(len(axis.values)) for axis in axes)):
        document = copy.deepcopy(base)
        for axis, index in zip(axes, place, strict=True):
            _assign(document, axis.key, axis.values[index])
        points.append(SweepPoint(place, as_toml(document)))
    return points


def parts_of(key: str) -> list[str]:
    """Of a dotted key. `sites[2].mask` is read as `sites.2.mask`."""
    try:
        table = tomllib.loads(re.sub(r"\[(\d+)\]", r".\1", key) + " = 0")
    except ValueError:
        raise InputError(f"{key!r} is no key. Give one like guess.z_amplitude.") from None
    parts = []
    while isinstance(table, dict):
        part, table = next(iter(table.items()))
        parts.append(part)
    return parts


def _assign(document: Document, key: str, value: Value) -> None:
    *parents, last = parts_of(key)
    holder: Any = document
    for part in parents:
        place = _place(holder, part, key)
        holder = holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place]
    place = _place(holder, last, key)
    if isinstance(holder, dict) and not (
        parents[-1:] == ["guess"] and _is_lissajous(document, holder)
    ):
        for rival in set().union(*(group for group in _ALTERNATIVES if last in group)):
            holder.pop(rival, None)
    holder[place] = value


def _is_lissajous(document: Document, guess: Document) -> bool:
    shared = document.get("guess")
    family = guess.get("family", shared.get("family") if isinstance(shared, dict) else None)
    return str(family).strip().lower() in LISSAJOUS


def _place(holder: object, part: str, key: str) -> str | int:
    """An item of a list is found by its name, or by its number from 1."""
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"Cannot vary {key}: what comes before {part!r} is no table or list.")
    names = [item.get("name") if isinstance(item, dict) else None for item in holder]
    if part in names:
        return names.index(part)
    if part.isdecimal() and 1 <= int(part) <= len(holder):
        return int(part) - 1
    raise InputError(
        f"Cannot vary {key}: the list has no {part!r}. Give an item's name, or its number from 1 "
        f"to {len(holder)}."
    )


def as_toml(document: Document) -> str:
    """A section for each table at the top, and all below them inline."""
    plain, sections = [], []
    for name, value in document.items():
        if isinstance(value, dict):
            sections += ["", f"[{_key(name)}]", *_pairs(value)]
        elif isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
            sections += [line for one in value for line in ("", f"[[{_key(name)}]]", *_pairs(one))]
        else:
            plain += _pairs({name: value})
    return "\n".join([*plain, *sections, ""])


def _pairs(table: Document) -> list[str]:
    return [f"{_key(name)} = {_inline(value)}" for name, value in table.items()]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _inline(name)


def _inline(value: object) -> str:
    match value:
        case dict():
            return f"{{ {', '.join(_pairs(value))} }}"
        case list():
            return f"[{', '.join(map(_inline, value))}]"
        case str() | bool():
            return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
        case datetime.date() | datetime.time():
            return value.isoformat()
    return repr(value)
