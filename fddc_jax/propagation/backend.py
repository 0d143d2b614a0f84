"""Process-wide JAX and XLA settings. Importing this module does not load JAX."""

import os
import sys

from fddc_jax.errors import InputError

_ONE_KERNEL = "xla_cpu_small_while_loop_byte_threshold"


def configure() -> None:
    """Turn on float64 and, if XLA has not started yet, the compiling of loops as one kernel."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
    flags = os.environ.get("XLA_FLAGS", "")
    if "--xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options={_ONE_KERNEL}={10**12}"


def require_float64() -> None:
    import jax

    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            "float64 is off, and float32 cannot hold a phase for years. "
            'Call jax.config.update("jax_enable_x64", True).'
        )
