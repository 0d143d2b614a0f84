"""The inverse of the conditions' Jacobian, at a cost set by the peaks found.

LAPACK would factor the empty slots too, and wakes its threads for a matrix that is far too small.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array


def invert_block(block: Array) -> Array:
    """One peak's block. For one column it is 3 by 3, which needs no call out of the loop."""
    if len(block) != 3:
        return jnp.linalg.inv(block)
    cofactors = jnp.cross(jnp.roll(block, -1, axis=0), jnp.roll(block, 1, axis=0))
    return cofactors.T / jnp.sum(cofactors[0] * block[0])


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def invert(matrix: Array, blocks: Array, size: int = 3) -> Array:
    """Gauss-Jordan on square pivots. After the first `blocks` the matrix must be the identity.

    No rows are exchanged, for each leading part is the system of an earlier round, already solved.
    """
    index = jnp.arange(len(matrix))

    def eliminate(block: Array, matrix: Array) -> Array:
        unit = (index == size * block + jnp.arange(size)[:, None]).astype(float)
        in_pivot = index // size == block
        rows = jax.lax.dynamic_slice_in_dim(matrix, size * block, size, axis=0)
        columns = jax.lax.dynamic_slice_in_dim(matrix, size * block, size, axis=1)
        pivot = invert_block(jax.lax.dynamic_slice_in_dim(rows, size * block, size, axis=1))
        rows = jnp.sum(pivot[:, :, None] * jnp.where(in_pivot, unit, rows), axis=1)
        columns = jnp.where(in_pivot[:, None], -unit.T, columns)
        kept = 1.0 - in_pivot
        rows, columns, kept = jax.lax.optimization_barrier((rows, columns, kept))
        rest = matrix * kept * kept[:, None]
        return rest - sum(columns[:, k, None] * rows[k] for k in range(size))

    return jax.lax.fori_loop(0, blocks, eliminate, matrix)


@invert.defjvp
def _tangent(
    size: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    inverse = invert(*primals, size)
    return inverse, -inverse @ tangents[0] @ inverse
