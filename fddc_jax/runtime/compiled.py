"""A jit that keeps its executable on disk, and can compile ahead of its first call.

JAX's persistent cache saves compiling, but a program must be traced and lowered before it can be
looked up there, which takes seconds. While that cache is on, this stores the executable beside it,
under our source, the libraries' versions, the processor and the arguments' types.
"""

import contextlib
import enum
import functools
import math
import os
import pickle
import threading
import types
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np
from jax._src.config import persistent_cache_min_compile_time_secs
from jax._src.core import trace_state_clean
from jax.experimental import serialize_executable
from jaxlib.xla_client import get_topology_for_devices

from fddc_jax.runtime import store

COLD = {"xla_backend_optimization_level": 0}  # for code that takes longer to compile than to run
_MOST_PROGRAMS = 256  # of one function, in memory
_OURS = ("fddc_jax", "ephemeris_cache", "diffrax", "equinox", "lineax", "optimistix")
_JIT_SETTINGS = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_default_device")


def compiled(function: Any = None, *, compiler_options: Mapping[str, Any] | None = None) -> Any:
    """Like `equinox.filter_jit`, for positional arguments and a function that closes over nothing.

    Inside another `jit`, `vmap` or `grad` it is just that, and `compiler_options` do not apply.
    """
    if function is None:
        return functools.partial(compiled, compiler_options=compiler_options)
    return functools.wraps(function)(_Compiled(function, dict(compiler_options or {})))


class _Compiled:
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]):
        self._jit = eqx.filter_jit(function)
        self._program = functools.lru_cache(_MOST_PROGRAMS)(
            functools.partial(_Program, function, options)
        )

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if _needs_jit(leaves):
            return self._jit(*arguments)
        return self._program(structure, *map(_type_of, leaves))(*filter(_is_array, leaves))

    def prepare(self, *arguments: Any) -> None:
        """Start to load or compile in another thread. Arrays may be `jax.ShapeDtypeStruct`."""
        leaves, structure = jax.tree.flatten(arguments)
        if not _needs_jit(leaves):
            program = self._program(structure, *map(_type_of, leaves))
            threading.Thread(target=program.try_to_load).start()


class _Program:
    """One function, for one set of static values and array types."""

    def __init__(self, function: Any, options: dict[str, Any], structure: Any, *leaves: Any):
        self._function, self._options = function, options
        self._example = structure.unflatten(value for _, value in leaves)
        self._lock, self._loaded = threading.Lock(), None

    def __call__(self, *arrays: Any) -> Any:
        executable, structure, static = self._load()
        return eqx.combine(structure.unflatten(executable(*arrays)), static)

    def try_to_load(self) -> None:
        with contextlib.suppress(Exception):  # the call that needs it will raise the error
            self._load()

    def _load(self) -> Any:
        with self._lock:
            self._loaded = self._loaded or self._fetch_or_compile()
        return self._loaded

    def _fetch_or_compile(self) -> Any:
        folder, key = _folder(), self._key()
        if not (folder and key):
            lowered, layout = self._lower("")
            return lowered.compile(self._options), *layout
        # Two steps, so that an edit or an upgrade compiles only the programs that it changes.
        if entry := store.fetch(folder, store.of_this_source(key)):
            name, layout = pickle.loads(entry)
            if executable := _fetch_executable(folder, name):
                return executable, *layout
        lowered, layout = self._lower("_stored")
        name = store.digest(f"{lowered.as_text()}{self._options}{_machine()}".encode())
        executable = _fetch_executable(folder, name) or self._compile(lowered, folder, name)
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            store.keep(folder, store.of_this_source(key), pickle.dumps((name, layout)))
        return executable, *layout

    def _lower(self, suffix: str) -> Any:
        arrays, static = eqx.partition(self._example, _is_array)
        shapes, structure = jax.tree.flatten(arrays)
        layout: list[Any] = []

        def flat(*leaves: Any) -> Any:
            result = self._function(*eqx.combine(structure.unflatten(leaves), static))
            arrays, rest = eqx.partition(result, eqx.is_array)
            layout[:] = jax.tree.structure(arrays), rest
            return jax.tree.leaves(arrays)

        flat.__name__ = getattr(self._function, "__name__", "flat") + suffix
        return jax.jit(flat, keep_unused=True).lower(*shapes), layout

    def _compile(self, lowered: Any, folder: str, name: str) -> Any:
        # An executable that came from JAX's cache serializes without its machine code, so these,
        # which have names of their own, are never put there.
        with persistent_cache_min_compile_time_secs(math.inf):
            executable = lowered.compile(self._options)
        devices = [device.id for device in executable.runtime_executable().local_devices()]
        with contextlib.suppress(Exception):  # one with a host callback cannot be stored
            parts = serialize_executable.serialize(executable)
            store.keep(folder, name, pickle.dumps((parts, devices)))
        return executable

    def _key(self) -> str | None:
        try:
            return _describe((self._function, self._options, self._example)) + _machine()
        except LookupError:
            return None


def _needs_jit(leaves: list[Any]) -> bool:
    """An executable takes concrete arrays on the first device, and knows no debugging settings."""
    if not trace_state_clean() or any(getattr(jax.config, name) for name in _JIT_SETTINGS):
        return True
    home = {jax.local_devices()[0]}
    return any(
        isinstance(leaf, jax.core.Tracer) or (leaf.committed and leaf.devices() != home)
        for leaf in leaves
        if isinstance(leaf, jax.Array)
    )


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic | jax.ShapeDtypeStruct)


def _type_of(leaf: Any) -> tuple[type | None, Any]:
    """NumPy's arrays and JAX's are one type, so a guess and a fed-back result compile once."""
    return (None, _shape(leaf.shape, leaf.dtype)) if _is_array(leaf) else (type(leaf), leaf)


_shape = functools.lru_cache(4096)(jax.ShapeDtypeStruct)


def _describe(value: Any) -> str:
    """The same text in every process. A user's model or signal has none: no digest covers it."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes, jax.ShapeDtypeStruct):
        return repr(value)
    if isinstance(value, types.FunctionType | type):
        if _is_ours(value) and "<" not in value.__qualname__:  # neither a closure nor a lambda
            return f"{value.__module__}.{value.__qualname__}"
    elif kind in (tuple, list, dict) or _is_ours(kind):
        if isinstance(value, enum.Enum | float | int | str):
            return f"{kind.__qualname__}{value!r}"
        parts = value if isinstance(value, tuple | list) else _fields(value).items()
        return f"{kind.__module__}.{kind.__qualname__}({','.join(map(_describe, parts))})"
    elif isinstance(value, os.PathLike | np.dtype):
        return repr(value)
    raise LookupError(kind)


def _fields(value: Any) -> Any:
    if not (isinstance(value, dict) or hasattr(value, "__dict__")):
        raise LookupError(type(value))
    return value if isinstance(value, dict) else vars(value)


def _is_ours(code: Any) -> bool:
    return code.__module__.partition(".")[0] in _OURS


def _folder() -> str | None:
    config: Any = jax.config
    folder = config.jax_enable_compilation_cache and config.jax_compilation_cache_dir
    return folder if folder and "://" not in folder else None


def _machine() -> str:
    device = jax.local_devices()[0]
    processor = get_topology_for_devices([device]).fingerprint()
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    flags = os.environ.get("XLA_FLAGS")
    return f"{jax.__version__} {jaxlib.__version__} {device} {processor} {flags} {settings}"


def _fetch_executable(folder: str, name: str) -> Any:
    if not (content := store.fetch(folder, name)):
        return None
    parts, ids = pickle.loads(content)
    if b"lapack_" in content:
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))  # JAX links LAPACK when it lowers a call
    devices = [device for device in jax.local_devices() if device.id in ids]
    return serialize_executable.deserialize_and_load(*parts, execution_devices=devices)
