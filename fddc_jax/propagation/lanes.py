"""Many rows side by side. On the last axis they are contiguous, so XLA uses the vector units."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

T = TypeVar("T")

LANES = 32  # enough to fill the vector units, few enough that a step stays in the cache


def across_lanes(function: Callable[..., T], lanes: bool) -> Callable[..., T]:
    return jax.vmap(function, in_axes=-1, out_axes=-1) if lanes else function


def in_blocks(function: Callable[..., T], rows: tuple[PyTree[Array], ...], lanes: int = LANES) -> T:
    """Apply a function of many rows to `lanes` rows at a time."""
    count = len(jax.tree.leaves(rows)[0])
    lanes = min(lanes, count)

    def split(leaf: jax.Array) -> jax.Array:
        padding = [(0, -count % lanes)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, padding, "edge").reshape(-1, lanes, *leaf.shape[1:])

    blocks = jax.lax.map(lambda block: function(*block), jax.tree.map(split, rows))
    return jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2)[:count], blocks)
