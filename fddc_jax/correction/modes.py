"""Modes as the designer states them, and as arrays for the solver."""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from fddc_jax import rules
from fddc_jax.checks import is_traced
from fddc_jax.correction.arrays import ModeFlags, Real, host
from fddc_jax.errors import InputError
from fddc_jax.locks import check_locks
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.signals import Signal

FREQUENCY, AMPLITUDE, PHASE, CAP = range(4)


class Mode(eqx.Module):
    """One peak of a signal, and the targets for it. With no target it is only reported.

    Pick it by `kind`, or by a `signal` with `peak` or `near`. Frequencies are in radians per
    nondimensional time.

    Args:
        signal: "x", "y" or "z" in the rotating frame, or a function `f(state)` or `f(time, state)`.
            The state is in the model's own frame.
        kind: A free mode of the guess: "orbit", "centre", "vertical", "node" or "swing".
        peak: Its rank in the signal, where 1 is the largest.
        near: A frequency close to its own.
        frequency: A target. It may be a sum of multiples of forcing frequencies and of other
            modes', such as `{"synodic": 4.5}`.
        period: That target as a nondimensional time instead.
        amplitude: A target, in the signal's unit. Zero removes the mode.
        phase: A target at time zero, in radians.
        max_amplitude: A cap, which acts only when it is exceeded.

    Raises:
        InputError: If the peak is not picked in one way, or a number is out of range.
    """

    signal: Signal = eqx.field(static=True)
    kind: str | None = eqx.field(static=True)
    peak: int | None = eqx.field(static=True)
    near: ArrayLike | None
    frequency: ArrayLike | Mapping[str, ArrayLike] | None
    amplitude: Any
    phase: Any
    max_amplitude: ArrayLike | None

    def __init__(
        self,
        signal: Any = None,
        *,
        kind: str | None = None,
        peak: int | None = None,
        near: ArrayLike | None = None,
        frequency: ArrayLike | Mapping[str, ArrayLike] | None = None,
        period: Real | None = None,
        amplitude: ArrayLike | None = None,
        phase: ArrayLike | None = None,
        max_amplitude: ArrayLike | None = None,
    ):
        self.signal, self.kind, self.peak, self.near = signal, kind, peak, near
        self.frequency = rules.target_frequency(frequency, period, "Mode")
        self.amplitude, self.phase, self.max_amplitude = amplitude, phase, max_amplitude
        targets = {key: getattr(self, key) for key in rules.TARGETS}
        rules.check_mode(signal, kind=kind, peak=peak, near=near, where="Mode", **targets)
        rules.warn_of_kilometres(targets)


class TargetSet(NamedTuple):
    """A row for each mode. Which targets are given is data, so it needs no new compilation."""

    rank: Int[Array, " modes"]  # 0 for a mode picked by frequency
    near: Float[Array, " modes"]
    values: Float[Array, "modes 4"]  # FREQUENCY, AMPLITUDE, PHASE, CAP; zero where not given
    given: Bool[Array, "modes 4"]
    locks: Float[Array, "modes modes"]  # multiples of the others' frequencies, added to its target

    @property
    def removes(self) -> ModeFlags:
        return self.given[:, AMPLITUDE] & (self.values[:, AMPLITUDE] == 0)

    @property
    def targeted(self) -> ModeFlags:
        return self.given[:, :CAP].any(axis=1)

    def frequencies(self, measured: Float[Array, " modes"]) -> Float[Array, " modes"]:
        """The targets, given the modes' own frequencies."""
        return self.values[:, FREQUENCY] + (self.locks * measured).sum(axis=1)


def check_modes(modes: Mapping[str, Mode]) -> None:
    if not isinstance(modes, Mapping) or not all(isinstance(m, Mode) for m in modes.values()):
        raise InputError('modes must map names to modes, as in {"C": fddc.Mode("x", peak=1)}.')
    for name in modes:
        rules.check_name(name, "A mode's name")


def check_visible(
    modes: Mapping[str, Mode], sampling: Sampling, forcing: Mapping[str, float]
) -> None:
    check_modes(modes)
    check_locks(modes, forcing, None if is_traced(sampling) else sampling.step)
    if modes and sampling.samples < 16:
        raise InputError(f"samples is {sampling.samples}. A spectrum needs at least 16.")
    for name, mode in () if is_traced(sampling) else modes.items():
        where = f"modes.{name}"
        rules.check_nyquist(sampling.step, near=mode.near, frequency=mode.frequency, where=where)


def as_target_set(
    modes: Mapping[str, Mode], forcing: Mapping[str, float], batch: tuple[int, ...] = ()
) -> TargetSet:
    """Stack the modes. With `batch`, each value may also be an array of that shape."""
    arrays = jnp if is_traced(modes) else np
    shape = (*batch, len(modes))

    def column(key: str, value_of: Callable[[Mode], Any]) -> Float[Array, "*batch modes"]:
        values = [value_of(mode) for mode in modes.values()]
        for name, value in zip(modes, values, strict=True):
            if value is not None and jnp.shape(value) not in ((), batch):
                raise InputError(
                    f"modes.{name}.{key} has shape {jnp.shape(value)}. Give one number"
                    + (f", or {batch[0]}: one a state." if batch else ", or use correct_batch.")
                )
        filled = [arrays.asarray(0 if v is None else v, float) for v in values]
        rows = [arrays.broadcast_to(value, batch) for value in filled]
        return arrays.stack(rows, -1) if rows else host.zeros(shape)

    def multiples(name: str) -> Float[Array, "*batch modes"]:
        return column("frequency", lambda mode: _locks(mode).get(name))

    frequency = column("frequency", lambda mode: None if _locks(mode) else mode.frequency)
    frequency += sum(rate * multiples(name) for name, rate in forcing.items() if name not in modes)
    others = [column(key, attrgetter(key)) for key in rules.TARGETS[1:]]
    given = [[getattr(mode, key) is not None for key in rules.TARGETS] for mode in modes.values()]
    return TargetSet(
        host.broadcast_to(host.array([mode.peak or 0 for mode in modes.values()], int), shape),
        column("near", attrgetter("near")),
        arrays.stack([frequency, *others], -1),
        host.broadcast_to(host.array(given, bool).reshape(-1, 4), (*shape, 4)),
        arrays.stack(list(map(multiples, modes)), -1) if modes else host.zeros((*shape, 0)),
    )


def _locks(mode: Mode) -> Mapping[str, ArrayLike]:
    return mode.frequency if isinstance(mode.frequency, Mapping) else {}
