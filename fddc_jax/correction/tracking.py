"""Keeping hold of each mode from one iterate to the next."""

from jaxtyping import Array, Float

from fddc_jax.correction.arrays import Flag, ModeFlags, ModeValues, Real
from fddc_jax.correction.control import xp
from fddc_jax.correction.mode_basis import ModeBasis
from fddc_jax.correction.modes import AMPLITUDE, CAP, FREQUENCY, TargetSet
from fddc_jax.correction.peak_finder import Measured
from fddc_jax.correction.phasors import to_polar
from fddc_jax.correction.picking import Expected

_MISPREDICTION = 0.3  # of a predicted change; the trust region targets the same error
_AMPLITUDE_PLAY = 0.2  # of its size, by which a mode may differ without being another
_SUNKEN = 0.1  # of the guess's size, under which a mode being removed is no longer refined
_GRAIN = 0.25  # bins


def afresh(target_set: TargetSet, frequency: Float[Array, " modes"], leads: ModeFlags) -> Expected:
    zeros = xp.zeros(len(target_set.rank))
    return Expected(zeros == 0, frequency, zeros, zeros, zeros, zeros, target_set.near, leads)


def expect(
    target_set: TargetSet,
    mode_basis: ModeBasis,
    last: Measured,
    change: Float[Array, "modes 3"],
    blur: Float[Array, " modes"],
    bin_width: Real,
    leads: ModeFlags,
) -> Expected:
    """`change` is that of the modes' coordinates, and `blur` adds to the frequencies' spread."""
    then = mode_basis.coordinates(last.values) + change
    amplitude, swing = (
        xp.where(mode_basis.paired, xp.hypot(rows[:, 1], rows[:, 2]), xp.abs(rows[:, AMPLITUDE]))
        for rows in (then, change)
    )
    largest = xp.maximum(amplitude, to_polar(last.values)[:, AMPLITUDE])
    followed = target_set.removes | (last.found & (target_set.targeted | target_set.given[:, CAP]))
    standing = last.found | ~target_set.removes
    # Rounded, so that where a removed mode is read does not depend on the path to it.
    grain = _GRAIN * bin_width
    return Expected(
        afresh=~followed,
        frequency=then[:, FREQUENCY],
        frequency_spread=_MISPREDICTION * xp.abs(change[:, FREQUENCY]) + blur,
        amplitude=standing * amplitude,
        amplitude_spread=standing * (_AMPLITUDE_PLAY * largest + _MISPREDICTION * swing),
        hold_below=target_set.removes * _SUNKEN * to_polar(mode_basis.guess)[:, AMPLITUDE],
        hold_at=xp.where(
            target_set.removes, xp.round(then[:, FREQUENCY] / grain) * grain, target_set.near
        ),
        leads=leads,
    )


def is_lost(target_set: TargetSet, modes: Measured, unborn: ModeFlags | bool) -> Flag:
    """A mode with an amplitude target may start from nothing, and a removed one ends there."""
    growing = target_set.given[:, AMPLITUDE] & (target_set.rank == 0) & unborn
    return xp.any(target_set.targeted & ~modes.found & ~target_set.removes & ~growing)


def shares_a_peak(target_set: TargetSet, values: ModeValues, found: ModeFlags) -> ModeFlags:
    """For each targeted mode, whether another is the very same peak."""
    counts = target_set.targeted & found
    same = xp.all(values[:, None] == values, axis=-1) & counts
    return counts & (xp.sum(same, axis=1) > 1)
