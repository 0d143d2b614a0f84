"""Moon-centred Chebyshev tables of the Earth and the Sun from an SPK kernel, cached on disk."""

from ephemeris_cache.errors import EphemerisError
from ephemeris_cache.identity import KernelIdentity
from ephemeris_cache.kernel import body_states, check_coverage, coverage
from ephemeris_cache.store import cache_dir
from ephemeris_cache.table import Table, load_table

__all__ = [
    "EphemerisError",
    "KernelIdentity",
    "Table",
    "body_states",
    "cache_dir",
    "check_coverage",
    "coverage",
    "load_table",
]
