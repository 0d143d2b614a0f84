"""What counts as converged, and how long to try."""

import math
import numbers
from typing import Any

import equinox as eqx

from fddc_jax.checks import is_traced
from fddc_jax.errors import InputError


class Options(eqx.Module):
    """Tolerances are nondimensional, or in radians.

    The first four hold on the integration grid that the solver uses. The `check_` ones hold on
    a finer grid; there, amplitudes share the frequency's and gaps get ten times their own.
    """

    frequency_tolerance: Any = 1e-10
    amplitude_tolerance: Any = 1e-10
    phase_tolerance: Any = 1e-8  # rounding alone moves a twenty-year phase by about 1e-9
    gap_tolerance: Any = 1e-10
    check_frequency_tolerance: Any = 1e-9
    check_phase_tolerance: Any = 1e-6
    max_iterations: Any = 200

    def __check_init__(self) -> None:
        for name, value in vars(self).items():
            if is_traced(value):
                continue
            number = value.item() if getattr(value, "shape", None) == () else value
            if not (isinstance(number, numbers.Real) and 0 < float(number) < math.inf):
                raise InputError(f"{name} is {value!r}. Give a positive number.")
