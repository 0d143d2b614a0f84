"""Decisions and loops that are written once, and run in Python or under JAX's tracing.

A plain call decides with NumPy between compiled programs, so its decisions cost no compiling, and
a program that it never reaches is never compiled. Under `jit` the same lines become one program.
"""

from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax._src.core import trace_state_clean
from jax.typing import ArrayLike
from jaxtyping import PyTree

from fddc_jax.checks import is_traced
from fddc_jax.correction.arrays import Flag
from fddc_jax.runtime.steering import computed_once

R = TypeVar("R")
T = TypeVar("T")
Condition: TypeAlias = Flag | int  # to a type checker, the inverse of a flag may be an int

_FEW_LEAVES = 4


def tracing() -> bool:
    return not trace_state_clean()


class _Arrays:
    def __getattr__(self, name: str) -> Any:
        return getattr(jnp if tracing() else np, name)


xp = _Arrays()  # NumPy in a plain call, and jax.numpy under a transformation


def fetched(tree: T) -> T:
    """A program's results, as `xp` arrays."""
    return tree if tracing() else jax.tree.map(np.asarray, tree)


def choose(condition: Condition, first: T, second: T) -> T:
    if not is_traced(condition):
        return first if condition else second
    return first_that_applies([(condition, first)], second)


def first_that_applies(cases: Iterable[tuple[Condition, T]], otherwise: T) -> T:
    cases = list(cases)
    conditions, values = [case[0] for case in cases], [case[1] for case in cases]
    if not is_traced(conditions):
        return next((value for applies, value in cases if applies), otherwise)
    if len(jax.tree.leaves(otherwise)) > _FEW_LEAVES:
        # Or XLA would compile each condition again for every leaf, in half of all the code.
        stacked = jnp.stack([jnp.asarray(applies, bool) for applies in conditions])
        conditions = list(computed_once(stacked))

    def select(chosen: ArrayLike, *leaves: ArrayLike) -> ArrayLike:
        """Cases at the end that leave it as it is need no code."""
        for applies, leaf in zip(reversed(conditions), reversed(leaves), strict=True):
            chosen = chosen if leaf is chosen else jnp.where(applies, leaf, chosen)
        return chosen

    return jax.tree.map(select, otherwise, *values)


def only_if(
    condition: Condition, function: Callable[..., T], inputs: tuple[PyTree, ...], otherwise: T
) -> T:
    """`function(*inputs)`, for work that is worth skipping. It must close over no array."""
    if not is_traced(condition):
        return function(*inputs) if condition else otherwise
    arrays, static = eqx.partition(inputs, eqx.is_array)

    def run(condition: Condition, arrays: PyTree, otherwise: T) -> T:
        def work() -> T:
            return typed_like(otherwise, function(*eqx.combine(arrays, static)))

        return jax.lax.cond(condition, work, lambda: otherwise)

    def run_each(size: int, batched: list[PyTree], *arguments: PyTree) -> tuple[T, PyTree]:
        """One satellite of a batch at a time, or `vmap` would do the work for all of them."""
        rows, shared = eqx.partition(arguments, tuple(batched))
        if has_rows := any(jax.tree.leaves(batched)):
            results = jax.lax.map(lambda row: run(*eqx.combine(row, shared)), rows)
        else:  # only tangents are batched
            results = run(*arguments)
        return results, jax.tree.map(lambda _: has_rows, results)

    skipping = jax.custom_batching.custom_vmap(run)
    skipping.def_vmap(run_each)
    return skipping(condition, arrays, otherwise)


def repeat(
    going: Callable[[T], Condition],
    step: Callable[[T], T],
    state: T,
    watch: Callable[[T], None] | None = None,
) -> T:
    """A while loop. Outside a trace, `watch` is shown every new state."""
    if tracing():
        first = typed_like(state, jax.tree.map(jnp.asarray, state))
        return jax.lax.while_loop(going, lambda last: typed_like(last, step(last)), first)
    while going(state):
        with np.errstate(all="ignore"):  # a failed flight is NaN, and is dealt with as such
            state = typed_like(state, step(state))
        if watch:
            watch(state)
    return state


def each(function: Callable[[R], T], rows: R) -> T:
    """`function` of each row in turn, stacked. A trace holds its code only once."""
    if tracing():
        return jax.lax.map(function, rows)
    count = len(jax.tree.leaves(rows)[0])
    results = [function(jax.tree.map(itemgetter(index), rows)) for index in range(count)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


def typed_like(old: T, new: T) -> T:
    """Python numbers become arrays, or a program would be compiled anew for each value."""
    convert = jax.lax.convert_element_type if tracing() else np.asarray
    return jax.tree.map(lambda a, b: a if a is b else convert(b, a.dtype), old, new)  # type: ignore[operator]
