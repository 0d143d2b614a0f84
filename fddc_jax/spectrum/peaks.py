"""The result of a frequency analysis."""

from html import escape
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from fddc_jax.checks import is_traced
from fddc_jax.spectrum.fitting import Components
from fddc_jax.spectrum.refiners.base import Rules


class Extraction(NamedTuple):
    """Every peak that was fitted, the spare ones too, and the conditions chosen for each."""

    components: Components
    rules: Rules
    order: Array  # the slot of each reported peak, or one past the last
    degree: Array  # of the trend


class Peaks(eqx.Module):
    """A signal as mean + sum of amplitude * cos(frequency * t + phase), largest peak first.

    For a complex signal, read exp(i ...) for the cosine. With several columns, the amplitudes,
    the phases, their errors, the mean and the drift have a last axis of columns.

    The errors are bounds that the truth seldom exceeds, not standard deviations. They allow for
    noise, leakage and rounding in the signal as given, and have no derivative.

    Attributes:
        frequency: In radians per unit time.
        amplitude: In the signal's unit.
        phase: In radians, at the first sample, where t is zero.
        mean: The constant term, in the signal's unit.
        frequency_error: The bound on each frequency's error, in radians per unit time.
        amplitude_error: That on each amplitude's, in the signal's unit.
        phase_error: That on each phase's, in radians.
        unresolved: Marks a peak with another within three bins, or within one bin of zero or
            Nyquist.
        noise: Marks a peak that noise or rounding could explain, and the zeros that fill the
            arrays when the signal holds fewer peaks than were asked for.
        method: What refined the peaks: "naff" or "collocation".
        drift: The rate of a trend that was taken out with the mean, in the signal's unit per unit
            time, or zero if none stood among the peaks.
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
    drift: Array = eqx.field(default_factory=lambda: jnp.zeros(()), kw_only=True)

    def __repr__(self) -> str:
        if not is_one_table(self):
            return eqx.tree_pformat(self)
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        if not is_one_table(self):
            return f"<pre>{escape(repr(self))}</pre>"
        headings, *cells = self._rows()
        head = "".join(f"<th>{heading}</th>" for heading in headings)
        rows = ("".join(f"<td>{cell}</td>" for cell in row) for row in cells)
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{self._title()}</caption><tr>{head}</tr>{body}</table>"

    def _title(self) -> str:
        mean, drift = (
            ", ".join(f"{number:.12g}" for number in np.ravel(values).tolist())
            for values in (self.mean, self.drift)
        )
        title = f"Peaks by {self.method}, mean {mean}"
        return f"{title}, drift {drift} per unit time" if np.any(self.drift) else title

    def _rows(self) -> list[tuple[str, ...]]:
        """The headings first."""
        count = len(self.noise)
        columns = [["peak", *(str(rank + 1) for rank in range(count))]]
        for name in "frequency", "amplitude", "phase":
            values, errors = (np.asarray(getattr(self, key)) for key in (name, f"{name}_error"))
            for k, pairs in enumerate(np.stack([values, errors]).reshape(2, count, -1).T):
                heading = f"{name}[{k}]" if values.ndim > 1 else name
                columns.append([heading, *(f"{value:.12g}" for value, _ in pairs)])
                columns.append(["+/-", *(f"{error:.0e}" for _, error in pairs)])
        flags = zip(self.unresolved.tolist(), self.noise.tolist(), strict=True)
        words = (("unresolved " * close + "noise" * weak).strip() for close, weak in flags)
        return list(zip(*columns, ["flags", *words], strict=True))


def is_one_table(peaks: Peaks) -> bool:
    """Not so for a batch, under a trace, or when a tree function has replaced the arrays."""
    arrays = eqx.is_array(peaks.noise) and peaks.noise.dtype == bool
    return arrays and peaks.noise.ndim == 1 and not is_traced(peaks)
