"""Modes as the designer states them, and as arrays for the solver."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from fddc_jax import rules
from fddc_jax.checks import is_traced
from fddc_jax.errors import InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal

FREQUENCY, AMPLITUDE, PHASE, CAP = range(4)


class Mode(eqx.Module):
    """One peak of a signal, and the targets for it. With no target it is only reported.

    `signal` is "x", "y" or "z" in the rotating frame, or a function `f(state)` or
    `f(time, state)` of the state in the model's own frame. The peak is picked by `peak`, its rank
    (1 is the largest), or by `near`, a frequency. `amplitude=0` removes the mode, and
    `max_amplitude` acts only when it is exceeded.
    """

    signal: Signal = eqx.field(static=True)
    peak: int | None = eqx.field(default=None, static=True, kw_only=True)
    near: Any = eqx.field(default=None, kw_only=True)
    frequency: Any = eqx.field(default=None, kw_only=True)
    amplitude: Any = eqx.field(default=None, kw_only=True)
    phase: Any = eqx.field(default=None, kw_only=True)
    max_amplitude: Any = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        targets = {key: getattr(self, key) for key in rules.TARGETS}
        rules.check_mode(self.signal, peak=self.peak, near=self.near, where="Mode", **targets)


class Goal(NamedTuple):
    """A row for each mode. Which targets are given is data, so it needs no new compilation."""

    rank: Any  # 0 for a mode picked by frequency
    near: Any
    values: Any  # columns FREQUENCY, AMPLITUDE, PHASE, CAP; zero where not given
    given: Any
    leads: Any  # measured before a slightly larger peak in its main lobe; see `crowding`

    @property
    def removes(self) -> jax.Array:
        return self.given[:, AMPLITUDE] & (self.values[:, AMPLITUDE] == 0)

    @property
    def targeted(self) -> jax.Array:
        return jnp.any(self.given[:, :CAP], axis=1)


def check_modes(modes: Mapping[str, Mode], sampling: Sampling) -> None:
    if not isinstance(modes, Mapping) or not all(isinstance(m, Mode) for m in modes.values()):
        raise InputError('modes must map names to modes, as in {"C": fddc.Mode("x", peak=1)}.')
    if modes and sampling.samples < 16:
        raise InputError(f"samples is {sampling.samples}. A spectrum needs at least 16.")
    for name, mode in modes.items():
        rules.check_name(name, "A mode's name")
        if not is_traced(sampling):
            where = f"modes.{name}"
            rules.check_nyquist(
                sampling.step, near=mode.near, frequency=mode.frequency, where=where
            )


def as_goal(modes: Mapping[str, Mode], batch: tuple[int, ...] = ()) -> Goal:
    """Stack the modes. With `batch`, each value may also be an array of that shape."""
    arrays: Any = jnp if is_traced(modes) else np

    def column(key: str) -> Any:
        values = {name: getattr(mode, key) for name, mode in modes.items()}
        for name, value in values.items():
            if value is not None and jnp.shape(value) not in ((), batch):
                raise InputError(
                    f"modes.{name}.{key} has shape {jnp.shape(value)}. Give one number"
                    + (f", or {batch[0]}: one a state." if batch else ", or use correct_batch.")
                )
        filled = [arrays.asarray(0 if v is None else v, float) for v in values.values()]
        rows = [arrays.broadcast_to(value, batch) for value in filled]
        return arrays.stack(rows, -1) if rows else np.zeros((*batch, 0))

    given = [[getattr(mode, key) is not None for key in rules.TARGETS] for mode in modes.values()]
    shape = (*batch, len(modes))
    return Goal(
        np.broadcast_to(np.array([mode.peak or 0 for mode in modes.values()], int), shape),
        column("near"),
        arrays.stack([column(key) for key in rules.TARGETS], -1),
        np.broadcast_to(np.array(given, bool).reshape(-1, 4), (*shape, 4)),
        np.zeros(shape, bool),
    )
