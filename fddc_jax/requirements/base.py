"""The interface of a requirement: one smooth function of an instant, and the events of it."""

import abc
import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from fddc_jax.epochs import format_epoch
from fddc_jax.requirements import events
from fddc_jax.requirements.geometry import Array
from fddc_jax.requirements.paths import Path, shared_grid
from fddc_jax.requirements.scene import PathScene, Scene
from fddc_jax.sites import Site

Sense = Literal[1, -1]
LOWER: Sense = 1  # a bound from below, or a figure to be raised
UPPER: Sense = -1


class Reading(NamedTuple):
    """To first order, each event moves by its weights times the change of a value at these times.

    That holds at an extremum, whose own time drops out, and at a root, with a weight of one over
    the value's rate.
    """

    requirement: "Requirement"  # whose value is read
    satellites: tuple[int, ...]  # as places among the paths
    times: np.ndarray
    events: np.ndarray  # the event that each time belongs to
    weights: np.ndarray


class Events(NamedTuple):
    """The close calls of a requirement. A margin is negative where its limit is broken."""

    margins: np.ndarray
    times: np.ndarray
    readings: list[Reading]
    relief: np.ndarray | None = None  # what each gains as the limit eases, if not by as much

    @property
    def worst(self) -> float:
        return float(self.margins.min(initial=np.inf))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Requirement(abc.ABC):
    """A quantity along the orbit, to be reported, bounded or optimised. Subclass it.

    Write `value` with `jax.numpy`. Its least and greatest over the span are then found as
    extrema in time, so that a brief one is not missed. Set `unit` for the messages, and
    `satellites = 2` for a quantity of every pair.

    Args:
        at_least: As a constraint, the least value allowed, in the unit of `value`.
        at_most: The greatest allowed.
        site: The place whose unit vector is `scene.zenith`, if `value` needs one.
    """

    at_least: float | None = None
    at_most: float | None = None
    site: Site | None = None

    unit: ClassVar[str] = ""
    satellites: ClassVar[int | None] = 1  # that one value is of; None is all of them
    easing: ClassVar[float] = 1.0  # of a limit, in `unit`: the change whose worth a price gives
    is_lunar: ClassVar[bool] = False  # it means nothing in another system
    turns_with_phase: ClassVar[bool] = True  # so a scan of phases may find a better start

    @abc.abstractmethod
    def value(self, scene: Scene) -> Array:
        """One number for each instant of the scene. It must be smooth in the positions.

        Args:
            scene: Its `position`, `earth`, `sun` and `zenith` are rows of Moon-centred J2000
                vectors, in km. `positions` has a `position` for each satellite, and `time` is
                in TDB seconds past J2000.
        """

    @property
    def name(self) -> str:
        """What messages and reports call it."""
        return type(self).__name__

    def _events(
        self, paths: Sequence[Path], sense: Sense, limit: float | None = None, reach: float = 0.0
    ) -> Events:
        """All that are within `reach` of the worst or of the limit.

        With no limit, the margins are the figures themselves, times `sense`.
        """
        value, level = self._along(paths), limit or 0.0
        times, margins = events.lows(
            lambda at: sense * (value(at) - level), shared_grid(paths), limit is not None, reach
        )
        return self._at_extrema(paths, times, margins, sense)

    def _describe(self, figure: float, time: float) -> str:
        """An event, as it is named in a message."""
        return f"{self.name} of {figure:,.6g} {self.unit}".rstrip() + f" on {date(time)}"

    def _along(self, paths: Sequence[Path]) -> Callable[[np.ndarray], np.ndarray]:
        """The value as a function of time."""
        if type(self).value.__module__.startswith("fddc_jax."):  # ours run in NumPy too
            return lambda times: np.asarray(self.value(PathScene(paths, times, self.site)))
        from fddc_jax.requirements.evaluation import values

        return functools.partial(values, self, paths)

    def _at_extrema(
        self, paths: Sequence[Path], times: np.ndarray, margins: np.ndarray, weight: float
    ) -> Events:
        numbers, everyone = np.arange(len(times)), tuple(range(len(paths)))
        reading = Reading(self, everyone, times, numbers, np.full(len(times), float(weight)))
        return Events(margins, times, [reading])


def satellite_groups(requirement: Requirement, count: int) -> list[tuple[int, ...]]:
    """The sets, among so many satellites, that it is asked of."""
    return list(itertools.combinations(range(count), requirement.satellites or count))


def date(time: float) -> str:
    return format_epoch(time, digits=0)
