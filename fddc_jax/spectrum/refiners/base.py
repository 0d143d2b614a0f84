"""What a refiner says, and the linear system that follows from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.elimination import invert
from fddc_jax.spectrum.response import response
from fddc_jax.spectrum.sums import Sums
from fddc_jax.spectrum.table import EPSILON, Table
from fddc_jax.spectrum.window import Window


class Rules(NamedTuple):
    """Which conditions hold for each peak. With none of the switches on, they are L-NAFF's."""

    found: Array
    near_edge: Array  # its own mirror image and the mean are allowed for
    pinned: Array  # no maximum was in reach, so the frequency is held
    collocated: Array  # GMS-C, with the next two fields
    bins: Array  # the peak's bin and its neighbour
    row: Array  # at the neighbour: 0 for the cosine row, 1 for the sine row

    @property
    def subtracted(self) -> Array:
        """Row j marks the peaks that are taken out of the signal when peak j is measured."""
        slots = jnp.arange(self.found.size)
        together = self.collocated & self.collocated[:, None] & (slots != slots[:, None])
        return self.found & ((slots < slots[:, None]) | together)


class Located(NamedTuple):
    """Peaks in the order of extraction. Slots not found hold zeros."""

    unknowns: Array  # a row for each: frequency in bins, and phasor at mid-span
    rules: Rules
    leftover: Array  # (2, bins): the residual's transform

    @staticmethod
    def none(table: Table, capacity: int) -> "Located":
        off, bins = jnp.zeros(capacity, bool), jnp.zeros((capacity, 2), int)
        rules = Rules(off, off, off, off, bins, jnp.zeros(capacity, int))
        return Located(jnp.zeros((capacity, 3)), rules, table.at_bins)

    def insert(self, slot: Array, peak: Array, rule: Rules) -> tuple[Array, Rules]:
        """The unknowns and the rules, with one slot filled."""
        own = jnp.arange(len(self.unknowns)) == slot
        return jax.tree.map(
            lambda old, new: jnp.where(own.reshape(-1, *[1] * new.ndim), new, old),
            (self.unknowns, self.rules),
            (peak, rule),
        )


@dataclass(frozen=True)
class Refiner(ABC):
    """The conditions that a peak satisfies, and a way to meet them. Derivatives follow."""

    @abstractmethod
    def probes(self, frequency: Array, rule: Rules) -> Array:
        """The frequencies at which a peak's conditions read the transform, on a new last axis."""

    @abstractmethod
    def conditions(self, peak: Array, rule: Rules, residual: Array, shape: Array) -> Array:
        """As many numbers as the peak has unknowns, all zero at the solution.

        `residual` is the transform without the subtracted peaks, and `shape` is the peak's own at
        unit phasor. Their axes are the probe, (value, slope) and (real, imaginary).
        """

    @abstractmethod
    def add_peak(
        self, table: Table, located: Located, slot: Array, start: Array, distinct: Array
    ) -> Located:
        """Fill an empty slot with the peak near `start`, or leave it empty if that is 0.

        `distinct` says that the peak is far taller than noise.
        """


class Linearized(NamedTuple):
    values: Array  # of all the conditions
    inverse: Array  # of their Jacobian to the unknowns
    to_readings: Array  # each peak's partials to the signal's transform at its own probes


def linearize(refiner: Refiner, signal: Table | Sums, unknowns: Array, rules: Rules) -> Linearized:
    def rows(slot: Array, probes: Array, readings: Array, subtract: Array, rule: Rules) -> Any:
        def conditions(unknowns: Array, read: Array) -> Array:
            at = refiner.probes(unknowns[slot, 0], rule)
            read += readings[:, 1:] * (at - probes)[:, None, None]  # as the probes move
            residual, shape = _without(signal.window, read, at, unknowns, subtract, slot)
            return refiner.conditions(unknowns[slot], rule, residual, shape)

        values, pull_back = jax.vjp(conditions, unknowns, readings[:, :2])
        return values, *jax.vmap(pull_back)(np.eye(len(values)))

    def no_rows(slot: Array, probes: Array, readings: Array, *_: Any) -> Any:
        shapes = (), unknowns.shape, readings[:, :2].shape
        return tuple(jnp.zeros((unknowns.shape[1], *shape)) for shape in shapes)

    # A loop, not a vmap: empty slots then cost nothing.
    probes = refiner.probes(unknowns[:, 0], rules)
    values, to_unknowns, to_readings = jax.lax.map(
        lambda peak: jax.lax.cond(peak[-1].found, rows, no_rows, *peak),
        (jnp.arange(len(unknowns)), probes, signal.read(probes, 3), rules.subtracted, rules),
    )
    jacobian = to_unknowns.reshape(unknowns.size, -1) + jnp.diag(jnp.repeat(~rules.found, 3))
    return Linearized(values.ravel(), invert(jacobian, jnp.sum(rules.found)), to_readings)


def _without(
    window: Window, read: Array, at: Array, unknowns: Array, subtract: Array, slot: Array
) -> tuple[Array, Array]:
    shapes = response(window, at[:, None], unknowns[:, 0], 2)
    others = jnp.sum(shapes * (unknowns[:, 1:] * subtract[:, None])[:, None], axis=1)
    return read - others, shapes[:, slot]


def amplitude_of(unknowns: Array) -> Array:
    return jnp.sqrt(jnp.sum(unknowns[..., 1:] ** 2, axis=-1))


def rounding_level(unknowns: Array, mean: Array | float = 0.0) -> Array:
    """The largest false peak that rounding makes: mostly that of the angles f t, which are huge."""
    return EPSILON * (jnp.sum(amplitude_of(unknowns) * (2 * unknowns[:, 0] + 32)) + jnp.abs(mean))
