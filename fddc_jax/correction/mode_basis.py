"""What the modes' targets mean for this guess."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float

from fddc_jax.correction.arrays import ModeValues, Real
from fddc_jax.correction.control import xp
from fddc_jax.correction.modes import AMPLITUDE, CAP, PHASE, TargetSet
from fddc_jax.correction.peak_finder import Measured
from fddc_jax.correction.phasors import to_polar

_ROTATION_SIZE = 0.25  # of the closest approach: a smaller peak is no turn about the Moon


class ModeBasis(NamedTuple):
    """A rotation is solved in (frequency, A, theta). A small oscillation with a size and a phase
    to meet is solved in its values, which are smooth, and linear in the state, through zero.
    """

    guess: Float[Array, "modes 3"]  # the modes' values there
    absent: Bool[Array, " modes"]  # had no peak in the guess
    rotation: Bool[Array, " modes"]  # is the orbit's main one
    holds: Bool[Array, " modes"]  # keeps whichever of its size and phase has no target
    paired: Bool[Array, " modes"]  # is solved in its values

    def coordinates(self, values: ModeValues) -> Float[Array, "modes 3"]:
        return xp.where(self.paired[:, None], values, to_polar(values))

    @property
    def angles(self) -> Bool[Array, "modes 3"]:
        """Which of the coordinates."""
        return ~self.paired[:, None] & (xp.arange(3) == PHASE)


def choose_basis(target_set: TargetSet, guess: Measured, nearest: Real, hold: bool) -> ModeBasis:
    """`hold` is for a search with so few directions that a half-targeted oscillation would move
    along one line, which may never reach the circle or the ray asked for.
    """
    size = to_polar(guess.values)[:, AMPLITUDE]
    rotation = guess.found & guess.largest & (size > _ROTATION_SIZE * nearest)
    frequency, amplitude, phase = target_set.given[:, :CAP].T
    holds = ~rotation & hold
    whole = (phase & amplitude & ~rotation) | (holds & (amplitude | (phase & ~frequency)))
    paired = whole | target_set.removes | (~guess.found & amplitude) | ~target_set.targeted
    return ModeBasis(guess.values, ~guess.found, rotation, holds, paired)
