"""Models whose forces have one value for each row of a batch."""

from typing import Any

import jax
import jax.numpy as jnp

from fddc_jax.dynamics.forces.solar_pressure import SolarPressure


def row_axes(model: Any) -> Any:
    """The model's `in_axes` for `vmap`: 0 for a leaf that has rows, and None for the rest."""

    def axes(node: Any) -> Any:
        has_rows = isinstance(node, SolarPressure)
        return jax.tree.map(lambda leaf: 0 if has_rows and jnp.ndim(leaf) else None, node)

    return jax.tree.map(axes, model, is_leaf=lambda node: isinstance(node, SolarPressure))
