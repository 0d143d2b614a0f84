"""Integer combinations of frequencies, and how unlikely each is to be a line. NumPy alone.

Combinations lie several to a bin, so a spectrum alone cannot choose among them. The *rarity* of one
is its order, with each term weighted by how fast the lines weaken as its multiple grows.
"""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

RAREST = 7.0  # a combination rarer than this explains a line no better than no label does

# Minus the logarithm of the small parameter of each, in units of that of the Moon's eccentricity:
# the Sun's tide, which comes twice a month, the sine of the inclination, the Earth's eccentricity.
_FORCING_WEIGHTS = {"synodic": 0.5, "anomalistic": 1.0, "draconic": 0.85, "annual": 1.4}
_ODD_SYNODIC = 1.0  # an odd multiple comes only from the Sun's parallax, or its light
_MAIN_MODE_WEIGHT = 0.3  # an orbit is rich in harmonics of its largest mode
_WEIGHT_OF_SMALLNESS = 0.8  # for each factor of e by which a mode is smaller than that
_HIGHEST_ORDER = 12
_MOST_COMBINATIONS = 200_000
_CHANCE = 0.05  # the most by which a label may be likely to fit a line that is no combination
_NEIGHBOURHOOD = 0.25  # each side, in which combinations are counted to tell that
_SIDES = np.array([-1, 1])


@functools.cache
def lattice(terms: int, order: int) -> np.ndarray:
    """Every row of whole numbers whose sizes add up to `order` or less."""
    rows, choices = np.zeros((1, 0), np.int8), np.arange(-order, order + 1, dtype=np.int8)
    for _ in range(terms):
        rows = np.column_stack([np.repeat(rows, len(choices), 0), np.tile(choices, len(rows))])
        rows = rows[np.abs(rows).sum(1) <= order]
    return rows


@functools.cache
def forcing_multiples(names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The plausible multiples of the forcing frequencies, and their rarities."""
    rows = lattice(len(names), _HIGHEST_ORDER)
    rarity = np.abs(rows) @ np.array([_FORCING_WEIGHTS.get(name, 1.0) for name in names])
    if "synodic" in names:
        rarity = rarity + _ODD_SYNODIC * (rows[:, names.index("synodic")] % 2)
    return rows[rarity < RAREST - 1], rarity[rarity < RAREST - 1]


def mode_multiples(modes: int, forcing: Iterable[str]) -> np.ndarray:
    """To as high an order as leaves the table of all combinations small."""
    room = _MOST_COMBINATIONS / len(forcing_multiples(tuple(forcing))[0])
    order = 1
    while order < _HIGHEST_ORDER and len(lattice(modes, order + 1)) <= room:
        order += 1
    return lattice(modes, order)


def mode_weights(share: Any) -> Any:
    """From each mode's amplitude over its signal's standard deviation, as an array."""
    xp = share.__array_namespace__()
    return _MAIN_MODE_WEIGHT - _WEIGHT_OF_SMALLNESS * xp.log(xp.clip(share, 1e-3, 1.0))


class Basis:
    """All plausible combinations of some modes, by name, and the forcing frequencies."""

    def __init__(self, modes: Mapping[str, float], weights: Any, forcing: Mapping[str, float]):
        self.names = [*modes, *forcing]
        self._of_modes = mode_multiples(len(modes), forcing)
        self._of_forcing, forced_rarity = forcing_multiples(tuple(forcing))
        forced = self._of_forcing @ np.array(list(forcing.values()), float)
        frequency = np.add.outer(self._of_modes @ np.array(list(modes.values()), float), forced)
        rarity = np.add.outer(np.abs(self._of_modes) @ np.asarray(weights, float), forced_rarity)
        kept = np.flatnonzero(frequency > 0)
        self._index = kept[np.argsort(frequency.flat[kept])]
        self._frequency, self._rarity = frequency.flat[self._index], rarity.flat[self._index]

    def label(self, frequency: float, tolerance: float) -> dict[str, int] | None:
        """The least rare combination within `tolerance`, unless chance could have put it there."""
        near = np.arange(*np.searchsorted(self._frequency, frequency + tolerance * _SIDES))
        if not near.size:
            return None
        best = near[np.argmin(self._rarity[near])]
        about = slice(*np.searchsorted(self._frequency, frequency + _NEIGHBOURHOOD * _SIDES))
        rivals = np.sum(self._rarity[about] <= self._rarity[best])
        if rivals * tolerance / _NEIGHBOURHOOD > _CHANCE:
            return None
        row, column = np.divmod(self._index[best], len(self._of_forcing))
        return named(self.names, np.append(self._of_modes[row], self._of_forcing[column]))


def named(names: Iterable[str], multiples: Any) -> dict[str, int]:
    return {name: int(count) for name, count in zip(names, multiples, strict=True) if count}


def spell(multiples: Mapping[str, int]) -> str:
    """Such as "C - 4 synodic + annual", with a positive term first."""
    terms = [(name, count) for name, count in multiples.items() if count]
    first = next((index for index, (_, count) in enumerate(terms) if count > 0), 0)
    terms = terms[first : first + 1] + terms[:first] + terms[first + 1 :]
    words = (
        f"{'+' if count > 0 else '-'} {f'{abs(count)} ' * (abs(count) > 1)}{name}"
        for name, count in terms
    )
    return " ".join(words).removeprefix("+ ") or "0"
