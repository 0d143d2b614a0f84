"""Process-wide JAX and XLA settings. Importing this module does not load JAX."""

import importlib.metadata
import os
import sys
import warnings
from typing import Any

from fddc_jax.errors import DesignWarning, InputError

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_ONE_KERNEL = "xla_cpu_small_while_loop_byte_threshold"
_EMITTERS = "--xla_cpu_use_fusion_emitters="
_started_too_early = False


def configure() -> None:
    """Turn on float64 and the CPU's fast path, and make each core a device.

    Whatever the user has already chosen stays as it is, float64 apart.
    """
    global _started_too_early
    bridge = sys.modules.get("jax._src.xla_bridge")
    _started_too_early = bool(getattr(bridge, "_backends", None)) and not _flag_is_set()
    _set_option("jax_enable_x64", True)
    if getattr(bridge, "_backends", None):
        return
    flags = os.environ.get("XLA_FLAGS", "")
    if not _flag_is_set():
        option = f"{_EXTRA_OPTIONS}{_ONE_KERNEL}={2**60}"
        merged = flags.replace(_EXTRA_OPTIONS, f"{option},")
        flags = merged if _EXTRA_OPTIONS in flags else f"{flags} {option}"
    # A quarter less compiling, for code as fast. XLA aborts on a flag that it does not know, so
    # this one is set only for the release that it was tried on.
    if _EMITTERS not in flags and importlib.metadata.version("jaxlib") == "0.10.2":
        flags += f" {_EMITTERS}false"
    # Do not add --xla_cpu_prefer_vector_width=512: it is faster, but jaxlib 0.10 then returns
    # wrong values from arctan.
    os.environ["XLA_FLAGS"] = flags.strip()
    if not _device_count_is_set():
        _set_option("jax_num_cpu_devices", _usable_cores())


def require_float64() -> None:
    import jax

    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "float64 is off, and float32 cannot hold a phase for years. "
            'Call jax.config.update("jax_enable_x64", True).'
        )


def warn_if_slow() -> None:
    if _started_too_early:
        warnings.warn(
            "JAX started before fddc_jax was imported, so the fast path is off: results are "
            "right, but propagation is many times slower. Import fddc_jax first.",
            DesignWarning,
            stacklevel=3,
        )


def use_persistent_cache() -> None:
    """Keep compiled code beside the ephemeris tables, unless JAX has been given a folder."""
    import jax

    from ephemeris_cache import cache_dir

    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    folder = cache_dir() / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # a cache is a convenience: without one, compile each time
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def _flag_is_set() -> bool:
    return _ONE_KERNEL in os.environ.get("XLA_FLAGS", "")


def _device_count_is_set() -> bool:
    return (
        "JAX_NUM_CPU_DEVICES" in os.environ
        or "xla_force_host_platform_device_count" in os.environ["XLA_FLAGS"]
        or ("jax" in sys.modules and sys.modules["jax"].config.jax_num_cpu_devices >= 0)
    )


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _set_option(name: str, value: Any) -> None:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(name, value)
    else:
        os.environ[name.upper()] = str(int(value))
