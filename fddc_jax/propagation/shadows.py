"""Steps that cross the edge of a shadow, at full length.

Sunlight fades over a small part of a step, which no polynomial method can follow. But the end of
the step feels only the light's first few moments in time. So the step is taken in full sun, the
moments of the missing light are integrated along that path from edge to edge, and the step is
taken again with the polynomial that has those moments. The result is smooth in the state.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool
from numpy.polynomial import chebyshev, legendre, polynomial

from fddc_jax.dynamics import interface
from fddc_jax.dynamics.force_model import ForceModel
from fddc_jax.dynamics.forces import shadow
from fddc_jax.dynamics.forces.force import Bodies, Stages, dot
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.dynamics.series import horner, row
from fddc_jax.propagation.arrays import AtStages, Motion
from fddc_jax.propagation.nystrom_tableau import NODES, POSITION_WEIGHTS, VELOCITY_WEIGHTS
from fddc_jax.runtime.steering import settled

_DEGREE = 5  # the first moment left out is worth a millisecond of light, in a step of an hour
_HALVINGS = 20  # an edge a little out of place only costs the quadrature a few of its digits
_DETOUR = 1.2  # a step's path is never this much longer than its chord
_MIDDLE = int(np.flatnonzero(NODES == 0.5)[0])

# Gauss's rule, crowded at both ends, where the light goes as the 3/2 power of the time.
_ROOTS, _GAUSS = legendre.leggauss(12)
_POINTS, _WEIGHTS = (2 + 3 * _ROOTS - _ROOTS**3) / 4, 0.75 * (1 - _ROOTS**2) * _GAUSS
# Times are shares of a step. These turn the powers of one into Legendre's polynomials, those into
# the stages' values, and values at the probes into the polynomial through them.
_LEGENDRE = np.linalg.solve(
    polynomial.polyvander((_ROOTS[::2] + 1) / 2, _DEGREE), legendre.legvander(_ROOTS[::2], _DEGREE)
)
_AT_STAGES = legendre.legvander(2 * NODES - 1, _DEGREE) * (2 * np.arange(_DEGREE + 1) + 1)
_PROBES = (chebyshev.chebpts1(8) + 1) / 2
_THROUGH_PROBES = np.linalg.inv(polynomial.polyvander(_PROBES, len(_PROBES) - 1))
# From the stages' pulls to the powers 2 to 5 of the quintic that meets the step at both ends.
_FIRST, _LAST = np.eye(len(NODES))[[0, -1]]
_MISSES = [POSITION_WEIGHTS - _FIRST / 2, VELOCITY_WEIGHTS - _FIRST, _LAST - _FIRST]
_QUINTIC = np.vstack([_FIRST / 2, np.array([[10, -4, 0.5], [-15, 7, -1], [6, -3, 0.5]]) @ _MISSES])


_Pushes: TypeAlias = list[AtStages]
_Flags: TypeAlias = Bool[Array, "*lanes"] | bool
_Passes: TypeAlias = tuple[_Flags, bool, _Pushes, list[AtStages]]  # again, first, pushes, rates
_Lanes: TypeAlias = tuple[_Flags, _Flags, _Pushes]  # those left, any in shadow, the pushes so far


class Shading(NamedTuple):
    """One step. `starts` and `rates` are lists: for the state, then for its transition matrix."""

    pressure: SolarPressure
    model: ForceModel
    time: jax.Array
    size: jax.Array

    def rates(
        self, solve: Callable[[_Pushes], list[AtStages]], starts: list[jax.Array]
    ) -> list[AtStages]:
        """`solve(pushes)` gives the stages' accelerations in full sun, with `pushes` added."""

        def one_pass(so_far: _Passes) -> _Passes:
            _, is_first, pushes, _ = so_far
            rates = solve(pushes)
            near = is_first & self._may_be_shaded(starts[0], rates[0])
            is_shaded, pushes = self._pushes(near, starts, rates, pushes)
            return is_shaded, False, pushes, rates

        zeros = [jnp.zeros((len(NODES), *start.shape[1:])) for start in starts]
        first: _Passes = True, True, zeros, zeros
        return jax.lax.while_loop(lambda s: s[0], one_pass, first)[-1]

    def _may_be_shaded(self, start: jax.Array, pulls: jax.Array) -> jax.Array:
        position, velocity = start
        end = position + self.size * (velocity + self.size / 6 * (pulls[0] + 2 * pulls[_MIDDLE]))
        ends, bodies = jnp.stack([position, end], 1), self._bodies(np.arange(2.0))
        clearance, travel = interface.for_each_shadow(
            self.pressure, _clearance_and_travel, ends, bodies
        )
        near = jnp.any(clearance < _DETOUR * travel, axis=0)
        return near & self.pressure.shadow & (self.size != 0)

    def _pushes(
        self, near: jax.Array, starts: list[Motion], rates: list[AtStages], pushes: _Pushes
    ) -> tuple[_Flags, _Pushes]:
        """Lane by lane, since few are near a shadow. Also whether any is in one."""

        def next_lane(so_far: _Lanes) -> _Lanes:
            left, is_shaded, pushes = so_far
            lane = jnp.argmax(left) if near.ndim else 0
            take = functools.partial(row, index=lane, axis=-1) if near.ndim else lambda all_: all_
            own = self._replace(time=take(self.time), size=take(self.size))
            own = own._replace(pressure=interface.pressure_of_lane(self.pressure, take))
            new = own._push_and_tangents(*jax.tree.map(take, (starts, rates)))
            is_shaded |= jnp.any(new[0] != 0)
            if not near.ndim:
                return False, is_shaded, new
            put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=lane, axis=-1)
            return left & (jnp.arange(len(near)) != lane), is_shaded, jax.tree.map(put, pushes, new)

        first: _Lanes = near, False, pushes
        return jax.lax.while_loop(lambda s: jnp.any(s[0]), next_lane, first)[1:]

    def _push_and_tangents(self, starts: list[Motion], rates: list[AtStages]) -> list[jax.Array]:
        paths = [self._path(*pair) for pair in zip(starts, rates, strict=True)]
        if len(paths) == 1:
            return [self._push(paths[0])]
        along = lambda column: jax.jvp(self._push, (paths[0],), (column,))  # noqa: E731
        return list(jax.vmap(along, -1, (None, -1))(paths[1]))

    def _path(self, start: jax.Array, pulls: jax.Array) -> jax.Array:
        """The position, by powers of the share of the step."""
        higher = self.size**2 * _times(_QUINTIC, pulls)
        return jnp.concatenate([start[:1], self.size * start[1:], higher])

    def _push(self, path: jax.Array) -> jax.Array:
        """What the shadows take away, smoothed, at each stage."""
        edges = _roots(jax.lax.stop_gradient(self._edges(path)))

        def next_piece(so_far: tuple[Array, Array]) -> tuple[Array, Array]:
            begin, moments = so_far
            end = jnp.min(jnp.where(edges > begin, edges, 1.0))
            shares = begin + (end - begin) * _POINTS
            dark = 1 - interface.sunlight(self.pressure, *self._at(path, shares))
            weights = horner(_LEGENDRE[..., None], shares) * (end - begin) * _WEIGHTS
            return end, moments + jnp.sum(weights * settled(dark), axis=1)

        first = jnp.zeros(()), jnp.zeros(_DEGREE + 1)
        moments = jax.lax.while_loop(lambda s: s[0] < 1, next_piece, first)[1]
        darkness = _times(_AT_STAGES, moments)
        return -(darkness * interface.push_in_full_sun(self.pressure, *self._at(path, NODES))).T

    def _edges(self, path: jax.Array) -> jax.Array:
        """Polynomials, one for each edge of each shadow, that are negative within it."""
        values = interface.for_each_shadow(self.pressure, shadow.edges, *self._at(path, _PROBES))
        return _times(_THROUGH_PROBES, settled(values).reshape(-1, len(_PROBES)).T)

    def _at(self, path: jax.Array, shares: Array | np.ndarray) -> tuple[jax.Array, Bodies]:
        return settled(horner(path[..., None], shares)), self._bodies(shares)

    def _bodies(self, shares: Array | np.ndarray) -> Bodies:
        offsets = shares.reshape(-1, *[1] * self.size.ndim) * self.size
        return Bodies(None, interface.places(self.model, Stages(self.time, offsets, settled)))


def _clearance_and_travel(
    sun: jax.Array, sun_radius: float, body: jax.Array, radius: np.ndarray
) -> tuple[Array, Array]:
    """The sum of both ends' clearances, and how far the step moves relative to the shadow."""
    chord, turn = body[:, :, 1] - body[:, :, 0], (sun - body)[:, :, 1] - (sun - body)[:, :, 0]
    sweep = dot(turn, turn) * (dot(body, body) / dot(sun, sun))[:, 0]
    clearance = shadow.clearance(sun, sun_radius, body, radius)
    return clearance[:, 0] + clearance[:, 1], jnp.sqrt(dot(chord, chord)) + jnp.sqrt(sweep)


def _roots(powers: jax.Array) -> jax.Array:
    """Where each polynomial falls and rises through zero, or 1. Each has one dip at most."""
    slope = powers[1:] * np.arange(1, len(powers))[:, None]
    lowest = _bisect(lambda at: horner(slope, at) < 0, 0 * powers[0], 0 * powers[0] + 1)
    ends = np.arange(2.0)[:, None] + 0 * lowest
    roots = _bisect(lambda at: horner(powers, at) < 0, lowest + 0 * ends, ends)
    return jnp.where((horner(powers, lowest) < 0) & (horner(powers, ends) > 0), roots, 1.0)


def _bisect(holds: Callable[[jax.Array], jax.Array], inside: Array, outside: Array) -> jax.Array:
    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        inside, width = bracket[0], bracket[1] / 2
        return jnp.where(holds(inside + width), inside + width, inside), width

    return jax.lax.fori_loop(0, _HALVINGS, halve, (inside, outside - inside))[0]


def _times(matrix: np.ndarray, rows: jax.Array) -> jax.Array:
    """A matrix product. Inside a kernel, XLA's own is slow."""
    return jnp.sum(matrix.reshape(*matrix.shape, *[1] * (rows.ndim - 1)) * rows, axis=1)
