"""A run's numbers and arrays. In a plain call they are NumPy's in place of JAX's."""

from types import ModuleType
from typing import TypeAlias

import numpy as np
from jaxtyping import Array, Bool, Float, Int

Real: TypeAlias = Float[Array, ""] | float
Count: TypeAlias = Int[Array, ""] | int
Flag: TypeAlias = Bool[Array, ""] | bool
ModeValues: TypeAlias = Float[Array, "modes 3"]  # rows of frequency, A cos theta and A sin theta
ModeFlags: TypeAlias = Bool[Array, " modes"]
States: TypeAlias = Float[Array | np.ndarray, "patchpoints 6"]
Unknowns: TypeAlias = Float[Array | np.ndarray, "..."]  # or a change of them

host: ModuleType = np  # for a field's value that stays in NumPy, traced or not
