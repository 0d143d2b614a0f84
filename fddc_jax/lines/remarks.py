"""What a survey has to tell the designer. Its arrays are NumPy's here."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fddc_jax.lines.agreement import AMPLITUDE_SHARE
from fddc_jax.lines.combinations import Basis, named, spell
from fddc_jax.lines.survey import Survey

_SEPARATE = 0.5  # bins
_LARGE_MISFIT = 0.05  # of the mode's size
_ON_THE_LINE = 0.05  # bins


def unresolved(
    seen: Survey, names: Sequence[str], forcing: Mapping[str, float], sizes: np.ndarray, year: float
) -> dict[str, str]:
    """By mode: the largest line that the span cannot tell from it, and the span that could.

    `sizes` are the modes' amplitudes, or for a removed one the amplitude that it had before.
    """
    remarks = {}
    for row, name in enumerate(names):
        slot = np.argmax(seen.amplitudes[row] * ~seen.resolved[row])
        frequency, line = seen.frequency[row], seen.lines.frequency[row, slot]
        if seen.counted[row] > AMPLITUDE_SHARE * sizes[row]:
            label = named([*names, *sorted(forcing)], seen.lines.multiples[row, slot])
            years = in_years(_SEPARATE * math.tau / year, float(line - frequency))
            remarks[name] = (
                f"The span cannot tell mode {name} at {frequency:.6g} from the line at {line:.6g} "
                f"({spell(label) if label else 'no label'}, perhaps as large as "
                f"{seen.counted[row]:.0e}), so its values are those of the two together. "
                f"A span of {years} would separate them."
            )
        elif seen.misfit[row] > _LARGE_MISFIT * sizes[row]:
            remarks[name] = (
                f"Beside mode {name} at {frequency:.6g}, {seen.misfit[row]:.0e} of the spectrum "
                "fits no line, and its amplitude is as uncertain. The orbit may not be "
                "quasi-periodic; if it is, a longer span would help."
            )
    return remarks


def forced(
    seen: Survey, row: int, names: Sequence[str], forcing: Mapping[str, float], bin_width: float
) -> str:
    """Why a mode that was picked at a forced line can have no target."""
    main = {
        n: f for n, f, ok in zip(names, seen.frequency, seen.fitted & seen.free, strict=True) if ok
    }
    frequency = float(seen.frequency[row])
    label = Basis(main, np.ones(len(main)), forcing).label(frequency, _ON_THE_LINE * bin_width)
    line = f"the forced line {spell(label)}" if label else "a forced line"
    return (
        f"Mode {names[row]} at {frequency:.6g} is {line}, whose size and phase no state can set. "
        "`fddc modes` lists the free modes: pick one of those."
    )


def in_years(angle: float, apart: float) -> str:
    """The span over which two lines drift apart by an angle, given per year."""
    years = angle / max(abs(apart), 1e-9)
    return "over 1,000 years" if years > 1000 else f"{max(2, math.ceil(years))} years"
