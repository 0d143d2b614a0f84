"""Inequalities: `max_amplitude`."""

import jax
import jax.numpy as jnp

from fddc_jax.correction.constraints.base import Constraint, Rows
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.modes import AMPLITUDE, CAP, PHASE, TargetSet
from fddc_jax.correction.options import Options
from fddc_jax.correction.peak_finder import Measured
from fddc_jax.correction.phasors import to_polar, wrap


class AmplitudeCaps(Constraint):
    """Two rows a mode: its size, and the guess's phase for a mode that holds it."""

    def rows(
        self, modes: Measured, target_set: TargetSet, mode_basis: ModeBasis, options: Options
    ) -> Rows:
        now, guess = to_polar(modes.values), to_polar(mode_basis.guess)
        excess = jnp.where(
            target_set.given[:, CAP], now[:, AMPLITUDE] - just_under_caps(target_set, options), 0
        )
        over = (
            target_set.given[:, CAP] & modes.found & (now[:, AMPLITUDE] > target_set.values[:, CAP])
        )
        return Rows(
            residual=jnp.stack([excess, wrap(now[:, PHASE] - guess[:, PHASE])], 1),
            miss=jnp.stack([excess, jnp.zeros_like(excess)], 1),
            tolerance=options.amplitude_tolerance,
            check_tolerance=options.check_frequency_tolerance,
            scale=jnp.stack([guess[:, AMPLITUDE], jnp.ones_like(excess)], 1),
            violated=jnp.stack([over, over & mode_basis.holds & ~target_set.given[:, PHASE]], 1),
            is_angle=jnp.array([False, True]),
            regime=modes.found[:, None],
        )


def just_under_caps(target_set: TargetSet, options: Options) -> jax.Array:
    """Target amplitudes, set so that an answer within tolerance does not exceed its cap."""
    caps = target_set.values[:, CAP]
    under = jnp.maximum(caps - 2 * options.amplitude_tolerance, caps / 2)
    return jnp.where(target_set.given[:, CAP], under, jnp.inf)
