"""A model as a diffrax term, and what its solvers share. A state is (6,) or (6, lanes)."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, TypeAlias, TypeVar, cast

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from fddc_jax.dynamics import interface
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.arrays import AtStages, PerLane, State, Time, WithTransition, Y
from fddc_jax.propagation.lanes import across_lanes

T = TypeVar("T")
# What diffrax asks of a step: the end, its error, the dense output, the solver's state, a status.
Stepped: TypeAlias = tuple[Y, PerLane, dict[str, Y], State | None, diffrax.RESULTS]
SUCCESSFUL = cast(diffrax.RESULTS, diffrax.RESULTS.successful)  # it is declared as its message


class ModelTerm(diffrax.AbstractTerm):
    model: Model

    def __init__(self, model: Model):
        self.model = interface.ready(model)

    def vf(self, t: Time, y: PyTree[Array], args: None) -> PyTree[Array]:
        field = across_lanes(self.model.vector_field, y.ndim > 1)
        return field(jnp.broadcast_to(t, y.shape[1:]), y)

    def contr(self, t0: Time, t1: Time, **kwargs: object) -> PerLane:
        return jnp.asarray(t1 - t0)

    def prod(self, vf: Y, control: PerLane) -> Y:
        return jax.tree.map(lambda rate: control * rate, vf)


class VariationalTerm(ModelTerm):
    """The state together with its transition matrix, shaped (6, 6, lanes)."""

    def vf(self, t: Time, y: WithTransition, args: None) -> WithTransition:
        state, transition = y
        rate, linear = jax.linearize(lambda at: ModelTerm.vf(self, t, at, args), state)
        return rate, jax.vmap(linear, in_axes=1, out_axes=1)(transition)


class Method(diffrax.AbstractAdaptiveSolver):
    """The solver's state is the rounding error carried by compensated summation, or None.

    The error that a step returns is one number per lane, relative to the length of the step in
    state space. It needs no units and no origin, so it suits any model.
    """

    term_structure: ClassVar = ModelTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def init(self, terms: ModelTerm, t0: Time, t1: Time, y0: State, args: None) -> State:
        return jnp.zeros_like(y0)

    def func(self, terms: ModelTerm, t0: Time, y0: Y, args: None) -> Y:
        return terms.vf(t0, y0, args)


def state_of(y: State | WithTransition) -> jax.Array:
    return jax.tree.leaves(y)[0]


def run_stages(
    inputs: Sequence[Callable[[T], PyTree[Array]]],
    rate: Callable[[Array, PyTree[Array]], T],
    like: T,
) -> T:
    """The rates of all stages. Stage k is `rate(k, inputs[k](the rates so far))`.

    A loop with a switch, not a copy for each stage: XLA then compiles the model once and cannot
    duplicate work across stages. With tangents it compiles 8 times and runs 2 times faster.
    """

    def stage(index: jax.Array, rates: T) -> T:
        new = rate(index, jax.lax.switch(index, inputs, rates))
        return jax.tree.map(
            lambda rows, row: jax.lax.dynamic_update_index_in_dim(rows, row, index, 0), rates, new
        )

    empty = jax.tree.map(lambda leaf: jnp.zeros((len(inputs), *leaf.shape)), like)
    return jax.lax.fori_loop(0, len(inputs), stage, empty)


def combine(weights: Iterable[float], rates: AtStages) -> Any:
    return sum(float(weight) * rates[k] for k, weight in enumerate(weights) if weight)


def add_change(
    y: PyTree[Array], change: PyTree[Array], rounding: State | None
) -> tuple[PyTree[Array], State | None]:
    """The sum, and its rounding error to carry to the next step unless `rounding` is None."""
    if rounding is None:
        return jax.tree.map(jnp.add, y, change), None
    change += rounding
    total = y + change
    return total, change - (total - y)


def squared_norm(vector: jax.Array) -> Any:
    return sum(component * component for component in vector)
