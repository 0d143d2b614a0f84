"""Newton's method for the seeds: Optimistix's descent, stepped from Python.

A loop inside compiled code would hold its own copy of the integrator for the families and for
every size of torus. From here they all share the one in `arcs`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, SupportsFloat

import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
import optimistix as optx

from fddc_jax.runtime.compiled import COLD, compiled

_MOST_STEPS = 12  # a good guess needs four


class Linearised(NamedTuple):
    residual: np.ndarray
    jacobian: np.ndarray  # square
    extra: Any = None


class StepLimits(NamedTuple):
    """On the size of a step."""

    tolerance: float  # a shorter one ends the search
    floor: float  # so does one under this that fails to halve, since only rounding is left
    largest: float  # a longer one gives up
    growth: float  # so does one that is this many times the last


class Root(NamedTuple):
    unknowns: np.ndarray
    last_step: np.ndarray
    before: Linearised  # from where that step was taken


def find_root(
    equations: Callable[[np.ndarray], Linearised],
    guess: np.ndarray,
    size_of: Callable[[np.ndarray], SupportsFloat],
    limits: StepLimits,
) -> Root | None:
    unknowns, previous = guess, np.inf
    for _ in range(_MOST_STEPS):
        here = equations(unknowns)
        step = np.asarray(_descend(np.column_stack([here.jacobian, here.residual])))
        unknowns, size = unknowns + step, float(size_of(step))
        if size < limits.tolerance or previous / 2 < size < limits.floor:
            return Root(unknowns, step, here)
        if not size < min(limits.growth * previous, limits.largest):  # NaN gives up too
            break
        previous = size
    return None


@compiled(compiler_options=COLD)
def _descend(system: jax.Array) -> jax.Array:
    residual = system[:, -1]
    descent: Any = optx.NewtonDescent(linear_solver=lx.LU())
    here = optx.FunctionInfo.ResidualJac(residual, lx.MatrixLinearOperator(system[:, :-1]))
    state = descent.query(residual, here, descent.init(residual, here))
    step, result = descent.step(jnp.ones(()), state)
    return jnp.where(result == optx.RESULTS.successful, step, jnp.nan)
