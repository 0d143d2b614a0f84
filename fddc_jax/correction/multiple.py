"""Multiple shooting: every patchpoint is free, and Levenberg-Marquardt damping adapts."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx

from fddc_jax.correction import banded
from fddc_jax.correction.arrays import Flag, Real, Unknowns, host
from fddc_jax.correction.control import xp
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.patchpoints import hop_each
from fddc_jax.correction.peak_finder import Measured
from fddc_jax.correction.shooting import Placed, Shooting
from fddc_jax.correction.stepper import Descent, Linearization, Search, Step, Trial, acceptable
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.flight import slide
from fddc_jax.runtime.compiled import compiled

END_SLIDE = 0.6  # radians of the main phase; on the 9:2 NRHO 0.5 converges and 1 stalls
THIN_FROM = 2**19  # samples: a smaller problem is solved before a second shape could be compiled
THIN_TO = 32  # samples a segment, on average
# What the damping is multiplied by, up to each nonlinearity and past the last.
_NONLINEARITIES, _DAMPING_FACTORS = (0.03, 0.25, 0.5, 1.0), (0.01, 0.1, 0.5, 2.0, 10.0)
_SLOWEST_FALL = 0.5


class Damping(NamedTuple):
    damping: Real
    reach: Real  # the largest root-mean-square move of the patchpoints towards the targets
    # Undoing what the closing of gaps does to the modes is not limited by the reach. The steps
    # then follow a narrow valley, so after a rejected one the damping falls slowly.
    holds_modes: Flag
    least_factor: Real

    @property
    def exhausted(self) -> Flag:
        return self.damping > 1e4

    @property
    def is_small(self) -> Flag:
        """Steps this short are held up by a jump, not by a curve."""
        return self.reach < 1e-4


_FIRST_REGION = Damping(np.float64(1e-2), np.float64(3e-3), host.False_, np.float64(0))


class AdaptiveDamping(Search[Damping]):
    def init(self, y: object, f_info_struct: object) -> Damping:
        return _FIRST_REGION

    def adapt(self, region: Damping, trial: Trial) -> Damping:
        grade = jnp.sum(~(trial.nonlinearity < jnp.array(_NONLINEARITIES)))
        size = trial.length / jnp.sqrt(len(trial.linearization.gaps) + 1)
        grown = jnp.where(grade < 2, jnp.maximum(region.reach, 2 * size), region.reach)
        shrunk = jnp.maximum(jnp.minimum(region.reach, size) / 2, 1e-6)
        factor = jnp.maximum(jnp.array(_DAMPING_FACTORS)[grade], region.least_factor)
        accepted = acceptable(trial.nonlinearity)
        return Damping(
            jnp.maximum(region.damping * factor, 1e-18),
            jnp.where(accepted, grown, shrunk),
            region.holds_modes,
            jnp.where(accepted, region.least_factor**2, region.holds_modes * _SLOWEST_FALL),
        )


class BorderedNewton(Descent):
    def step(self, step_size: Any, state: Linearization) -> tuple[Step, Any]:
        """Close the gaps, and go as far towards the targets as the reach allows."""
        inverse = banded.Bordered.of(state.transitions[:-1], state.jacobian, step_size.damping)
        closing, targeting = inverse.parts(state.rows, state.gaps)
        holding = step_size.holds_modes * (targeting + inverse.free @ state.rows)
        closing, targeting = closing + holding, targeting - holding
        size = jnp.linalg.norm(targeting) / jnp.sqrt(len(state.transitions))
        change = closing + targeting * jnp.minimum(1.0, step_size.reach / (size + 1e-300))
        gaps = state.gaps + inverse.continuity.times(change.reshape(-1, 6, 1))[..., 0]
        return Step(change, gaps, jnp.zeros(()), inverse), optx.RESULTS.successful


class MultipleShooting(Shooting):
    descent: ClassVar = BorderedNewton()
    search: ClassVar = AdaptiveDamping()
    renew_above: ClassVar = 0.003  # secant updates do not mend the transition matrices
    larger_peaks: ClassVar = 47  # unstable orbits have more
    holds: ClassVar = False
    trials_are_orbits: ClassVar = False
    seeks_nearest: ClassVar = True
    compares_first: ClassVar = True  # on a halo, L-NAFF often has no clean peak to follow
    coarsens: ClassVar = False
    short_spans: ClassVar = ()
    unjudged_steps: ClassVar = 0

    @property
    def first_region(self) -> Damping:
        return _FIRST_REGION._replace(holds_modes=self.holds_main_mode)

    @property
    def holds_main_mode(self) -> Flag:
        targeted = self.target_set.targeted
        return xp.any(targeted) & xp.all(~targeted | (self.target_set.rank == 1))

    def origin(self) -> jax.Array:
        return self.guess

    def no_step(self, rows: int) -> Step:
        count = len(self.guess)
        inverse = banded.Bordered.blank(count, rows)
        return Step(host.zeros(6 * count), host.zeros((count - 1, 6)), host.zeros(()), inverse)

    def place(self, unknowns: Unknowns, change: Unknowns, mode_basis: ModeBasis) -> Placed:
        states = _moved(self.model, self.segments.patch_times, unknowns, change)
        return Placed(states, states, host.eye(6))

    def reach(self, modes: Measured) -> jax.Array:
        """With its times fixed, a chain changes its main frequency only by sliding its ends."""
        return xp.where(modes.found & modes.largest, 2 * END_SLIDE / self.segments.span, xp.inf)

    @staticmethod
    def thin_samples(starts: np.ndarray, samples: int) -> int | None:
        """The gaps do not depend on the samples at all, and slow modes hardly do."""
        shortest = np.diff(starts, append=samples).min()
        for stride in (32, 16, 8, 4) if samples >= THIN_FROM else ():
            if shortest > 2 * stride and samples // stride >= THIN_TO * len(starts):
                return samples // stride
        return None

    def carried_from(self, other: Shooting, unknowns: jax.Array) -> jax.Array:
        times = other.segments.patch_times
        return hop_each(self.model, times, unknowns, self.segments.patch_times - times)


@compiled
def _moved(model: Model, times: jax.Array, states: jax.Array, change: jax.Array) -> jax.Array:
    """Take the along-track part of each step by following the flow, which is not straight."""

    def one(time: jax.Array, state: jax.Array, change: jax.Array) -> jax.Array:
        drift = jax.jvp(model.to_rotating, (time, state), (1.0, model.vector_field(time, state)))
        along = jax.jvp(lambda at: model.from_rotating(time, at), drift[:1], drift[1:])[1]
        lead = jnp.sum(along * change) / (jnp.sum(along**2) + 1e-12)
        slid = slide(model, time, state + change - lead * along, lead, 4)
        return jnp.where(jnp.abs(lead) > 1e-8, slid, state + change)

    return jax.vmap(one)(times, states, change.reshape(-1, 6))
