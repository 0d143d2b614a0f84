"""GMS-C: the peaks so far are refined together until they match the transform at chosen bins."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.spectrum.conditions import Rules, linearize
from fddc_jax.spectrum.elimination import invert_block
from fddc_jax.spectrum.hann import MAIN_LOBE
from fddc_jax.spectrum.transform import response

_LONGEST_STEP = 0.5  # bins
_LAST_STEP = 1e-7  # Newton's error after such a step is its square
_MOST_STEPS = 20
_CLOSEST = 0.05  # bins, to another peak or to either end of the spectrum


def choose_rule(spectrum: Array, peak: Array, rule: Rules, earlier: Rules, samples: int) -> Rules:
    """Pick the peak's bin, its larger neighbour, and the better conditioned row there.

    Bins that serve another peak are passed over, as are 0 and N / 2, which have no sine row.
    """
    nearby = jnp.round(peak[0]).astype(int) + jnp.arange(-3, 4)
    taken = jnp.any((nearby[:, None, None] == earlier.bins) & earlier.collocated[:, None], (1, 2))
    free = ~taken & (nearby > 0) & (2 * nearby < samples)
    sizes = jnp.hypot(*spectrum[:, jnp.clip(nearby, 0, samples // 2)])
    main = nearby[jnp.argmin(jnp.where(free, jnp.abs(nearby - peak[0]), jnp.inf))]
    distance = jnp.where(free & (nearby != main), jnp.abs(nearby - main), jnp.inf)
    neighbour = nearby[jnp.argmax(jnp.where(distance == jnp.min(distance), sizes, -1))]
    bins = jnp.stack([main, neighbour])
    usable = (jnp.sum(free) >= 2) & ~rule.pinned
    return rule._replace(collocated=usable, bins=bins, row=_better_row(peak, bins, samples))


def _better_row(peak: Array, bins: Array, samples: int) -> Array:
    """The row whose 3 by 3 Jacobian has the smaller inverse, at unit amplitude."""

    def model(unknowns: Array) -> Array:
        return unknowns[1:] * response(bins.astype(float), unknowns[0], samples)

    unit = jnp.concatenate([peak[:1], peak[1:] / jnp.hypot(peak[1], peak[2])])
    jacobians = jax.jacfwd(model)(unit).reshape(4, 3)[np.array([[0, 1, 2], [0, 1, 3]])]
    norms = jnp.sum(jax.vmap(invert_block)(jacobians) ** 2, axis=(1, 2))
    return jnp.argmin(jnp.nan_to_num(norms, nan=jnp.inf))


def refine_together(
    table: Array, start: Array, rules: Rules, noise: Array, leeway: Array
) -> tuple[Array, Array]:
    """Newton's method on all the conditions. Returns the unknowns, and whether to trust them.

    `noise` is the transform's rounding error, and `leeway` the most that a phasor may change.
    """
    plausible = partial(_plausible, start=start, rules=rules, leeway=leeway, samples=table.size - 1)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        unknowns, _, count = state
        values, inverse, _ = linearize("collocation", table, unknowns, rules)
        step = -jnp.sum(inverse * values, axis=1).reshape(unknowns.shape)
        amplitude = jnp.hypot(unknowns[:, 1], unknowns[:, 2])
        change = jnp.abs(step[:, 0]) * amplitude + jnp.hypot(step[:, 1], step[:, 2])
        settled = jnp.all(change <= _LAST_STEP * amplitude + noise)
        damping = jnp.minimum(1, _LONGEST_STEP / jnp.max(jnp.abs(step[:, 0])))
        return unknowns + damping * step, settled, count + 1

    def moving(state: tuple[Array, ...]) -> Array:
        unknowns, settled, count = state
        return ~settled & (count < _MOST_STEPS) & plausible(unknowns)

    first: tuple[Array, ...] = (start, jnp.array(False), jnp.array(0))
    unknowns, settled, _ = jax.lax.while_loop(moving, advance, first)
    return unknowns, settled & plausible(unknowns)


def _plausible(unknowns: Array, start: Array, rules: Rules, leeway: Array, samples: int) -> Array:
    """No peak has left its lobe or the spectrum, merged with another, or blown up."""
    frequency = unknowns[:, 0]
    stayed = jnp.abs(frequency - start[:, 0]) < MAIN_LOBE
    inside = rules.pinned | (jnp.minimum(frequency, samples / 2 - frequency) > _CLOSEST)
    gaps = jnp.abs(frequency - frequency[:, None])
    apart = jnp.sum((gaps < _CLOSEST) & rules.collocated & rules.collocated[:, None], axis=1) <= 1
    bounded = jnp.max(jnp.abs(unknowns - start)[:, 1:]) < leeway
    return bounded & jnp.all(~rules.found | (stayed & inside & apart))
