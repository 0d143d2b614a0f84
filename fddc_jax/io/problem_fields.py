"""Typed values out of a problem file's tables, with errors that name the key."""

import dataclasses
import math
import os
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from fddc_jax.constants import Constants
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.rules import suggest
from fddc_jax.units import Dimension, parse_quantity

_EXAMPLES = {"length": "0.3 km", "speed": "3 mm/s", "time": "21 day", "angle": "0.3 deg"}
BACKSLASH_HINT = (
    "Between double quotes a backslash starts an escape: write a path with forward slashes, "
    "or between single quotes."
)


@dataclasses.dataclass(frozen=True)
class Field:
    """A value, where it stands in the file, and what is needed to make sense of it."""

    value: Any
    key: str
    constants: Constants
    base_directory: Path

    def refusal(self, remedy: str) -> InputError:
        shown = str(self.value).lower() if isinstance(self.value, bool) else repr(self.value)
        shown = shown if len(shown) <= 100 else f"{shown[:97]}..."
        return InputError(f"{self.key} is {shown}. {remedy}")

    def child(self, name: str, value: object) -> "Field":
        name = name if name.isprintable() else repr(name)
        return dataclasses.replace(self, value=value, key=f"{self.key}.{name}".lstrip("."))

    def entries(self) -> dict[str, "Field"]:
        if not isinstance(self.value, dict):
            raise self.refusal("Give a table of keys and values.")
        return {name: self.child(name, value) for name, value in self.value.items()}

    def items(self, remedy: str) -> list["Field"]:
        if not isinstance(self.value, list):
            raise self.refusal(remedy)
        return [
            dataclasses.replace(self, value=value, key=f"{self.key}[{number}]")
            for number, value in enumerate(self.value, 1)
        ]

    def table(self, readers: Mapping[str, "Reader"], *required: str) -> dict[str, Any]:
        """Each entry through its reader. A key without a reader is refused."""
        entries = self.entries()
        for name, entry in entries.items():
            if name not in readers:
                raise InputError(f"Unknown key {entry.key}. {suggest(name, readers)}")
        require(entries, self.key, *required)
        return {name: readers[name](entry) for name, entry in entries.items()}


Reader = Callable[[Field], object]


def require(values: Collection[str], where: str, *names: str) -> None:
    for name in names:
        if name not in values:
            raise InputError(f"{where}.{name} is missing. Add it.".lstrip("."))


def later(field: Field) -> Field:
    """For a value that can be read only once others are known."""
    return field


def number(field: Field) -> float:
    if type(field.value) not in (int, float) or not abs(field.value) < 1e300:
        raise field.refusal("Give a finite number, without quotes.")
    return float(field.value)


def quantity(dimension: Dimension) -> Callable[[Field], float]:
    def read(field: Field) -> float:
        if not isinstance(field.value, str):
            return number(field)
        try:
            return parse_quantity(field.value, dimension, field.constants)
        except InputError as error:
            raise InputError(f"{field.key}: {error}") from None

    return read


def with_unit(field: Field, dimension: Dimension) -> float:
    """For a key whose bare number would surely be a mistake, unless it is zero."""
    if isinstance(field.value, str):
        try:
            return quantity(dimension)(field)
        except InputError as error:
            raise InputError(re.sub(r", or a bare number.*", ".", str(error))) from None
    if type(field.value) not in (int, float) or field.value != 0:
        raise field.refusal(f'Give it with its unit, in quotes, like "{_EXAMPLES[dimension]}".')
    return 0.0


def angle(field: Field) -> float:
    radians = quantity("angle")(field)
    turns = 1 if radians.is_integer() else 2  # degrees are often whole, and radians seldom
    if not isinstance(field.value, str) and abs(radians) > turns * math.tau:
        message = f'{field.key} is {field.value} radians. For degrees write "{field.value} deg".'
        warnings.warn(message, DesignWarning, stacklevel=2)
    return radians


def positive(reader: Callable[[Field], float]) -> Callable[[Field], float]:
    def read(field: Field) -> float:
        if (value := reader(field)) <= 0:
            raise field.refusal("Give a value above 0.")
        return value

    return read


def integer(lowest: int, highest: int) -> Callable[[Field], int]:
    def read(field: Field) -> int:
        value = field.value
        if type(value) not in (int, float) or not lowest <= value <= highest or value % 1:
            raise field.refusal(f"Give a whole number from {lowest} to the limit of {highest:,}.")
        return int(value)

    return read


def boolean(field: Field) -> bool:
    if not isinstance(field.value, bool):
        raise field.refusal("Give true or false, without quotes.")
    return field.value


def text(field: Field) -> str:
    if not (isinstance(field.value, str) and field.value.strip()):
        raise field.refusal("Give some text, in quotes.")
    return field.value


def choice(*choices: str) -> Callable[[Field], str]:
    def read(field: Field) -> str:
        word = field.value.strip().lower() if isinstance(field.value, str) else None
        if word not in choices:
            raise field.refusal(suggest(field.value, choices))
        return word

    return read


def path(field: Field) -> Path:
    """Relative to the problem file. Either kind of slash works on every system."""
    name = text(field)
    if any(letter < " " for letter in name):
        raise field.refusal(BACKSLASH_HINT)
    return field.base_directory / os.path.expanduser(name.replace("\\", "/"))
