"""Dormand and Prince's eighth-order method as a diffrax solver, for any model."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fddc_jax.propagation.arrays import State, Time, Y
from fddc_jax.propagation.terms import (
    SUCCESSFUL,
    Method,
    ModelTerm,
    Stepped,
    add_change,
    combine,
    run_stages,
    squared_norm,
    state_of,
)


def tableau() -> Any:
    """SciPy's, which takes half a second to import."""
    from scipy.integrate import DOP853

    return DOP853


class Dop853(Method):
    def order(self, terms: ModelTerm) -> int:
        return 8

    def step(
        self,
        terms: ModelTerm,
        t0: Time,
        t1: Time,
        y0: Y,
        args: None,
        solver_state: State | None,
        made_jump: ArrayLike,
    ) -> Stepped[Y]:
        size = terms.contr(t0, t1)

        def stage_input(weights: np.ndarray, rates: Y) -> Y:
            return jax.tree.map(lambda leaf, k: leaf + size * combine(weights, k), y0, rates)

        rates = run_stages(
            [functools.partial(stage_input, weights) for weights in tableau().A],
            lambda index, y: terms.vf(t0 + jnp.asarray(tableau().C)[index] * size, y, None),
            y0,
        )
        change = jax.tree.map(lambda k: size * combine(tableau().B, k), rates)
        y1, carried = add_change(y0, change, solver_state)
        error = _relative_error(state_of(rates))
        return y1, error, {"y0": y0, "y1": y1}, carried, SUCCESSFUL


def _relative_error(rates: jax.Array) -> jax.Array:
    """Hairer's blend of the fifth- and third-order estimates, which falls as the seventh power."""
    fifth, third, whole = (
        squared_norm(combine(weights, rates))
        for weights in (tableau().E5, tableau().E3, tableau().B)
    )
    # Rounding, of the time above all, must not pass for truncation: shorter steps would not cure
    # it. The first floor acts at an equilibrium, and the second on very short steps.
    whole = whole + 1e-6
    return fifth / jnp.sqrt((fifth + 0.01 * third + 1e-17 * whole) * whole)
