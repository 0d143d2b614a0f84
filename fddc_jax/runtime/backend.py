"""Process-wide JAX and XLA settings. Importing this module does not load JAX."""

import contextlib
import functools
import importlib.metadata
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.runtime import store
from fddc_jax.runtime.cores import usable_cores, visible_cores

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_ONE_KERNEL = "xla_cpu_small_while_loop_byte_threshold"
# LLVM would unroll a loop over 8 to 16 nodes or lanes whole, and then fail to vectorise it.
_SHORT_LOOPS = "-unroll-full-max-count=7"
_EMITTERS = "--xla_cpu_use_fusion_emitters="
# jaxlib 0.10.2 gives wrong numbers for a matrix product fused with a sum, such as norm(R @ r), over
# some tens of thousands of rows (jax issue 39103). An empty list of such fusions avoids it.
_YNN_FUSIONS = "xla_cpu_experimental_ynn_fusion_type"
_started_first = False
_fast_path_is_off = False


def configure() -> None:
    """Turn on float64 and the CPU's fast path, and make each core a device.

    Whatever the user has already chosen stays as it is, unless it would give wrong results.
    """
    global _started_first, _fast_path_is_off
    _set_option("jax_enable_x64", True)
    flags = _user_flags()
    _started_first = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))
    if _started_first or flags is None:
        _fast_path_is_off = _ONE_KERNEL not in (flags or "")
        return
    os.environ["XLA_FLAGS"] = _with_our_flags(flags)
    cores = usable_cores()
    if cores < visible_cores():
        os.environ.setdefault("PJRT_NPROC", os.environ.get("NPROC", str(cores)))  # XLA's threads
        os.environ.setdefault("OMP_NUM_THREADS", str(cores))  # and LAPACK's
    if not _device_count_is_set():
        _set_option("jax_num_cpu_devices", cores)


def require_float64() -> None:
    """Every entry point calls this before it computes."""
    import jax

    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "float64 is off, and float32 cannot hold a phase for years. "
            'Call jax.config.update("jax_enable_x64", True).'
        )
    flags = os.environ.get("XLA_FLAGS", "")
    if _started_first or _YNN_FUSIONS not in flags:
        _forbid_ynn_fusions()
    if _ONE_KERNEL not in flags and not _fast_path_is_off:
        _restore_flags()


def warn_if_slow() -> None:
    if _fast_path_is_off:
        warnings.warn(
            "XLA read its flags without those of fddc_jax, so the fast path is off: results are "
            "right, but propagation is many times slower. Import fddc_jax before JAX computes "
            "anything, and set XLA_FLAGS before that import.",
            DesignWarning,
            stacklevel=3,
        )


def use_persistent_cache() -> None:
    """Keep compiled code beside the ephemeris tables, unless JAX has been given a folder."""
    import jax

    from ephemeris_cache import cache_dir
    from fddc_jax.runtime.trust import is_trusted

    if given := jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        if "://" not in given and not is_trusted(Path(given)):
            jax.config.update("jax_enable_compilation_cache", False)
        return
    folder = cache_dir() / "compiled"
    with contextlib.suppress(OSError):  # a cache is a convenience: without one, compile each time
        if is_trusted(folder, cache_dir()) and os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
            store.trim(folder)


def _restore_flags() -> None:
    """XLA_FLAGS was set after the import. Unless XLA has read it since, ours can be added again."""
    global _fast_path_is_off
    theirs, flags = os.environ.get("XLA_FLAGS", ""), _user_flags()
    os.environ["XLA_FLAGS"] = theirs if flags is None else _with_our_flags(flags)
    if not _loops_are_kernels():
        os.environ["XLA_FLAGS"], _fast_path_is_off = theirs, True  # stored code is filed under them


def _loops_are_kernels() -> bool:
    """XLA does not say which flags it has read, but a compiled loop shows it."""
    import jax
    from jax._src.config import persistent_cache_min_compile_time_secs

    if jax.default_backend() != "cpu":
        return True
    loop = jax.jit(lambda x: jax.lax.fori_loop(0, 9, lambda _, y: y * y, x))
    with jax.core.eval_context(), persistent_cache_min_compile_time_secs(float("inf")):
        program = loop.lower(jax.ShapeDtypeStruct((4096,), float)).compile().as_text()
    return "xla_cpu_small_call" in (program or "")


def _user_flags() -> str | None:
    """XLA_FLAGS holds flags or names a file of them. XLA itself reports one that it cannot read."""
    flags = os.environ.get("XLA_FLAGS", "")
    if flags.strip()[:1] in ("", "-"):
        return flags
    try:
        return Path(flags).read_text()
    except (OSError, ValueError):
        return None


def _with_our_flags(flags: str) -> str:
    # XLA aborts on a flag that it does not know, so some are for the release they were tried on.
    is_tried = _jaxlib() == "0.10.2"
    if _ONE_KERNEL not in flags:
        option = f"{_EXTRA_OPTIONS}{_ONE_KERNEL}={2**60}" + f",{_SHORT_LOOPS}" * is_tried
        merged = flags.replace(_EXTRA_OPTIONS, f"{option},")
        flags = merged if _EXTRA_OPTIONS in flags else f"{flags} {option}"
    if is_tried:
        if _EMITTERS not in flags:
            flags += f" {_EMITTERS}false"  # a quarter less compiling, for code as fast
        kept = (flag for flag in flags.split(" ") if flag != f"--{_YNN_FUSIONS}=")
        flags = f"{' '.join(kept)} --{_YNN_FUSIONS}="  # last, so that it wins
    # Do not add --xla_cpu_prefer_vector_width=512: it is faster, but jaxlib 0.10 then returns
    # wrong values from arctan.
    return flags.strip()


@functools.cache
def _forbid_ynn_fusions() -> None:
    """XLA reads its flags once. If it missed ours, give the option to every compilation instead.

    A user's own `jit` around our code takes no options from us, so this wraps JAX's source of them.
    """
    from jax._src import compiler

    if _jaxlib() != "0.10.2":
        return
    usual = compiler.get_compile_options

    @functools.wraps(usual)
    def without_fusions(*arguments: Any, **keywords: Any) -> Any:
        chosen = keywords.get("env_options_overrides") or {}
        keywords["env_options_overrides"] = chosen | {_YNN_FUSIONS: ""}
        return usual(*arguments, **keywords)

    compiler.get_compile_options = without_fusions


def _jaxlib() -> str:
    return importlib.metadata.version("jaxlib")


def _device_count_is_set() -> bool:
    return (
        "JAX_NUM_CPU_DEVICES" in os.environ
        or "xla_force_host_platform_device_count" in os.environ["XLA_FLAGS"]
        or ("jax" in sys.modules and sys.modules["jax"].config.jax_num_cpu_devices >= 0)
    )


def _set_option(name: str, value: Any) -> None:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(name, value)
    else:
        os.environ[name.upper()] = str(int(value))
