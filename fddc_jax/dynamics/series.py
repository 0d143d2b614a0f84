"""Functions of time as tables of polynomials, for compiled code."""

from typing import TypeVar, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from fddc_jax.checks import as_array
from fddc_jax.dynamics.forces.force import Stages

# Tables come in a few sizes, so that another span seldom compiles. The first holds 27 years.
_FEWEST_ROWS, _GROWTH = 2560, 4
A = TypeVar("A", Array, np.ndarray)
_OVERHANG = 0.025  # of an interval: how far past the table's ends a step may reach


class Series(eqx.Module):
    """Interval k begins at `start + k * interval`. All are leaves, so no epoch compiles anew."""

    start: jax.Array
    interval: jax.Array
    last: jax.Array
    powers: jax.Array  # (interval, power, component)

    def __init__(self, start: float, interval: float, chebyshev: np.ndarray):
        rows, terms, _ = chebyshev.shape
        # Power series cost half of Clenshaw's recurrence, and lose nothing when terms decay fast.
        change = np.zeros((terms, terms))
        for degree in range(terms):
            change[: degree + 1, degree] = np.polynomial.chebyshev.cheb2poly([0] * degree + [1])
        size = _FEWEST_ROWS
        while size < rows:
            size *= _GROWTH
        self.start, self.interval, self.last = map(as_array, (start, interval, rows - 1))
        self.powers = as_array(np.pad(change @ chebyshev, ((0, size - rows), (0, 0), (0, 0))))

    def over_step(self, stages: Stages) -> jax.Array:
        """Shaped (components, offsets), and then lanes if there are any."""
        start, offsets, settle = stages
        # One record serves a whole step. Steps are hours long and records days, so the
        # polynomial is used only just past its end.
        record = jax.vmap(self._record, 0, -1) if jnp.ndim(start) else self._record
        powers, centre = record(start + offsets[-1] / 2)
        return settle(self._evaluate(settle(powers)[:, :, None], (start - centre) + offsets))

    def with_rate(self, time: ArrayLike, components: slice = slice(None)) -> tuple[Array, Array]:
        """The value at one time, and its rate of change."""
        time = jnp.asarray(time, float)
        powers, centre = self._record(time)
        return jax.jvp(
            lambda at: self._evaluate(powers[:, components], at - centre),
            (time,),
            (jnp.ones_like(time),),
        )

    def states(self, times: np.ndarray, components: slice) -> np.ndarray:
        """Rows of values and then rates, in NumPy, so that any number of times compiles nothing."""
        interval = float(self.interval)
        places = (times - float(self.start)) / interval
        index = np.clip(places.astype(int), 0, int(self.last))
        powers = np.asarray(self.powers)[..., components].swapaxes(0, 1)
        slopes = np.polynomial.polynomial.polyder(powers) * (2 / interval)
        at = (2 * (places - index) - 1)[:, None]
        return np.hstack([horner(terms[:, index], at) for terms in (powers, slopes)])

    def _record(self, time: Array | np.ndarray) -> tuple[jax.Array, jax.Array]:
        place = (time - self.start) / self.interval
        index = jnp.clip(jnp.floor(place), 0, self.last)
        # JAX clamps indices, which would turn a time outside the table into wrong numbers.
        inside = (place > -_OVERHANG) & (place < self.last + 1 + _OVERHANG)
        centre = jnp.where(inside, self.start + (index + 0.5) * self.interval, jnp.nan)
        return row(self.powers, index.astype(int)), centre

    def _evaluate(self, powers: jax.Array, from_centre: jax.Array) -> jax.Array:
        return horner(powers, from_centre * (2 / self.interval))


@overload
def horner(powers: Array, at: Array | np.ndarray) -> Array: ...
@overload
def horner(powers: np.ndarray, at: A) -> A: ...
def horner(powers: Array | np.ndarray, at: Array | np.ndarray) -> Array | np.ndarray:
    """A polynomial, from its coefficients along axis 0."""
    *lower, value = powers
    for coefficient in reversed(lower):
        value = value * at + coefficient
    return value


def row(array: Array | np.ndarray, index: Array | int, axis: int = 0) -> jax.Array:
    """Indexing, without the equations that a negative index would need."""
    axis %= array.ndim
    return jax.lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)
