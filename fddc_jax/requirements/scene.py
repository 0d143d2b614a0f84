"""What a requirement is a function of: satellites and bodies, at many instants at once."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fddc_jax.requirements.geometry import Array
from fddc_jax.requirements.paths import Path
from fddc_jax.sites import Site


class Scene(Protocol):
    """Rows of three numbers, one for each instant: Moon-centred J2000, in km."""

    @property
    def positions(self) -> Sequence[Array]:
        """Of each satellite that the requirement is about."""

    @property
    def position(self) -> Array:
        """Of the first."""

    @property
    def time(self) -> Array:
        """One number an instant, in TDB seconds past J2000."""

    @property
    def earth(self) -> Array: ...

    @property
    def sun(self) -> Array: ...

    @property
    def zenith(self) -> Array:
        """The unit vector of the requirement's site."""

    @property
    def moon_radius(self) -> "Array | float": ...


class Snapshot(NamedTuple):
    """A scene as arrays, which JAX can differentiate and compile."""

    positions: Sequence[Array]
    time: Array
    earth: Array
    sun: Array
    zenith: Array
    moon_radius: "Array | float"

    @property
    def position(self) -> Array:
        return self.positions[0]


class PathScene:
    """A scene along paths, which works out only what is asked for."""

    def __init__(self, paths: Sequence[Path], time: np.ndarray, site: Site | None):
        self.time, self.moon_radius = time, paths[0].sky.moon_radius
        self._paths, self._sky, self._site = paths, paths[0].sky, site

    @functools.cached_property
    def positions(self) -> list[np.ndarray]:
        return [path.positions(self.time) for path in self._paths]

    @property
    def position(self) -> np.ndarray:
        return self.positions[0]

    @functools.cached_property
    def earth(self) -> np.ndarray:
        return self._sky.earth(self.time)

    @functools.cached_property
    def sun(self) -> np.ndarray:
        return self._sky.sun(self.time) if self._sky.sun else self._unknown

    @functools.cached_property
    def zenith(self) -> np.ndarray:
        return self._sky.zenith(self._site)(self.time) if self._site else self._unknown

    @property
    def _unknown(self) -> np.ndarray:
        return np.full((len(self.time), 3), np.nan)

    def snapshot(self) -> Snapshot:
        bodies = self.earth, self.sun, self.zenith
        return Snapshot(self.positions, self.time, *bodies, self.moon_radius)
