"""Near another line, a refined peak is a blend. This finds out, and measures modes jointly."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from fddc_jax.correction.arrays import Flag, host
from fddc_jax.correction.control import xp
from fddc_jax.correction.flown import Tangents
from fddc_jax.correction.modes import AMPLITUDE, CAP, FREQUENCY, TargetSet
from fddc_jax.correction.peak_finder import Measured, PeakFinder
from fddc_jax.correction.segments import Segments
from fddc_jax.lines.neighbours import SLOTS, Lines
from fddc_jax.lines.survey import Flown, Survey, Wanted, joint_values, survey
from fddc_jax.runtime.compiled import COLD, LIGHT, compiled


class Comparison(NamedTuple):
    """An orbit's modes by the joint measure, with the lines beside them found anew."""

    made: Flag  # or else the peaks were too clean to need it, and the rest means nothing
    survey: Survey
    values: Float[Array, "modes 3"]
    scale: Float[Array, " modes"]  # of a removed mode, to judge what is left by; else zero
    differs: Bool[Array, " modes"]  # for each targeted mode, from its values by the measure in use
    forced: Bool[Array, " modes"]  # what was picked for that mode is a forced line
    irregular: Bool[Array, " modes"]  # it would differ, but no lines explain the spectrum beside it

    @staticmethod
    def none(modes: int, forcing: int) -> "Comparison":
        zeros = host.zeros(modes)
        slots = host.zeros((modes, SLOTS))
        off = zeros > 0
        lines = Lines(slots, host.zeros((modes, SLOTS, modes + forcing)), slots)
        seen = Survey(zeros, off, ~off, lines, slots, slots > 0, slots, zeros)
        return Comparison(host.array(False), seen, host.zeros((modes, 3)), zeros, off, off, off)


def wanted_of(target_set: TargetSet, modes: Measured, followed: Flag) -> Wanted:
    near = xp.where(followed, modes.values[:, FREQUENCY], target_set.near)
    sizes = xp.where(target_set.given, target_set.values, xp.inf)
    return Wanted(
        near=xp.where(target_set.rank > 0, 0.0, near),
        amplitude=xp.minimum(sizes[:, AMPLITUDE], sizes[:, CAP]),
        fitted=target_set.given[:, FREQUENCY] | (target_set.rank == 1),
    )


@compiled(compiler_options=LIGHT)
def take_survey(
    finder: PeakFinder,
    segments: Segments,
    forcing: dict[str, float],
    signals: jax.Array,
    tangents: Tangents,
    modes: Measured,
    wanted: Wanted,
) -> tuple[Survey, jax.Array]:
    own = finder.signal_of_mode
    flown = Flown(signals[own], tangents.signals[own], tangents.transitions, segments.bounds)
    values = modes.values * (modes.found[:, None] | (np.arange(3) == FREQUENCY))
    return survey(flown, finder.window, segments.bin_width, forcing, values, wanted)


@compiled(compiler_options=COLD)
def measure(
    finder: PeakFinder, segments: Segments, signals: jax.Array, seen: Survey, start: jax.Array
) -> Measured:
    """A held mode needs no peak, and no other can be taken for it."""
    values = _values(signals, finder, segments, seen, start)
    none = jnp.zeros(len(values))
    return Measured(values, jnp.isfinite(values).all(axis=1), none > 0, none, none)


@compiled(compiler_options=COLD)
def differentiate(
    finder: PeakFinder,
    segments: Segments,
    signals: jax.Array,
    seen: Survey,
    start: jax.Array,
    tangents: jax.Array,
) -> jax.Array:
    """As `finder.differentiate`."""
    by_sample = jax.jacrev(_values)(signals, finder, segments, seen, start)
    return jnp.einsum("mvgsn,gsnk->mvsk", segments.split(by_sample), tangents)


def _values(
    signals: jax.Array, finder: PeakFinder, segments: Segments, seen: Survey, start: jax.Array
) -> jax.Array:
    own = signals[finder.signal_of_mode]
    return joint_values(own, finder.window, segments.bin_width, seen, start)
