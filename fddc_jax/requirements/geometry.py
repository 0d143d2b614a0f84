"""Smooth measures of a position, in NumPy or, to be differentiated, in JAX.

Vectors lie along the last axis, from the Moon's centre, in any one unit. Angles are radians.
"""

from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import jax

Array: TypeAlias = "np.ndarray | jax.Array"


def altitude(position: Array, radius: "Array | float") -> Array:
    return length(position) - radius


def eclipse_margin(
    position: Array,
    body: Array,
    radius: "Array | float",
    light: Array,
    light_radius: "Array | float",
) -> Array:
    """The angle by which a body's disc misses a light's. It is negative in any of the shadow.

    With `light_radius` negated it is negative only in the umbra, and zero makes the light a point.
    """
    to_body, to_light = body - position, light - position
    xp, near, far = library(to_body, to_light), length(to_body), length(to_light)
    discs = xp.arcsin(xp.minimum(radius / near, 1)) + xp.arcsin(light_radius / far)
    return xp.where(near < far, angle_between(to_body, to_light) - discs, np.pi)


def elevation(position: Array, zenith: Array, radius: "Array | float") -> Array:
    """Above the horizon of the point of a sphere whose unit vector is `zenith`."""
    return np.pi / 2 - angle_between(position - radius * zenith, zenith)


def view_margin(position: Array, zenith: Array, radius: "Array | float", mask: float) -> Array:
    """The angle at the Moon's centre by which a site lies outside a satellite's footprint.

    It is negative when the elevation is above `mask`, and has no sharp peak at a low pass.
    """
    xp = library(position, zenith, mask)
    footprint = xp.arccos(xp.minimum(radius * xp.cos(mask) / length(position), 1)) - mask
    return angle_between(position, zenith) - footprint


def angle_between(one: Array, other: Array) -> Array:
    """By Kahan's formula, which keeps its digits near zero and near a half turn."""
    one, other = one * length(other)[..., None], other * length(one)[..., None]
    return 2 * library(one, other).arctan2(length(one - other), length(one + other))


def length(vector: Array) -> Array:
    return library(vector).sqrt(vector[..., 0] ** 2 + vector[..., 1] ** 2 + vector[..., 2] ** 2)


def library(*arrays: object) -> ModuleType:
    """NumPy, unless one of the arrays is JAX's."""
    found = (
        array.__array_namespace__() for array in arrays if hasattr(array, "__array_namespace__")
    )
    return next((module for module in found if module is not np), np)
