"""XLA's executables, to the store and back."""

import contextlib
import math
import os
import pickle
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax._src.config import persistent_cache_min_compile_time_secs
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, CompilerOptions, Lowered
from jaxlib.xla_client import get_topology_for_devices

from fddc_jax.runtime import store
from fddc_jax.runtime.trust import is_trusted

# An executable that came from JAX's own cache serializes without its machine code. So those that we
# store have names of their own, and are never put there.
SUFFIX = "_stored"


def folder() -> str | None:
    """That of JAX's persistent cache, if it is on, local and closed to others."""
    config: Any = jax.config
    path = config.jax_enable_compilation_cache and config.jax_compilation_cache_dir
    return path if path and "://" not in path and is_trusted(Path(path)) else None


def machine() -> str:
    """All that shapes an executable, apart from its program."""
    device = jax.local_devices()[0]
    processor = get_topology_for_devices([device]).fingerprint()
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    flags = os.environ.get("XLA_FLAGS")
    return f"{jax.__version__} {jaxlib.__version__} {device} {processor} {flags} {settings}"


def name_of(lowered: Lowered, options: CompilerOptions) -> str:
    return store.digest(f"{lowered.as_text()}{options}{machine()}".encode())


def load_or_compile(folder: str, name: str, lowered: Lowered, options: CompilerOptions) -> Compiled:
    if content := store.fetch(folder, name):
        return load(content)
    with persistent_cache_min_compile_time_secs(math.inf):
        executable = lowered.compile(options)
    loaded: Any = executable.runtime_executable()
    devices = [device.id for device in loaded.local_devices()]
    with contextlib.suppress(Exception):  # one with a host callback cannot be stored
        store.keep(folder, name, pickle.dumps((*serialize(executable), devices)))
    return executable


def load(content: bytes) -> Compiled:
    code, arguments, results, ids = pickle.loads(content)
    if b"lapack_" in code:
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))  # JAX links LAPACK when it lowers a call
    devices = [device for device in jax.local_devices() if device.id in ids]
    return deserialize_and_load(code, arguments, results, execution_devices=devices)
