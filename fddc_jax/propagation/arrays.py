"""The arrays of a flight. Lanes, if any, are a last axis."""

from typing import TypeAlias, TypeVar

import numpy as np
from jaxtyping import Array, Float

PerLane: TypeAlias = Float[Array, "*lanes"]
Number: TypeAlias = PerLane | float
Time: TypeAlias = Number | np.ndarray  # as diffrax may give it
State: TypeAlias = Float[Array, "6 ..."]
WithTransition: TypeAlias = tuple[State, Float[Array, "6 6 ..."]]
Motion: TypeAlias = Float[Array, "2 3 ..."]  # position and velocity, or their tangents
AtStages: TypeAlias = Float[Array, "stages ..."]  # a row for each stage of a step

Y = TypeVar("Y", bound=State | WithTransition)  # what is integrated, by diffrax's name for it
