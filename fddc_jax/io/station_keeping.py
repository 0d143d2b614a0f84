"""The `[station_keeping]` table, from a file or from Python's keywords. It needs no JAX."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from fddc_jax.errors import InputError
from fddc_jax.io import problem_fields as fields
from fddc_jax.io.problem_fields import Field, Reader
from fddc_jax.units import Dimension

if TYPE_CHECKING:
    from fddc_jax.keeping.laws.law import Law

MAX_TRIALS = 10_000_000


class Dispersion(NamedTuple):
    position: float = 0.0
    velocity: float = 0.0


class Execution(NamedTuple):
    """Gates's model of a burn's error."""

    fraction: float = 0.0  # of the burn, along it
    fixed: float = 0.0  # on each axis, whatever the burn's size
    pointing: float = 0.0  # radians, about each axis across the burn


class Kicks(NamedTuple):
    velocity: float = 0.0
    per_revolution: float = 0.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class StationKeeping:
    """Nondimensional. Every error is one sigma, on each axis where it is a vector."""

    law: "str | Law" = "regulator"
    law_options: Mapping[str, float] = dataclasses.field(default_factory=dict)
    span: float | None = None  # None is a year, or as much as the baseline allows
    every: float | str | None = None  # an interval, or "apolune"; None adds burns where needed
    trials: int = 1000
    checked_trials: int | None = None  # against the constraints; None is as many as are quick
    seed: int = 0
    insertion: Dispersion = dataclasses.field(default_factory=Dispersion)
    navigation: Dispersion = dataclasses.field(default_factory=Dispersion)
    execution: Execution = dataclasses.field(default_factory=Execution)
    solar_pressure: float = 0.0
    kicks: Kicks = dataclasses.field(default_factory=Kicks)
    min_burn: float = 0.0
    max_distance: float | None = None  # from the baseline, beyond which a trial is lost


class Bare:
    """A number from Python, which is nondimensional and may be traced. A file has none."""

    def __init__(self, number: float):
        self.number = number

    def __repr__(self) -> str:
        return repr(self.number)


def amount(
    dimension: Dimension | None = None, above_zero: bool = False
) -> Callable[[Field], float]:
    """Not negative, and in a file with its unit, if it has a dimension."""

    def read(field: Field) -> float:
        if isinstance(field.value, Bare):
            if not isinstance(value := field.value.number, numbers.Real):
                return value  # traced
            value = fields.number(dataclasses.replace(field, value=float(value)))
        else:
            value = fields.with_unit(field, dimension) if dimension else fields.number(field)
        if value < 0 or (above_zero and value == 0):
            raise field.refusal(f"Give a value {'above 0' if above_zero else 'of 0 or more'}.")
        return value

    return read


def count(lowest: int, highest: int) -> Reader:
    def read(field: Field) -> int:
        value = field.value.number if isinstance(field.value, Bare) else field.value
        return fields.integer(lowest, highest)(dataclasses.replace(field, value=value))

    return read


# Each law's own keys. The law "a_b" is the class AB of keeping/laws/a_b.py, and these its fields.
LAWS: dict[str, dict[str, Reader]] = {
    "regulator": {"weight": amount(above_zero=True)},
    "crossing": {"perilunes_ahead": count(1, 20), "phase_tolerance": amount("time")},
}


def read_station_keeping(field: Field, base: StationKeeping | None = None) -> StationKeeping:
    """Each key of the table replaces that of `base`."""
    base = base or StationKeeping()
    of_laws = {key: reader for readers in LAWS.values() for key, reader in readers.items()}
    given = field.table(_READERS | of_laws)
    options = {key: given.pop(key) for key in of_laws if key in given}
    law = given.get("law", base.law)
    own = LAWS[law] if isinstance(law, str) else {}
    for key in options.keys() - own.keys():
        owner = next(name for name, readers in LAWS.items() if key in readers)
        raise InputError(f'{field.child(key, None).key} applies only to law = "{owner}". Drop it.')
    inherited = base.law_options if law is base.law or law == base.law else {}
    return dataclasses.replace(base, **given, law_options={**inherited, **options})


def _law(field: Field) -> "str | Law":
    is_object = hasattr(field.value, "burn") and not isinstance(field.value, type)
    return field.value if is_object else fields.choice(*LAWS)(field)


def _every(field: Field) -> float | str:
    if isinstance(field.value, str) and field.value.strip()[:1].isalpha():
        return fields.choice("apolune")(field)
    return amount("time", above_zero=True)(field)


def _share(field: Field) -> float:
    if isinstance(share := amount()(field), float) and share > 1:
        raise field.refusal("Give a share from 0 to 1, like 0.1 for 10%.")
    return share


def _dispersion(field: Field) -> Dispersion:
    return Dispersion(**field.table({"position": amount("length"), "velocity": amount("speed")}))


def _execution(field: Field) -> Execution:
    readers = {"fraction": _share, "fixed": amount("speed"), "pointing": amount("angle")}
    return Execution(**field.table(readers))


def _kicks(field: Field) -> Kicks:
    given = field.table({"velocity": amount("speed"), "per_revolution": amount()}, "velocity")
    return Kicks(**{"per_revolution": 1.0} | given)


_READERS: dict[str, Reader] = {
    "law": _law,
    "span": amount("time", above_zero=True),
    "every": _every,
    "trials": count(1, MAX_TRIALS),
    "checked_trials": count(0, MAX_TRIALS),
    "seed": count(0, 2**63 - 1),
    "insertion": _dispersion,
    "navigation": _dispersion,
    "execution": _execution,
    "solar_pressure": _share,
    "kicks": _kicks,
    "min_burn": amount("speed"),
    "max_distance": amount("length", above_zero=True),
}
