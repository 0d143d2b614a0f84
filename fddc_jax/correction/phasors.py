"""A mode's values are (frequency, A cos theta, A sin theta). This gives their polar form."""

from jaxtyping import Array, Float

from fddc_jax.correction.control import xp


def to_polar(values: Float[Array, "*modes 3"]) -> Float[Array, "*modes 3"]:
    """(frequency, A, theta), with a zero derivative instead of NaN at zero amplitude."""
    frequency, cosine, sine = values[..., 0], values[..., 1], values[..., 2]
    vanished = (cosine == 0) & (sine == 0)
    cosine = xp.where(vanished, 1.0, cosine)
    amplitude = xp.where(vanished, 0.0, xp.sqrt(cosine**2 + sine**2))
    return xp.stack([frequency, amplitude, xp.arctan2(sine, cosine)], -1)


def wrap(angle: Array, where: Array | bool = True) -> Array:
    return angle - where * 2 * xp.pi * xp.round(angle / (2 * xp.pi))
