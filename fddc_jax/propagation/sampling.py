"""The uniform grid on which signals are sampled."""

import math
import operator
from typing import Any

import equinox as eqx

from fddc_jax.checks import is_traced
from fddc_jax.constants import MAX_SAMPLES
from fddc_jax.errors import InputError


class Sampling(eqx.Module):
    """Equal steps from time zero. The last sample is one step before the end of the span.

    Args:
        span: Nondimensional, such as `20 * fddc.YEAR`.
        samples: How many, from 2 to 2**24.

    Raises:
        InputError: If the span is not positive, or the count is not a whole number in that range.
    """

    span: Any
    samples: int = eqx.field(static=True)

    def __init__(self, span: Any, samples: int):
        try:
            self.samples = operator.index(samples)
            self.span = span if is_traced(span) else float(span)
        except (TypeError, ValueError):
            raise InputError(
                f"Sampling got span={span!r} and samples={samples!r}. "
                "Give a time and a whole number, such as 20 * fddc.YEAR and 2**16."
            ) from None
        if not 2 <= self.samples <= MAX_SAMPLES:
            raise InputError(f"samples is {samples}. Give from 2 to {MAX_SAMPLES}.")
        if not is_traced(span) and not 0 < self.span < math.inf:
            raise InputError(f"span is {span}. Give a positive time, such as 20 * fddc.YEAR.")

    @property
    def step(self) -> Any:
        """The nondimensional time from one sample to the next: `span / samples`."""
        return self.span / self.samples
