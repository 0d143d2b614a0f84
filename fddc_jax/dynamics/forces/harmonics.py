"""Sums of solid spherical harmonics, with no singularity at the poles.

The derivative of such a sum is another, one degree higher (Cunningham, Celestial Mechanics 2,
1970). So the pull and its gradient are sums too, whose coefficients are found once for a flight.
Lengths are in reference radii. Tables have the order m last, and before it the degree less m.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from fddc_jax.dynamics.series import row

# Rows of a table that are written out. A loop costs XLA's kernels more than the arithmetic of a
# row does, so up to degree 8 there is none. Past that, the code stays the same size.
_ALL_ROWS, _ROWS_A_TURN = 11, 4
_VECTOR = 4  # doubles; a row is padded to whole vectors


class Expansion(NamedTuple):
    """Each table is shaped (rows, cosine or sine, sums, orders)."""

    pull: jax.Array  # x, y, z
    with_gradient: jax.Array  # and then xx, xy, xz, yy, yz


def expand(cosine: jax.Array, sine: jax.Array) -> Expansion:
    """From a potential's fully normalised coefficients, by degree and order."""
    degree = len(cosine) - 1
    k, m = np.indices(cosine.shape)
    potential = jnp.where(k + m <= degree, (cosine - 1j * sine)[np.minimum(k + m, degree), m], 0)
    pull = _derivatives(potential)
    gradient = _derivatives(pull[:2]).reshape(6, degree + 3, -1)  # xx, yx, xy, yy, xz, yz
    both = jnp.concatenate(
        [jnp.pad(pull, [(0, 0), (0, 1), (0, 1)]), gradient[np.r_[0, 2, 4, 3, 5]]]
    )
    return Expansion(_table(pull, _VECTOR), _table(both, 1))  # gradients come in lanes


@jax.custom_jvp
def pull(expansion: Expansion, position: jax.Array) -> jax.Array:
    """The potential's gradient. Lanes, if any, are the last axis of `position`."""
    return _sums(expansion.pull, position)


def _pull_jvp(primals: Any, tangents: Any) -> Any:
    (expansion, position), (expansion_dot, position_dot) = primals, tangents
    sums = _sums(expansion.with_gradient, position)
    change = jnp.zeros_like(position)
    if not isinstance(position_dot, SymbolicZero):
        xx, xy, xz, yy, yz = sums[3:]
        columns = (xx, xy, xz), (xy, yy, yz), (xz, yz, -xx - yy)
        change = sum(jnp.stack(column) * dot for column, dot in zip(columns, position_dot))  # type: ignore[assignment]  # noqa: B905
    if not isinstance(expansion_dot.pull, SymbolicZero):
        change += _sums(expansion_dot.pull, position)
    return sums[:3], change


pull.defjvp(_pull_jvp, symbolic_zeros=True)


def _derivatives(terms: jax.Array) -> jax.Array:
    """Along x, y and z, on a new first axis. Terms are C - iS, and the sum is the real part."""
    k, m = np.indices(terms.shape[-2:])
    n = k + m
    scale = np.sqrt((2 * n + 1) / (2 * n + 3))
    terms = jnp.where(m == 0, terms.real, terms)

    def moved(square: np.ndarray, rows: int, orders: int) -> jax.Array:
        padding = [(0, 0, 0)] * (terms.ndim - 2) + [(rows, 1 - rows, 0), (orders, 1 - orders, 0)]
        return jax.lax.pad(scale * np.sqrt(square) * terms, 0j, padding)

    up = moved((n + m + 1) * (n + m + 2) * (1 + (m == 0)) / 4, 0, 1)
    down = moved((k + 1) * (k + 2) * (1 + (m == 1)) / 4, 2, -1)
    return jnp.stack([down - up, 1j * (down + up), -moved((n + m + 1) * (k + 1), 1, 0)])


def _table(terms: jax.Array, vector: int) -> jax.Array:
    """For `_sums`, whose Legendre polynomials are scaled to save a product in their recursion."""
    rows, orders = terms.shape[1:]
    k, m = np.indices((rows, orders))
    n = k + m
    growth = np.sqrt((4 * n * n - 1) / np.maximum(4 * k * (n + m), 1), where=k > 0, out=1.0 + k)
    sectoral = np.sqrt((2 * m[0] + 1) / np.maximum(2 * m[0], 1) * (1 + (m[0] == 1)))
    terms *= np.cumprod(sectoral) * np.cumprod(np.where(n < rows, growth, 0), axis=0)
    table = jnp.moveaxis(jnp.stack([terms.real, -terms.imag]), 2, 0)
    more_rows = -rows % _ROWS_A_TURN if rows > _ALL_ROWS else 0
    return jnp.pad(table, [(0, more_rows), (0, 0), (0, 0), (0, -orders % vector)])


def _sums(table: jax.Array, position: jax.Array) -> jax.Array:
    """A harmonic is (x + iy)^m times a polynomial, at the point mirrored in the unit sphere."""
    rows, _, count, orders = table.shape
    lanes, spare = position.shape[1:], (1,) * (position.ndim - 1)
    x, y, z = position
    inverse_square = 1 / (x * x + y * y + z * z)
    x, y, z = position * inverse_square
    k, m = np.indices((rows, orders))
    damping = 4 * k * (k + 2 * m) / (4 * (k + m) ** 2 - 1)

    def add_rows(so_far: Any, block: Any) -> Any:
        before, legendre, totals = so_far
        for terms, factor in zip(*block, strict=True):
            totals += terms * legendre
            before, legendre = legendre, (2 * z) * legendre - factor * inverse_square * before
        return before, legendre, totals

    one = jnp.ones((orders, *lanes))
    first = 0 * one, one, jnp.zeros((2 * count, orders, *lanes))
    by_row = table.reshape(rows, -1, orders, *spare), damping.reshape(rows, orders, *spare)
    if rows <= _ALL_ROWS:
        totals = add_rows(first, by_row)[2]
    else:
        blocks = [part.reshape(-1, _ROWS_A_TURN, *part.shape[1:]) for part in by_row]
        totals = jax.lax.fori_loop(
            0,
            len(blocks[0]),
            lambda at, so_far: add_rows(so_far, [row(b, at) for b in blocks]),
            first,
        )[2]
    real, imaginary = _powers(x, y, m[0].reshape(orders, *spare))
    by_order = totals[:count] * real + totals[count:] * imaginary
    # XLA makes vector code of a sum that is written out, and not of a reduction.
    total: Any = sum(jnp.unstack(by_order, axis=1)) if rows <= _ALL_ROWS else by_order.sum(axis=1)
    return jnp.sqrt(inverse_square) * total


def _powers(x: jax.Array, y: jax.Array, exponents: np.ndarray) -> Any:
    """Of x + iy, by repeated squaring."""
    real, imaginary = jnp.where(exponents & 1, x, 1.0), jnp.where(exponents & 1, y, 0.0)
    for bit in range(1, int(exponents.max()).bit_length()):
        x, y = x * x - y * y, 2 * x * y
        a, b = jnp.where(exponents >> bit & 1, x, 1.0), jnp.where(exponents >> bit & 1, y, 0.0)
        real, imaginary = real * a - imaginary * b, real * b + imaginary * a
    return real, imaginary
