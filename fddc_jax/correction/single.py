"""Single shooting: seven redundant coordinates about the guess, and a trust region in them."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, Float

from fddc_jax.correction.arrays import Flag, Real, Unknowns, host
from fddc_jax.correction.chart import UNKNOWNS, charted
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.shooting import Placed, Shooting
from fddc_jax.correction.stepper import Descent, Linearization, Search, Step, Trial, acceptable

RANK_TOLERANCE = 1e-9  # rows more nearly dependent than this count as one
_TARGET_NONLINEARITY = 0.3  # it grows in proportion to the step


class Radius(NamedTuple):
    radius: Real

    @property
    def exhausted(self) -> Flag:
        return self.radius < 1e-5

    @property
    def is_small(self) -> Flag:
        """Distant targets would take hundreds of such steps."""
        return self.radius < 3e-3


_FIRST_REGION = Radius(np.float64(0.2))


class TrustRegion(Search[Radius]):
    def init(self, y: Step, f_info_struct: object) -> Radius:
        return _FIRST_REGION

    def adapt(self, region: Radius, trial: Trial) -> Radius:
        growth = _TARGET_NONLINEARITY / (trial.nonlinearity + 1e-300)
        fitting = trial.length * jnp.clip(growth, 0.25, 3.0)
        grown = jnp.clip(
            jnp.where(growth > 1, jnp.maximum(region.radius, fitting), fitting), 1e-4, 0.5
        )
        return Radius(jnp.where(acceptable(trial.nonlinearity), grown, 0.35 * trial.length))


class SliceInverse(NamedTuple):
    """Its steps stay in the slice that the guess's own minimum-norm steps span."""

    matrix: Float[Array, "unknowns rows"]

    @staticmethod
    def of(jacobian: jax.Array, first_jacobian: jax.Array) -> "SliceInverse":
        _, weights, directions = jnp.linalg.svd(unit_rows(first_jacobian)[0], full_matrices=False)
        basis = directions.T * (weights > RANK_TOLERANCE)
        rows, sizes = unit_rows(jacobian)
        return SliceInverse(basis @ jnp.linalg.pinv(rows @ basis, rtol=RANK_TOLERANCE) / sizes)

    def correction(self, rows: jax.Array, gaps: jax.Array | None = None) -> jax.Array:
        return -self.matrix @ rows


class SliceNewton(Descent):
    def step(self, step_size: Any, state: Linearization) -> tuple[Step, Any]:
        """Newton's step, towards targets that are staged just near enough to fit the region."""
        inverse = SliceInverse.of(state.jacobian, state.first_jacobian)
        newton = inverse.correction(state.rows)
        change = newton * jnp.minimum(1.0, step_size.radius / (jnp.linalg.norm(newton) + 1e-300))
        return Step(change, state.gaps, jnp.sum(change**2), inverse), optx.RESULTS.successful


def unit_rows(jacobian: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The rows scaled to unit length, and their lengths."""
    squares = jnp.sum(jacobian**2, axis=1)
    sizes = jnp.sqrt(jnp.where(squares > 0, squares, 1.0))
    return jacobian / sizes[:, None], sizes


class SingleShooting(Shooting):
    descent: ClassVar = SliceNewton()
    search: ClassVar = TrustRegion()
    renew_above: ClassVar = _TARGET_NONLINEARITY / 2
    larger_peaks: ClassVar = 31
    holds: ClassVar = True
    trials_are_orbits: ClassVar = True
    seeks_nearest: ClassVar = False
    compares_first: ClassVar = False
    coarsens: ClassVar = True
    short_spans: ClassVar = (1 / 8, 1 / 24, 1 / 3)
    unjudged_steps: ClassVar = 4

    @property
    def first_region(self) -> Radius:
        return _FIRST_REGION

    def origin(self) -> Array:
        return host.zeros(UNKNOWNS)

    def no_step(self, rows: int) -> Step:
        inverse = SliceInverse(host.zeros((UNKNOWNS, rows)))
        return Step(self.origin(), host.zeros((0, 6)), host.zeros(()), inverse)

    def place(self, unknowns: Unknowns, change: Unknowns, mode_basis: ModeBasis) -> Placed:
        return charted(self.model, self.guess[0], self.target_set, mode_basis, unknowns + change)
