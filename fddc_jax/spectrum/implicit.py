"""The implicit function theorem, once for every refiner."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

# From (unknowns, inputs, a change of the inputs, fixed): the inverse of the conditions' Jacobian
# to the unknowns, and the conditions' change.
Linearization = Callable[[Array, Any, Any, Any], tuple[Array, Array]]


def implicit(
    conditions: Callable[[Array, Any, Any], Array], unknowns: Array, inputs: Any, fixed: Any
) -> Array:
    """Unknowns that make `conditions(unknowns, inputs, fixed)` zero, as a function of `inputs`."""
    return follow(partial(_by_autodiff, conditions), unknowns, inputs, fixed)


def _by_autodiff(
    conditions: Callable[..., Array], unknowns: Array, inputs: Any, change: Any, fixed: Any
) -> tuple[Array, Array]:
    jacobian = jax.jacfwd(conditions)(unknowns, inputs, fixed).reshape(unknowns.size, -1)
    push = jax.jvp(lambda inputs: conditions(unknowns, inputs, fixed), (inputs,), (change,))[1]
    return jnp.linalg.inv(jacobian), push


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def follow(linearization: Linearization, unknowns: Array, inputs: Any, fixed: Any) -> Array:
    """`implicit`, for conditions with a structure that makes their linearization cheaper."""
    return unknowns


@follow.defjvp
def _tangent(linearization: Linearization, primals: Any, tangents: Any) -> tuple[Array, Array]:
    _, inputs, fixed = primals
    unknowns = follow(linearization, *primals)  # keeps higher derivatives right
    inverse, push = linearization(unknowns, inputs, tangents[1], fixed)
    return unknowns, -(inverse @ push.ravel()).reshape(unknowns.shape)
