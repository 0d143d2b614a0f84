"""The span, cut at the patchpoints."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fddc_jax.checks import is_traced
from fddc_jax.correction.arrays import Real, host
from fddc_jax.spectrum.window import padded_size


class Segments(eqx.Module):
    """Arrays over samples are padded, so that a nearby sample count reuses the compiled code.

    They are either by segment, (segments, length, ...), or joined into one signal of `size`.
    """

    bounds: Int[Array, "segments 2"]  # sample numbers
    step: Float[Array, ""]
    length: int = eqx.field(static=True)
    size: int = eqx.field(static=True)

    @staticmethod
    def of(starts: np.ndarray, samples: int, step: Any) -> "Segments":
        edges, size = np.append(starts, samples), padded_size(samples)
        length = size if len(starts) == 1 else int(np.diff(edges).max())
        bounds = host.stack([edges[:-1], edges[1:]], 1)
        return Segments(bounds, step if is_traced(step) else host.array(step, float), length, size)

    @property
    def samples(self) -> Int[Array, ""]:
        return self.bounds[-1, 1]

    @property
    def span(self) -> Float[Array, ""]:
        return self.step * self.samples

    @property
    def bin_width(self) -> Float[Array, ""]:
        return 2 * math.pi / self.span

    @property
    def patch_times(self) -> Float[Array, " segments"]:
        return self.bounds[:, 0] * self.step

    @property
    def times(self) -> jax.Array:
        """By segment. The clock stands still in the padding."""
        return jnp.minimum(self._numbers, self.bounds[:, 1:]) * self.step

    def over(self, part: Real) -> "Segments":
        """The same samples, in the first part of the span."""
        return Segments(self.bounds, self.step * part, self.length, self.size)

    def join(self, by_segment: jax.Array) -> jax.Array:
        if len(self.bounds) == 1:
            return by_segment[0]
        first, last = self.bounds.T
        skipped = jnp.arange(len(first)) * self.length - first
        places = jnp.arange(self.size) + jnp.repeat(
            skipped, last - first, total_repeat_length=self.size
        )
        return jnp.take(jax.lax.collapse(by_segment, 0, 2), places, 0, mode="clip")

    def split(self, joined: jax.Array) -> jax.Array:
        """Along the last axis. It must hold zeros in its padding, and so does the result."""
        if len(self.bounds) == 1:
            return joined[..., None, :]
        inside = self._numbers < self.bounds[:, 1:]
        return jnp.take(joined, self._numbers, -1, mode="clip") * inside

    @property
    def _numbers(self) -> jax.Array:
        return self.bounds[:, :1] + jnp.arange(self.length)
