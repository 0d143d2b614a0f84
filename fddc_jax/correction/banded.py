"""Minimum-norm solutions of the continuity equations, in time linear in the patchpoints.

The Jacobian J has a transition matrix on its block diagonal and minus the identity beside it.
J J^T + damping is factored by QR of J^T, never formed: over thousands of segments its condition
number passes 1e13, and forming it would lose the slow along-track modes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from fddc_jax.correction.arrays import Real, host


class Continuity(NamedTuple):
    """J, and the block bidiagonal R with R^T R = J J^T + damping."""

    transitions: Float[Array, "gaps 6 6"]
    damping: Real
    inverse_diagonal: Float[Array, "gaps 6 6"]
    upper: Float[Array, "gaps 6 6"]

    def times(self, changes: jax.Array) -> jax.Array:
        """J x, for columns x shaped (patchpoints, 6, columns)."""
        return _product(self.transitions, changes[:-1]) - changes[1:]

    def transposed_times(self, multipliers: jax.Array) -> jax.Array:
        zero = jnp.zeros_like(multipliers[:1])
        pulled = _product(self.transitions.mT, multipliers)
        return jnp.concatenate([pulled, zero]) - jnp.concatenate([zero, multipliers])

    def solve(self, right: jax.Array) -> jax.Array:
        """y with (J J^T + damping) y = right, refined once."""

        def refine(y: jax.Array, _: None) -> tuple[jax.Array, None]:
            left = self.times(self.transposed_times(y)) + self.damping * y
            return y + self._substitute(right - left), None

        return jax.lax.scan(refine, jnp.zeros_like(right), length=2)[0]

    def _substitute(self, right: jax.Array) -> jax.Array:
        def forward(carried: jax.Array, row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            inverse, upper, value = row
            solved = inverse.T @ (value - carried)
            return upper.T @ solved, solved

        def backward(
            following: jax.Array, row: tuple[jax.Array, ...]
        ) -> tuple[jax.Array, jax.Array]:
            inverse, upper, value = row
            solved = inverse @ (value - upper @ following)
            return solved, solved

        zero, factor = jnp.zeros_like(right[0]), (self.inverse_diagonal, self.upper)
        halfway = jax.lax.scan(forward, zero, (*factor, right))[1]
        return jax.lax.scan(backward, zero, (*factor, halfway), reverse=True)[1]


class Bordered(NamedTuple):
    """The damped system, with the constraints' rows eliminated through their Schur complement."""

    continuity: Continuity
    border: Float[Array, "rows unknowns"]  # those rows
    free: Float[Array, "unknowns rows"]  # steps that move one row each and keep the gaps

    @staticmethod
    def of(transitions: jax.Array, border: jax.Array, damping: jax.Array) -> "Bordered":
        continuity, sizes = factor(transitions, damping), jnp.linalg.norm(border, axis=1)
        used, sizes = sizes > 0, jnp.where(sizes > 0, sizes, 1.0)
        columns = (border.T / sizes).reshape(len(transitions) + 1, 6, len(border))
        multipliers = continuity.solve(continuity.times(columns))
        across = (columns - continuity.transposed_times(multipliers)).reshape(border.T.shape)
        multipliers = multipliers.reshape(6 * len(transitions), len(border))
        # A sum of squares, so it stays positive however nearly a row depends on the gaps.
        schur = across.T @ across + damping * multipliers.T @ multipliers
        schur += jnp.diag(jnp.where(used, 1e-14, 1.0))
        return Bordered(continuity, border, jnp.linalg.solve(schur, across.T).T / sizes)

    @staticmethod
    def blank(patchpoints: int, rows: int) -> "Bordered":
        blocks, border = host.zeros((patchpoints - 1, 6, 6)), host.zeros((rows, 6 * patchpoints))
        return Bordered(Continuity(blocks, host.zeros(()), blocks, blocks), border, border.T)

    def parts(self, rows: jax.Array, gaps: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The step that closes the gaps, and the one that then mends the rows."""
        closing = -self.continuity.transposed_times(self.continuity.solve(gaps[..., None])).ravel()
        return closing, -self.free @ (rows + self.border @ closing)

    def correction(self, rows: jax.Array, gaps: jax.Array) -> jax.Array:
        return jnp.add(*self.parts(rows, gaps))


def factor(transitions: jax.Array, damping: jax.Array) -> Continuity:
    eye, zero = jnp.eye(6), jnp.zeros((6, 6))

    def eliminate(
        carried: jax.Array, following: jax.Array
    ) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        rows = jnp.block([[carried, zero], [-eye, following.T], [jnp.sqrt(damping) * eye, zero]])
        triangle = jnp.linalg.qr(rows, mode="r")
        return triangle[6:, 6:], (triangle[:6, :6], triangle[:6, 6:])

    following = jnp.concatenate([transitions[1:], zero[None]])
    diagonal, upper = jax.lax.scan(eliminate, transitions[0].T, following)[1]
    return Continuity(transitions, damping, jnp.linalg.inv(diagonal), upper)


def _product(matrices: jax.Array, columns: jax.Array) -> jax.Array:
    return jnp.sum(matrices[..., None] * columns[:, None], axis=2)
