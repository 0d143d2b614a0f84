"""What counts as converged, and how long to try."""

import math
import numbers

import equinox as eqx

from fddc_jax.checks import is_traced
from fddc_jax.correction.arrays import Count, Real
from fddc_jax.errors import InputError


class Options(eqx.Module):
    """What counts as converged, and how long to try.

    The first four hold on the integration grid that the solver uses. The `check_` ones hold on a
    finer grid, where gaps get ten times their own.

    Args:
        frequency_tolerance: In radians per nondimensional time.
        amplitude_tolerance: In the signal's own unit.
        phase_tolerance: In radians.
        gap_tolerance: On the nondimensional jump in the state from one segment to the next.
        check_frequency_tolerance: For frequencies and amplitudes alike.
        check_phase_tolerance: In radians.
        max_iterations: The most steps to take towards the targets.

    Raises:
        InputError: If one is not a positive number.
    """

    frequency_tolerance: Real = 1e-10
    amplitude_tolerance: Real = 1e-10
    phase_tolerance: Real = 1e-8  # rounding alone moves a twenty-year phase by about 1e-9
    gap_tolerance: Real = 1e-10
    check_frequency_tolerance: Real = 1e-9
    check_phase_tolerance: Real = 1e-6
    max_iterations: Count = 200

    def __check_init__(self) -> None:
        for name, value in vars(self).items():
            if is_traced(value):
                continue
            number = value.item() if getattr(value, "shape", None) == () else value
            if not (isinstance(number, numbers.Real) and 0 < float(number) < math.inf):
                raise InputError(f"{name} is {value!r}. Give a positive number.")
