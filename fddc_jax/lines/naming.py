"""The names of free modes: the designer's where one fits, and else the usual letters."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fddc_jax.constants import SYSTEM
from fddc_jax.lines.report import FreeMode
from fddc_jax.rules import ModeLike

_LETTERS = {"orbit": "C", "centre": "Q", "vertical": "V", "node": "M", "swing": "L"}
_FROZEN_ORBIT = "S"
_REACH_BINS, _REACH_SHARE = 2.5, 0.15  # as far as `near` looks for its peak


class Hint(NamedTuple):
    """What the designer has said of a mode."""

    kind: str | None = None
    signal: object = None
    peak: int | None = None
    near: float | None = None

    @classmethod
    def of(cls, mode: ModeLike) -> "Hint":
        return cls(*(getattr(mode, field, None) for field in cls._fields))

    def measured(self, frequency: float | None) -> "Hint":
        known = frequency is not None and 0 < frequency < math.inf
        return self._replace(peak=None, near=frequency) if known else self

    def distance(self, mode: FreeMode, ranked: Mapping[str, np.ndarray], bin_width: float) -> float:
        """As a share of the farthest at which it could mean this mode."""
        if self.kind:
            return 0.0 if self.kind == mode.kind else math.inf
        peaks = ranked.get(str(self.signal), np.zeros(0))
        if self.peak and self.peak <= len(peaks):
            return abs(peaks[self.peak - 1] - mode.frequency) / (_REACH_BINS * bin_width)
        if not self.near:
            return math.inf
        return abs(self.near - mode.frequency) / max(
            _REACH_BINS * bin_width, _REACH_SHARE * self.near
        )


def name_modes(
    hints: Mapping[str, Hint],
    bin_width: float,
    free: Sequence[FreeMode],
    ranked: Mapping[str, np.ndarray],
) -> list[str]:
    """`ranked` holds the frequencies of each signal's lines, largest first."""
    pairs = sorted(
        (hint.distance(mode, ranked, bin_width), index, name)
        for name, hint in hints.items()
        for index, mode in enumerate(free)
    )
    names: dict[int, str] = {}
    for distance, index, name in pairs:
        if (
            distance < 1
            and index not in names
            and name not in (*names.values(), *SYSTEM.forcing_days)
        ):
            names[index] = name
    for index, mode in enumerate(free):
        if index not in names:
            names[index] = letter(mode.kind, mode.signal, [*hints, *names.values()])
    return [names[index] for index in range(len(free))]


def letter(kind: str, signal: str, taken: Sequence[str]) -> str:
    first = _FROZEN_ORBIT if (kind, signal) == ("orbit", "z") else _LETTERS[kind]
    choices = itertools.chain([first], (f"{first}{number}" for number in itertools.count(2)))
    return next(name for name in choices if name not in taken)
