"""Dormand and Prince's eighth-order method as a diffrax solver, for one state or many lanes.

A state has shape (6,) or (6, lanes). With lanes on the last axis, every operation runs over
contiguous memory, which is what lets XLA use the CPU's vector units.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import DOP853 as Tableau

from fddc_jax.dynamics.model import Model

STAGES = 12


def across_lanes(function: Callable[..., Any], lanes: bool) -> Callable[..., Any]:
    return jax.vmap(function, in_axes=-1, out_axes=-1) if lanes else function


class ModelTerm(diffrax.AbstractTerm):
    """A model's vector field, split so that its time-only part is evaluated once a step."""

    model: Model

    def forcing(self, times: jax.Array) -> Any:
        return across_lanes(self.model._forcing, times.ndim > 1)(times)

    def field(self, forcing: Any, y: Any) -> Any:
        return across_lanes(self.model._forced_field, y.ndim > 1)(forcing, y)

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        state = jax.tree.leaves(y)[0]
        forcing = self.forcing(jnp.broadcast_to(t, (1, *state.shape[1:])))
        return self.field(jax.tree.map(lambda rows: rows[0], forcing), y)

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return t1 - t0

    def prod(self, vf: Any, control: Any) -> Any:
        return jax.tree.map(lambda rate: control * rate, vf)


class VariationalTerm(ModelTerm):
    """The state together with its transition matrix, shaped (6, 6, lanes)."""

    def field(self, forcing: Any, y: Any) -> Any:
        state, transition = y
        rate, linear = jax.linearize(functools.partial(ModelTerm.field, self, forcing), state)
        return rate, jax.vmap(linear, in_axes=1, out_axes=1)(transition)


class Dop853(diffrax.AbstractAdaptiveSolver):
    """The solver's state is the rounding error carried by compensated summation, or None.

    The error that a step returns is one number per lane, relative to the length of the step in
    state space. It needs no units and no origin, so it suits any model.
    """

    term_structure: ClassVar = ModelTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 8

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return jnp.zeros_like(y0)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        size = terms.contr(t0, t1)
        rates = _stages(terms, t0, size, y0)
        change = jax.tree.map(lambda k: size * _combine(Tableau.B, k), rates)
        if solver_state is None:
            y1, carried = jax.tree.map(jnp.add, y0, change), None
        else:
            change += solver_state
            y1 = y0 + change
            carried = change - (y1 - y0)
        error = _relative_error(jax.tree.leaves(rates)[0])
        return y1, error, {"y0": y0, "y1": y1}, carried, diffrax.RESULTS.successful


def _stages(term: ModelTerm, start: jax.Array, size: jax.Array, y: Any) -> Any:
    """The twelve stage rates.

    A loop with a switch, not twelve copies: XLA then compiles the vector field once and cannot
    duplicate work across stages. With tangents it compiles 8 times and runs 2 times faster.
    """
    forcing = term.forcing(start + jnp.expand_dims(Tableau.C, range(1, size.ndim + 1)) * size)

    def stage_input(weights: np.ndarray, rates: Any) -> Any:
        return jax.tree.map(lambda leaf, k: leaf + size * _combine(weights, k), y, rates)

    inputs = [functools.partial(stage_input, weights) for weights in Tableau.A]

    def stage(index: jax.Array, rates: Any) -> Any:
        now = jax.tree.map(lambda rows: rows[index], forcing)
        rate = term.field(now, jax.lax.switch(index, inputs, rates))
        return jax.tree.map(
            lambda rows, row: jax.lax.dynamic_update_index_in_dim(rows, row, index, 0), rates, rate
        )

    empty = jax.tree.map(lambda leaf: jnp.zeros((STAGES, *leaf.shape)), y)
    return jax.lax.fori_loop(0, STAGES, stage, empty)


def _combine(weights: np.ndarray, rates: jax.Array) -> Any:
    return sum(float(weight) * rates[k] for k, weight in enumerate(weights) if weight)


def _relative_error(rates: jax.Array) -> jax.Array:
    """Hairer's blend of the fifth- and third-order estimates, which falls as the seventh power."""
    fifth, third, whole = (
        squared_norm(_combine(weights, rates)) for weights in (Tableau.E5, Tableau.E3, Tableau.B)
    )
    # Rounding, of the time above all, must not pass for truncation: shorter steps would not cure
    # it. The first floor acts at an equilibrium, and the second on very short steps.
    whole = whole + 1e-6
    return fifth / jnp.sqrt((fifth + 0.01 * third + 1e-17 * whole) * whole)


def squared_norm(vector: jax.Array) -> Any:
    return sum(component * component for component in vector)
