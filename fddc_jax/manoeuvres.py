"""The burns that a problem allows, and those that a result makes."""

import dataclasses
import datetime
import math
import numbers
from collections.abc import Sequence
from typing import NamedTuple

from fddc_jax.epochs import format_epoch, parse_epoch
from fddc_jax.errors import InputError

_PLACES = 'Give "apolune", or a list of epochs such as ["2027-03-05T12:00:00 TDB"].'


class Manoeuvre(NamedTuple):
    """An impulsive burn at a patchpoint. All but the date is nondimensional."""

    time: float
    date: str
    vector: tuple[float, ...]  # the change of velocity, in the model's own frame

    @property
    def size(self) -> float:
        return math.hypot(*self.vector)


class Price(NamedTuple):
    """What a limit that binds costs: easing it by `easing` improves the objective by `saving`."""

    limit: str
    easing: float
    unit: str
    objective: str
    saving: float
    objective_unit: str
    text: str  # the same, as a sentence


@dataclasses.dataclass(frozen=True)
class Manoeuvres:
    """Where a design may burn. Most of the burns vanish, as their total is minimised.

    Args:
        at: "apolune", or a list of epochs, each a calendar date or a Julian date.
        max: The largest single burn, as a nondimensional speed. The default is no limit.

    Raises:
        InputError: If `at` is neither, or `max` is not a positive number.
    """

    at: str | Sequence[str | float | datetime.date] = "apolune"
    max: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.at, str) and self.at.strip().lower() == "apolune":
            object.__setattr__(self, "at", "apolune")
        elif isinstance(self.at, list | tuple) and self.at:
            object.__setattr__(self, "at", tuple(self.at))
            burn_epochs(self)
        else:
            raise InputError(f"manoeuvres.at is {self.at!r:.100}. {_PLACES}")
        largest = self.max
        is_number = isinstance(largest, numbers.Real) and not isinstance(largest, bool)
        if largest is not None and not (is_number and 0 < largest < math.inf):
            raise InputError(f"manoeuvres.max is {largest!r}. Give a speed above 0.")


def burn_epochs(manoeuvres: Manoeuvres) -> list[float]:
    """In TDB seconds past J2000, in order. There are none for burns at apolune."""
    try:
        return [] if isinstance(manoeuvres.at, str) else sorted(map(parse_epoch, manoeuvres.at))
    except InputError as error:
        raise InputError(f"manoeuvres.at: {error}") from None


def check_span(manoeuvres: Manoeuvres, start_et: float, stop_et: float) -> None:
    for epoch in burn_epochs(manoeuvres):
        if not start_et < epoch < stop_et:
            burn, start, stop = (format_epoch(t, digits=0) for t in (epoch, start_et, stop_et))
            raise InputError(
                f"manoeuvres.at has a burn on {burn}, outside the span, which is after {start} "
                f"and before {stop}. Drop it, or change the span."
            )
