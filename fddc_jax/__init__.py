"""A frequency-domain differential corrector for quasi-periodic orbits (arXiv:2504.12470)."""

from fddc_jax.propagation.backend import configure as _configure

__version__ = "0.1.0"

_configure()
