"""Sums of solid spherical harmonics, with no singularity at the poles.

The derivative of such a sum is another, one degree higher (Cunningham, Celestial Mechanics 2,
1970). So the pull and its gradient are sums too, whose coefficients are found once for a flight.
Lengths are in reference radii. Terms are indexed by k, the degree less the order, and the order m.
"""

import functools
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from fddc_jax.dynamics.forces.force import Vector, add_up, dot
from fddc_jax.dynamics.series import row
from fddc_jax.runtime.steering import settled

# Up to degree 8 every term is written out: a loop costs XLA's kernels more than a row does. Past
# that, loops cover the triangle of terms in a few ever narrower bands, and the code stops growing.
_MOST_ROWS_WRITTEN_OUT, _BANDS, _ROWS_A_TURN = 11, 4, 6
_VECTOR = 4  # doubles; a band is a whole number of vectors wide

Coefficients = Array | list[Array]  # whole for a small field, and in bands for a large one
_Sums = Float[Array, " sums *lanes"]
_Three = tuple[Array, Array, Array]
_Index = TypeVar("_Index", float, np.ndarray)


class Expansion(NamedTuple):
    """Coefficients, as `_table` lays them out."""

    pull: Coefficients  # x, y, z
    with_gradient: Coefficients  # and then xx, xy, xz, yy, yz
    alone: Array | None  # a small field's `pull`, padded for one spacecraft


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
    is_small = degree + 3 <= _MOST_ROWS_WRITTEN_OUT
    table = _table(pull, is_small)
    alone = None if isinstance(table, list) else jnp.pad(table, [(0, 0)] * 3 + [(0, _VECTOR - 3)])
    return Expansion(table, _table(both, is_small), alone)


@jax.custom_jvp
def pull(expansion: Expansion, position: jax.Array) -> jax.Array:
    """The potential's gradient. Lanes, if any, are the last axis of `position`."""
    if position.ndim > 1 or expansion.alone is None:
        return _sums(expansion.pull, position)
    # With a fourth sum, and nothing fused into them, they fill one vector.
    return settled(_sums(expansion.alone, settled(position)))[:3]


def _pull_jvp(
    primals: tuple[Expansion, Vector], tangents: tuple[Expansion, Vector]
) -> tuple[Vector, Vector]:
    (expansion, position), (expansion_dot, position_dot) = primals, tangents
    sums = _sums(expansion.with_gradient, position)
    change = jnp.zeros_like(position)
    if not isinstance(position_dot, SymbolicZero):
        xx, xy, xz, yy, yz = sums[3:]
        columns = (xx, xy, xz), (xy, yy, yz), (xz, yz, -xx - yy)
        change = add_up(jnp.stack(c) * d for c, d in zip(columns, position_dot, strict=True))
    if not isinstance(jax.tree.leaves(expansion_dot.pull)[0], SymbolicZero):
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


def _table(terms: jax.Array, is_small: bool) -> Coefficients:
    """For `_sums`, whose Legendre polynomials are scaled to save a product in their recursion."""
    rows, orders = terms.shape[1:]
    k, m = np.indices((rows, orders))
    n = k + m
    growth = np.sqrt((4 * n * n - 1) / np.maximum(4 * k * (n + m), 1), where=k > 0, out=1.0 + k)
    sectoral = np.sqrt((2 * m[0] + 1) / np.maximum(2 * m[0], 1) * (1 + (m[0] == 1)))
    terms *= np.cumprod(sectoral) * np.cumprod(np.where(n < rows, growth, 0), axis=0)
    table = jnp.stack([terms.real, -terms.imag])  # (cosine or sine, sums, rows, orders)
    if is_small:
        return table.transpose(3, 2, 0, 1)
    turns = np.array_split(np.arange(-(-rows // _ROWS_A_TURN)), _BANDS)
    table = jnp.pad(table, [(0, 0), (0, 0), (0, _ROWS_A_TURN), (0, _VECTOR)]).transpose(2, 0, 1, 3)
    bands = []
    for first, end in ((t[0] * _ROWS_A_TURN, (t[-1] + 1) * _ROWS_A_TURN) for t in turns if len(t)):
        band = table[first:end, ..., : -(-min(orders, rows - first) // _VECTOR) * _VECTOR]
        bands.append(band.reshape(-1, _ROWS_A_TURN, *band.shape[1:]))
    return bands


@jax.jit
def _sums(table: Coefficients, position: jax.Array) -> jax.Array:
    """A harmonic is (x + iy)^m times a polynomial, at the point mirrored in the unit sphere."""
    inverse_square = 1 / dot(position, position)
    table = jax.tree.map(lambda part: part.reshape(*part.shape, *[1] * inverse_square.ndim), table)
    x, y, z = position * inverse_square
    scale, point = jnp.sqrt(inverse_square), (x, y, 2 * z, inverse_square)
    if isinstance(table, list):
        return scale * _in_bands(table, *point)
    return scale * _written_out(table, *point)


def _damping(k: _Index, m: _Index) -> _Index:
    """The polynomial k + 1 is 2 z times polynomial k, less this and r^2 times the one before."""
    return 4 * k * (k + 2 * m) / (4 * (k + m) ** 2 - 1)


def _written_out(table: jax.Array, x: Array, y: Array, twice_z: Array, square: Array) -> _Sums:
    real: Array | float = 1.0  # of (x + iy)^m
    imaginary: Array | float = 0.0
    before: Array | float
    orders = []
    for m, column in enumerate(table):
        before, legendre = 1.0, twice_z
        first, *rest = column[: len(column) - m]
        cosines, sines = first
        for k, (cosine, sine) in enumerate(rest, 1):
            cosines, sines = cosines + cosine * legendre, sines + sine * legendre
            before, legendre = legendre, twice_z * legendre - _damping(k, m) * square * before
        orders.append(cosines * real + sines * imaginary)
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x
    return add_up(orders)


def _in_bands(bands: list[jax.Array], x: Array, y: Array, twice_z: Array, square: Array) -> _Sums:
    sums, orders, *spare = bands[0].shape[3:]
    powers = _powers(x, y, np.arange(orders).reshape(orders, *spare))

    def add_rows(band: jax.Array, damping: np.ndarray, turn: jax.Array, so_far: _Three) -> _Three:
        (before, legendre, totals), cosines, sines = so_far, 0, 0
        for (cosine, sine), factor in zip(row(band, turn), row(damping, turn), strict=True):
            cosines, sines = cosines + cosine * legendre, sines + sine * legendre
            before, legendre = legendre, twice_z * legendre - factor * square * before
        real, imaginary = (power[: len(legendre)] for power in powers)
        return before, legendre, totals + cosines * real + sines * imaginary

    before, legendre, total, first = 0 * powers[0], jnp.ones_like(powers[0]), 0, 0
    for band in bands:
        turns, rows, _, _, width = band.shape[:5]
        k, m = np.indices((turns * rows, width))
        step = functools.partial(
            add_rows, band, _damping(first + k, m).reshape(turns, rows, width, *spare)
        )
        start = before[:width], legendre[:width], jnp.zeros((sums, width, *x.shape))
        before, legendre, totals = jax.lax.fori_loop(0, turns, step, start)
        # XLA makes vector code of a sum across vectors, and not of one along them.
        total, first = (
            total + totals.reshape(sums, -1, _VECTOR, *x.shape).sum(axis=1),
            first + len(k),
        )
    return add_up(jnp.unstack(total, axis=1))


def _powers(x: jax.Array, y: jax.Array, exponents: np.ndarray) -> tuple[Array, Array]:
    """Of x + iy, by repeated squaring."""
    real, imaginary = jnp.where(exponents & 1, x, 1.0), jnp.where(exponents & 1, y, 0.0)
    for bit in range(1, int(exponents.max()).bit_length()):
        x, y = x * x - y * y, 2 * x * y
        a, b = jnp.where(exponents >> bit & 1, x, 1.0), jnp.where(exponents >> bit & 1, y, 0.0)
        real, imaginary = real * a - imaginary * b, real * b + imaginary * a
    return real, imaginary
