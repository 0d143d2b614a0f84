"""The inverse of the conditions' Jacobian, at a cost set by the peaks found.

LAPACK would factor the empty slots too, and wakes its threads for a matrix that is far too small.
"""

import jax
import jax.numpy as jnp
from jax import Array


def invert_block(block: Array) -> Array:
    """The inverse of a 3 by 3 matrix."""
    cofactors = jnp.cross(jnp.roll(block, -1, axis=0), jnp.roll(block, 1, axis=0))
    return cofactors.T / jnp.sum(cofactors[0] * block[0])


@jax.custom_jvp
def invert(matrix: Array, blocks: Array) -> Array:
    """Gauss-Jordan on 3 by 3 pivots. After the first `blocks` the matrix must be the identity.

    No rows are exchanged, for each leading part is the system of an earlier round, already solved.
    """
    index = jnp.arange(len(matrix))

    def eliminate(block: Array, matrix: Array) -> Array:
        unit = (index == 3 * block + jnp.arange(3)[:, None]).astype(float)
        in_pivot = index // 3 == block
        rows = jax.lax.dynamic_slice_in_dim(matrix, 3 * block, 3, axis=0)
        columns = jax.lax.dynamic_slice_in_dim(matrix, 3 * block, 3, axis=1)
        pivot = invert_block(jax.lax.dynamic_slice_in_dim(rows, 3 * block, 3, axis=1))
        rows = jnp.sum(pivot[:, :, None] * jnp.where(in_pivot, unit, rows), axis=1)
        columns = jnp.where(in_pivot[:, None], -unit.T, columns)
        kept = 1.0 - in_pivot
        rows, columns, kept = jax.lax.optimization_barrier((rows, columns, kept))
        rest = matrix * kept * kept[:, None]
        return rest - sum(columns[:, k, None] * rows[k] for k in range(3))

    return jax.lax.fori_loop(0, blocks, eliminate, matrix)


@invert.defjvp
def _tangent(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    inverse = invert(*primals)
    return inverse, -inverse @ tangents[0] @ inverse
