"""GMS-C: the peaks so far are refined together until they match the transform at chosen bins."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.hann import MAIN_LOBE
from fddc_jax.spectrum.refiners.base import Located, Rules, amplitude_of, linearize, rounding_level
from fddc_jax.spectrum.refiners.naff import LAST_STEP, LONGEST_STEP, Naff, climb
from fddc_jax.spectrum.residual import exchange
from fddc_jax.spectrum.response import response
from fddc_jax.spectrum.transform import Transform
from fddc_jax.spectrum.window import Window

_MOST_STEPS = 20
_CLOSEST = 0.05  # bins, to another peak or to either end of the spectrum


class Collocation(Naff):
    """A peak for which collocation has no solution keeps L-NAFF's conditions."""

    def probes(self, frequency: Array, rule: Rules) -> Array:
        return jnp.where(rule.collocated[..., None], rule.bins, frequency[..., None])

    def conditions(self, peak: Array, rule: Rules, residual: Array, shape: Array) -> Array:
        """The peak matches the transform at its bin, and in one row at the neighbour."""
        beside = (peak[1:] * shape[1, 0] - residual[1, 0])[rule.row]
        last = np.arange(len(peak)) == len(peak) - 1
        naff = super().conditions(peak, rule, residual, shape)
        return jnp.where(rule.collocated & last, beside, naff)

    def add_peak(
        self, transform: Transform, located: Located, slot: Array, start: Array, distinct: Array
    ) -> Located:
        peak, rule = climb(transform, located.unknowns, slot, start, distinct)
        rule = _choose_rule(transform.window, located, peak, rule)
        guess, rules = located.insert(slot, peak, rule)
        # A close pair comes apart by a large change. A bump of noise must not split a peak in two.
        leeway = jnp.where(distinct, 4 * jnp.max(jnp.abs(guess[:, 1:])), amplitude_of(peak))
        worth_it = rule.collocated & (amplitude_of(peak) > rounding_level(located.unknowns))
        refined, solved = self._refine(transform, guess, rules, worth_it * leeway)
        unknowns = jnp.where(solved, refined, guess)
        collocated = jnp.where(solved, rules.collocated, located.rules.collocated)
        leftover = exchange(
            located.leftover, located.unknowns, unknowns, slot + 1, transform.window
        )
        return Located(unknowns, rules._replace(collocated=collocated), leftover)

    def _refine(
        self, transform: Transform, guess: Array, rules: Rules, leeway: Array
    ) -> tuple[Array, Array]:
        """Newton's method on all the conditions. Returns the unknowns, and whether to trust them.

        No phasor may change by as much as `leeway`.
        """

        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            unknowns, _, steps_left = state
            readings = transform.read(self.probes(unknowns[:, 0], rules), 3)
            values, inverse, *_ = linearize(self, transform.window, readings, unknowns, rules)
            step = -jnp.sum(inverse * values, axis=1).reshape(unknowns.shape)
            amplitude = amplitude_of(unknowns)
            change = jnp.abs(step[:, 0]) * amplitude + amplitude_of(step)
            settled = jnp.all(change <= LAST_STEP * amplitude + transform.rounding)
            unknowns += step * jnp.minimum(1, LONGEST_STEP / jnp.max(jnp.abs(step[:, 0])))
            plausible = _plausible(unknowns, guess, rules, leeway, transform.window.top)
            return unknowns, settled & plausible, (~settled & plausible) * (steps_left - 1)

        first: tuple[Array, ...] = (guess, jnp.array(False), (leeway > 0) * _MOST_STEPS)
        unknowns, solved, _ = jax.lax.while_loop(lambda state: state[2] > 0, advance, first)
        return unknowns, solved


def _choose_rule(window: Window, located: Located, peak: Array, rule: Rules) -> Rules:
    """Pick the peak's bin, its larger neighbour, and the better conditioned row there.

    Bins that serve another peak are passed over, as are the two ends, which have no sine row.
    """
    nearby, earlier = jnp.rint(peak[0]).astype(int) + np.arange(-3, 4), located.rules
    taken = jnp.any((nearby[:, None, None] == earlier.bins) & earlier.collocated[:, None], (1, 2))
    free = ~taken & (nearby > 0) & (nearby < window.top)
    sizes = jnp.sum(jnp.take(located.leftover, nearby, axis=1, mode="clip") ** 2, axis=0)
    main = nearby[0] + jnp.argmin(jnp.where(free, jnp.abs(nearby - peak[0]), jnp.inf))
    distance = jnp.where(free & (nearby != main), jnp.abs(nearby - main), jnp.inf)
    neighbour = nearby[0] + jnp.argmax(jnp.where(distance == jnp.min(distance), sizes, -1))
    bins = jnp.stack([main, neighbour])
    usable = rule.found & (jnp.sum(free) >= 2) & ~rule.pinned
    return rule._replace(collocated=usable, bins=bins, row=_better_row(window, peak, bins))


def _better_row(window: Window, peak: Array, bins: Array) -> Array:
    """The row that gives the peak's own Jacobian the smaller inverse, at unit amplitude."""
    # The response is symmetric in its two frequencies, so this slope is by the peak's.
    (main, main_slope), (beside, slope) = response(window, peak[0], bins.astype(float), 2)
    unit = peak[1:] / amplitude_of(peak)
    drag, ratio = unit * main_slope / main, beside / main
    pivot = unit * slope - beside * drag
    # The inverse's squared norm, less a term that is the same for every row.
    norms = (1 + jnp.sum(drag**2)) * (1 + ratio**2) / pivot**2 + 2 * drag * ratio / (pivot * main)
    return jnp.argmin(jnp.where(jnp.isnan(norms), jnp.inf, norms))


def _plausible(unknowns: Array, guess: Array, rules: Rules, leeway: Array, top: Array) -> Array:
    """No peak has left its lobe or the spectrum, merged with another, or blown up."""
    frequency = unknowns[:, 0]
    stayed = jnp.abs(frequency - guess[:, 0]) < MAIN_LOBE
    inside = rules.pinned | (jnp.minimum(frequency, top - frequency) > _CLOSEST)
    gaps = jnp.abs(frequency - frequency[:, None])
    apart = jnp.sum((gaps < _CLOSEST) & rules.collocated & rules.collocated[:, None], axis=1) <= 1
    bounded = jnp.max(jnp.abs(unknowns - guess)[:, 1:]) < leeway
    return bounded & jnp.all(~rules.found | (stayed & inside & apart))
