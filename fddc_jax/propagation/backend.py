"""Moved to fddc_jax.runtime.backend."""

from fddc_jax.runtime.backend import *  # noqa: F403
