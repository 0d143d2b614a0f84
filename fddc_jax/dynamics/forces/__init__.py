"""Accelerations about the secondary, each behind `Force`.

They may import the rest of `dynamics`, `runtime` and `ephemeris_cache`. `rules` loads no JAX, so
the readers of files may import it.
"""
