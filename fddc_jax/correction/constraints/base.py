"""A constraint gives rows of the residual. The solver differentiates, scales and judges them."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.modes import TargetSet
from fddc_jax.correction.options import Options
from fddc_jax.correction.peak_finder import Measured


class Rows(NamedTuple):
    """Fields are broadcast to the residual's shape."""

    residual: Array  # steps drive it to zero, so it should be nearly linear in the state
    miss: Array  # the same fault in the designer's terms, to which the tolerances apply
    tolerance: Array | float
    check_tolerance: Array | float  # on the change of the miss, when flown on a finer grid
    scale: Array | float = 1.0  # a residual of this size is large
    required: Array | bool = False  # an equality
    violated: Array | bool = False  # an inequality that is broken, and so must become an equality
    is_angle: Array | bool = False
    regime: Array | bool = False  # the residual jumps where this changes: a step proves nothing


class Constraint(eqx.Module):
    @abc.abstractmethod
    def rows(
        self, modes: Measured, target_set: TargetSet, mode_basis: ModeBasis, options: Options
    ) -> Rows:
        """Pure JAX. Of the orbit, only `modes.values` has a derivative."""


def all_rows(
    constraints: tuple[Constraint, ...],
    modes: Measured,
    target_set: TargetSet,
    mode_basis: ModeBasis,
    options: Options,
) -> Rows:
    def flat(rows: Rows) -> Rows:
        return Rows(*(jnp.broadcast_to(field, rows.residual.shape).ravel() for field in rows))

    parts = [flat(one.rows(modes, target_set, mode_basis, options)) for one in constraints]
    return jax.tree.map(lambda *fields: jnp.concatenate(fields), *parts)
