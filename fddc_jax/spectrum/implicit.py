"""The implicit function theorem, once for every refiner."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias, TypeVar

import jax
from jax import Array

Inputs = TypeVar("Inputs")
Fixed = TypeVar("Fixed")

# From (unknowns, inputs, a change of the inputs, fixed): the inverse of the conditions' Jacobian
# to the unknowns, and the conditions' change.
Linearization: TypeAlias = Callable[[Array, Inputs, Inputs, Fixed], tuple[Array, Array]]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def follow(
    linearization: Linearization[Inputs, Fixed], unknowns: Array, inputs: Inputs, fixed: Fixed
) -> Array:
    """Unknowns that meet some conditions, as a function of the conditions' `inputs`."""
    return unknowns


@follow.defjvp
def _tangent(
    linearization: Linearization[Inputs, Fixed],
    primals: tuple[Array, Inputs, Fixed],
    tangents: tuple[Array, Inputs, Fixed],
) -> tuple[Array, Array]:
    _, inputs, fixed = primals
    unknowns = follow(linearization, *primals)  # keeps higher derivatives right
    inverse, push = linearization(unknowns, inputs, tangents[1], fixed)
    return unknowns, -(inverse @ push.ravel()).reshape(unknowns.shape)
