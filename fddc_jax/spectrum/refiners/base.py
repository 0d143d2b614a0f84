"""What a refiner says, and the linear system that follows from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.elimination import invert
from fddc_jax.spectrum.response import combine, leakages
from fddc_jax.spectrum.transform import EPSILON, Transform
from fddc_jax.spectrum.window import Window


class Rules(NamedTuple):
    """Which conditions hold for each peak. With none of the switches on, they are L-NAFF's."""

    found: Array
    near_edge: Array  # its own mirror image and the mean are allowed for
    pinned: Array  # no maximum was in reach, so the frequency is held
    collocated: Array  # GMS-C, with the next two fields
    bins: Array  # the peak's bin and its neighbour
    row: Array  # at the neighbour: even for a cosine row, odd for a sine row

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
    leftover: Array  # (rows, bins): the residual's transform

    @staticmethod
    def none(window: Window, capacity: int, spectrum: Any) -> "Located":
        off, bins = jnp.zeros(capacity, bool), jnp.zeros((capacity, 2), int)
        rules = Rules(off, off, off, off, bins, jnp.zeros(capacity, int))
        return Located(jnp.zeros((capacity, 1 + window.mirror.size)), rules, spectrum)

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
        unit phasor. Their axes are the probe, (value, slope) and the row.
        """

    @abstractmethod
    def add_peak(
        self, transform: Transform, located: Located, slot: Array, start: Array, distinct: Array
    ) -> Located:
        """Fill an empty slot with the peak near `start`, or leave it empty if that is 0.

        `distinct` says that the peak is far taller than noise.
        """


class Linearized(NamedTuple):
    values: Array  # of all the conditions
    inverse: Array  # of their Jacobian to the unknowns; zero for empty slots
    to_readings: Array  # each peak's partials to the signal's transform at its own probes
    shape: Array  # what each row of each peak reads at its first probe, at unit phasor

    def by_readings(self, by_unknowns: Array) -> Array:
        """From derivatives by the solved unknowns, a row for each, to those by the readings."""
        by_conditions = -by_unknowns.reshape(len(by_unknowns), -1) @ self.inverse
        return jnp.sum(by_conditions.reshape(*by_unknowns.shape, 1, 1, 1) * self.to_readings, 2)


def linearize(
    refiner: Refiner, window: Window, readings: Array, unknowns: Array, rules: Rules
) -> Linearized:
    """`readings` are the signal's at every peak's probes, with two derivatives.

    Peaks meet only in the residual, so the chain rule is applied by hand: differentiating all the
    conditions by all the unknowns would cost the cube of their number.
    """
    # Axes: peak j, its condition c and probe p, the order o of a derivative, peak k, and row r.
    frequency, own = unknowns[:, 0], np.eye(len(unknowns))
    probes, moves = jax.jvp(lambda f: refiner.probes(f, rules), [frequency], [np.ones(len(own))])
    direct, mirror, of_trend, into = leakages(window, probes[..., None], frequency, 3)
    shapes = combine(window, direct, mirror, of_trend, into)
    drifts = combine(
        window, -direct[..., 1:, :], mirror[..., 1:, :], of_trend[..., :2, :], into[:, 1:]
    )
    subtracted = rules.subtracted[..., None].astype(float)
    taken = subtracted * unknowns[:, 1:]
    residual = readings - jnp.sum(shapes * taken[:, None, :, None], axis=2)
    shape = jnp.sum(shapes * own[:, None, :, None, None], axis=2)

    def partials(peak: Array, rule: Rules, *local: Array) -> tuple[Array, ...]:
        values, pull_back = jax.vjp(lambda u, *at: refiner.conditions(u, rule, *at), peak, *local)
        return values, *jax.vmap(pull_back)(np.eye(len(peak)))

    peaks = jnp.where(rules.found[:, None], unknowns, 1)  # a stand-in keeps empty slots finite
    values, to_peak, to_residual, to_shape = jax.vmap(partials)(
        peaks, rules, residual[:, :, :2], shape[:, :, :2]
    )
    along = to_residual * residual[:, None, :, 1:] + to_shape * shape[:, None, :, 1:]
    to_peak += (
        np.eye(1, peaks.shape[1])
        * jnp.sum(along * moves[:, None, :, None, None], (2, 3, 4))[..., None]
    )
    to_frequency = _contract(to_shape, drifts) * own[:, None, :, None]
    to_frequency -= _contract(to_residual, drifts) * taken[:, None]
    to_phasor = -_contract(to_residual, shapes[..., :2, :]) * subtracted[:, None]
    jacobian = jnp.concatenate([jnp.sum(to_frequency, -1, keepdims=True), to_phasor], axis=-1)
    jacobian += to_peak[:, :, None] * own[:, None, :, None]

    found = jnp.repeat(rules.found, peaks.shape[1])
    jacobian = jnp.where(found[:, None], jacobian.reshape(found.size, -1), jnp.eye(found.size))
    inverse = invert(jacobian, jnp.sum(rules.found), peaks.shape[1])
    return Linearized(values.ravel(), inverse * found, to_residual, shape[:, 0, 0])


def _contract(partials: Array, shapes: Array) -> Array:
    """From the axes jcpor and jpkor to jckr."""
    return jnp.sum(partials[:, :, :, None] * shapes[:, None], axis=(2, 4))


def amplitude_of(unknowns: Array) -> Array:
    return jnp.sqrt(jnp.sum(unknowns[..., 1:] ** 2, axis=-1))


def rounding_level(unknowns: Array, mean: Array | float = 0.0) -> Array:
    """The largest false peak that rounding makes: mostly that of the angles f t, which are huge."""
    return EPSILON * (jnp.sum(amplitude_of(unknowns) * (2 * unknowns[:, 0] + 32)) + jnp.abs(mean))
