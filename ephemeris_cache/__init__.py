"""Moon-centred Chebyshev tables of bodies from an SPK kernel, and of the Moon's orientation."""

from ephemeris_cache.errors import EphemerisError
from ephemeris_cache.identity import KernelIdentity
from ephemeris_cache.kernel import body_states, check_coverage, coverage
from ephemeris_cache.orientation import TO_MEAN_EARTH, principal_axes
from ephemeris_cache.store import cache_dir
from ephemeris_cache.table import Table, load_table

__all__ = [
    "TO_MEAN_EARTH",
    "EphemerisError",
    "KernelIdentity",
    "Table",
    "body_states",
    "cache_dir",
    "check_coverage",
    "coverage",
    "load_table",
    "principal_axes",
]
