"""Moved to fddc_jax.runtime.compiled."""

from fddc_jax.runtime.compiled import *  # noqa: F403
