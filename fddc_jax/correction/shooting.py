"""A problem as arrays, and what the solver and its plan need to know of a way of shooting."""

import abc
import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from equinox import AbstractClassVar
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from fddc_jax.correction.arrays import Flag, Unknowns
from fddc_jax.correction.constraints.base import Constraint
from fddc_jax.correction.control import fetched
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.modes import TargetSet
from fddc_jax.correction.options import Options
from fddc_jax.correction.peak_finder import Measured, PeakFinder
from fddc_jax.correction.segments import Segments
from fddc_jax.correction.stepper import Descent, Region, Search, Step
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.signals import Signal
from fddc_jax.spectrum.refiners import REFINERS
from fddc_jax.spectrum.window import Window

MEASURES = (*REFINERS, "joint")
LEAST_HISTORY = 256  # iterations


class Placed(NamedTuple):
    unknowns: Float[Array, "..."]
    states: Float[Array, "patchpoints 6"]  # the patchpoints that they stand for
    to_states: Float[Array, "6 unknowns"]  # a patchpoint's derivative by its own unknowns


class Shooting(eqx.Module):
    """A whole problem, as arrays, and the unknowns in which it is solved."""

    model: Model
    guess: Any  # (patchpoints, 6)
    segments: Segments
    signals: tuple[Signal, ...] = eqx.field(static=True)
    method: str | None = eqx.field(static=True)  # None leaves the measure to the plan
    finder: PeakFinder
    target_set: TargetSet
    constraints: tuple[Constraint, ...]
    options: Options
    history: int = eqx.field(static=True)  # the iterations that a result has room for
    thin: tuple[Segments, Window] | None = None  # fewer samples, on which to solve it first
    # Without surveys, a program is half the size. A run that calls for one must stop before it.
    surveys: bool = eqx.field(static=True, default=True)
    burns: Float[np.ndarray, "gaps 6"] | None = None  # jumps that are planned, and so are no gaps
    settles_within: ArrayLike = np.float64(np.inf)  # of its guess: a farther chain is left as it is

    descent: AbstractClassVar[Descent]
    search: AbstractClassVar[Search]
    # A step with more nonlinearity than this calls for a new Jacobian, not a secant update.
    renew_above: AbstractClassVar[float]
    larger_peaks: AbstractClassVar[int]  # to make room for, as they leak into a mode
    holds: AbstractClassVar[bool]  # see `choose_basis`
    # They have no gaps, so one that crashes shows that the Moon is in the way of the targets.
    trials_are_orbits: AbstractClassVar[bool]
    seeks_nearest: AbstractClassVar[bool]  # of the solutions; see `settling`
    # What the plan may try: see its attempts.
    compares_first: AbstractClassVar[bool]
    coarsens: AbstractClassVar[bool]
    short_spans: AbstractClassVar[tuple[float, ...]]
    unjudged_steps: AbstractClassVar[int]

    @property
    @abc.abstractmethod
    def first_region(self) -> Region:
        """The search's, before any step."""

    @abc.abstractmethod
    def origin(self) -> Array:
        """The unknowns of the guess."""

    @abc.abstractmethod
    def no_step(self, rows: int) -> Step:
        """Zeros of the right shapes, for this many rows."""

    @abc.abstractmethod
    def place(self, unknowns: Unknowns, change: Unknowns, mode_basis: ModeBasis) -> Placed:
        """Apply a step."""

    def reach(self, modes: Measured) -> Float[Array, " modes"] | float:
        """How far each mode's frequency can be moved."""
        return float("inf")

    @property
    def holds_main_mode(self) -> Flag:
        """While its gaps close: near a resonance, a chain that is left free slides far from it.

        Only if no other mode has a target, since a small one does not show until they are closed.
        """
        return False

    @property
    def names_refiner(self) -> bool:
        """Its answer is to be measured by that refiner, blended or not."""
        return self.method in REFINERS

    @property
    def may_measure_jointly(self) -> bool:
        return bool(self.signals) and (self.compares_first or not self.names_refiner)

    def on_host(self) -> "Shooting":
        """With NumPy arrays wherever a plain call decides by them."""
        return eqx.tree_at(
            lambda s: (s.guess, s.segments, s.target_set, s.options), self, replace_fn=fetched
        )

    def thinned(self) -> "Shooting | None":
        if self.thin is None:
            return None
        finder = dataclasses.replace(self.finder, window=self.thin[1])
        return dataclasses.replace(self, segments=self.thin[0], finder=finder, thin=None)

    @staticmethod
    def thin_samples(starts: np.ndarray, samples: int) -> int | None:
        """Fewer samples, if solving on those first would save time."""
        return None

    def carried_from(self, other: "Shooting", unknowns: Array) -> Array:
        """The unknowns of this problem, given those of the same one on other samples."""
        return unknowns
