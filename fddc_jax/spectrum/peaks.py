"""The result of a frequency analysis."""

from html import escape
from typing import NamedTuple

import equinox as eqx
from jax import Array

from fddc_jax.checks import is_traced
from fddc_jax.spectrum.fitting import Components
from fddc_jax.spectrum.refiners.base import Rules

_HEADINGS = ("peak", "frequency", "+/-", "amplitude", "+/-", "phase", "+/-", "flags")


class Extraction(NamedTuple):
    """Every peak that was fitted, the spare ones too, and the conditions chosen for each."""

    components: Components
    rules: Rules
    order: Array  # the slot of each reported peak


class Peaks(eqx.Module):
    """A signal as mean + sum of amplitude * cos(frequency * t + phase), largest peak first.

    Frequencies are in radians per unit time, and t is zero at the first sample. The errors are
    bounds that the truth seldom exceeds. `unresolved` marks a peak with another within three bins,
    or within one bin of zero or Nyquist. `noise` marks one that noise or rounding could explain,
    and the zeros that fill the arrays when the signal holds fewer peaks than were asked for.
    """

    frequency: Array
    amplitude: Array
    phase: Array
    mean: Array
    frequency_error: Array
    amplitude_error: Array
    phase_error: Array
    unresolved: Array
    noise: Array
    method: str = eqx.field(static=True)
    _extraction: Extraction = eqx.field(repr=False)

    def __repr__(self) -> str:
        if not self._is_one_table():
            return eqx.tree_pformat(self)
        rows = [_HEADINGS, *self._rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        if not self._is_one_table():
            return f"<pre>{escape(repr(self))}</pre>"
        head = "".join(f"<th>{heading}</th>" for heading in _HEADINGS)
        rows = ("".join(f"<td>{cell}</td>" for cell in row) for row in self._rows())
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{self._title()}</caption><tr>{head}</tr>{body}</table>"

    def _is_one_table(self) -> bool:
        """Not so for a batch, under a trace, or when a tree function has replaced the arrays."""
        arrays = eqx.is_array(self.noise) and self.noise.dtype == bool
        return arrays and self.noise.ndim == 1 and not is_traced(self)

    def _title(self) -> str:
        return f"Peaks by {self.method}, mean {float(self.mean):.12g}"

    def _rows(self) -> list[tuple[str, ...]]:
        values = self.frequency, self.amplitude, self.phase
        errors = self.frequency_error, self.amplitude_error, self.phase_error
        columns = [[str(rank + 1) for rank in range(len(self.noise))]]
        for value, error in zip(values, errors, strict=True):
            columns.append([f"{number:.12g}" for number in value.tolist()])
            columns.append([f"{number:.0e}" for number in error.tolist()])
        flags = zip(self.unresolved.tolist(), self.noise.tolist(), strict=True)
        columns.append([("unresolved " * close + "noise" * weak).strip() for close, weak in flags])
        return list(zip(*columns, strict=True))
