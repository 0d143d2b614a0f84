"""One compiled CR3BP arc with its derivatives, shared by every family, torus and mass ratio."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from fddc_jax.dynamics.cr3bp import CR3BP
from fddc_jax.runtime.compiled import compiled

_States = TypeVar("_States", Array, np.ndarray)  # one, or many with their components on axis 0
_TOLERANCE = 1e-14
_TANGENT_WEIGHT = 1e-3  # derivatives need fewer digits than states
_MOST_STEPS = 2**16  # the long period about L4 can be centuries
_BATCH = 128  # one compiled shape serves any number of arcs


class PeriodicArc(NamedTuple):
    """Rows are the six of the state, the time, and the two parts of a Fourier integral."""

    end: np.ndarray  # NaN if the integration failed
    jacobian: np.ndarray  # to the starting state and then to the integral's frequency
    rate: np.ndarray  # of `end`, per unit of the arc's length


def fly(
    mu: float,
    state: np.ndarray,
    length: float,
    *,
    paced: bool = False,
    axis: int = 0,
    frequency: float = 0.0,
) -> PeriodicArc:
    """Fly for a time, integrating position `axis` times exp(-i frequency t) on the way.

    With `paced`, the length counts local time scales instead (Sundman's transformation), which
    keeps the end of an arc nearly linear in its start even when it ends at a low perilune.
    """
    inputs = np.array([*state, mu, length, paced, axis == 2, frequency], float)
    result = np.asarray(_fly(inputs))
    return PeriodicArc(result[:, 0], result[:, 1:8], result[:, 8])


def fly_many(mu: float, states: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """The ends of many arcs, without derivatives. Durations may have either sign."""
    ends = np.empty((len(durations), 6))
    for first in range(0, len(durations), _BATCH):
        part = slice(first, first + _BATCH)
        rows = np.column_stack([states[part], durations[part]])
        padded = np.pad(rows, ((0, _BATCH - len(rows)), (0, 0)), mode="edge")
        padded[len(rows) :, 6] = 0.0
        ends[part] = np.asarray(_fly_many(np.float64(mu), padded))[: len(rows)]
    return ends


def distances(mu: Array | float, state: _States) -> tuple[_States, _States]:
    """From the Earth and from the Moon."""
    off_axis = state[1] ** 2 + state[2] ** 2
    return ((state[0] + mu) ** 2 + off_axis) ** 0.5, ((state[0] - (1 - mu)) ** 2 + off_axis) ** 0.5


def jacobi(mu: float, state: np.ndarray) -> float:
    earth, moon = distances(mu, state)
    potential = state[:2] @ state[:2] / 2 + (1 - mu) / earth + mu / moon
    return 2 * potential - state[3:] @ state[3:]


def time_scale(mu: Array | float, state: _States) -> _States:
    """About the time in which an orbit through this point turns by a radian."""
    earth, moon = distances(mu, state)
    return (1 + (1 - mu) / earth**3 + mu / moon**3) ** -0.5


@compiled
def _fly(inputs: jax.Array) -> jax.Array:
    mu, length, paced, vertical, frequency = inputs[6:]
    model = CR3BP(mu)

    def rate(point: jax.Array, frequency: jax.Array) -> jax.Array:
        signal, angle = jnp.where(vertical, point[2], point[0]), frequency * point[6]
        integrands = jnp.stack([1.0, signal * jnp.cos(angle), -signal * jnp.sin(angle)])
        pace = jnp.where(paced, time_scale(mu, point), 1.0)
        return pace * jnp.concatenate([model.vector_field(point[6], point[:6]), integrands])

    def variational(time: ArrayLike, columns: jax.Array, args: None) -> jax.Array:
        value, linear = jax.linearize(rate, columns[:, 0], frequency)
        tangents = jax.vmap(linear, (1, 0), 1)(columns[:, 1:], np.eye(7)[6])
        return length * jnp.column_stack([value, tangents])

    start = jnp.column_stack([jnp.pad(inputs[:6], (0, 3)), np.pad(np.eye(6), ((0, 3), (0, 1)))])
    end = _integrate(variational, start, np.array([1.0] + [_TANGENT_WEIGHT] * 7))
    return jnp.column_stack([end, rate(end[:, 0], frequency)])


@compiled
def _fly_many(mu: jax.Array, rows: jax.Array) -> jax.Array:
    model = CR3BP(mu)

    def one(row: jax.Array) -> jax.Array:
        return _integrate(lambda time, state, _: row[6] * model.vector_field(time, state), row[:6])

    return jax.lax.map(one, rows)


def _integrate(
    field: Callable[..., Array], start: jax.Array, weights: np.ndarray | float = 1.0
) -> jax.Array:
    import diffrax  # only to trace: a stored program does without it

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        diffrax.Dopri8(),
        t0=0.0,
        t1=1.0,
        dt0=0.01,
        y0=start,
        stepsize_controller=diffrax.PIDController(
            _TOLERANCE, _TOLERANCE, norm=lambda error: jnp.max(jnp.abs(error) * weights)
        ),
        max_steps=_MOST_STEPS,
        adjoint=diffrax.ForwardMode(),
        throw=False,  # raising needs a host callback, which the persistent cache will not store
    )
    assert solution.ys is not None
    return jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
