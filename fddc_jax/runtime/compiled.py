"""A jit that keeps its executable on disk, and can compile ahead of its first call.

JAX's persistent cache saves compiling, but a program must be traced and lowered before it can be
looked up there, which takes seconds. While that cache is on, this stores the executable beside it,
under our source and the arguments' types.
"""

import contextlib
import contextvars
import functools
import pickle
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol, TypeVar, overload

import equinox as eqx
import jax
import numpy as np
from jax._src.core import trace_state_clean
from jax.stages import Compiled, CompilerOptions, Lowered
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from fddc_jax.runtime import executables, store
from fddc_jax.runtime.cores import usable_cores
from fddc_jax.runtime.description import describe, is_ours
from fddc_jax.runtime.notice import expect_compiling

R = TypeVar("R")

COLD = {"xla_backend_optimization_level": 0}  # for code that takes longer to compile than to run
LIGHT = {"xla_backend_optimization_level": 1}  # for code that the default would make no faster
_MOST_PROGRAMS = 256  # of one function, in memory
_JIT_SETTINGS = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_default_device")
_PREPARING = contextvars.ContextVar("preparing", default=False)
_COMPILERS = ThreadPoolExecutor(min(usable_cores(), 4))  # each holds some hundreds of megabytes


class _Decorator(Protocol):
    def __call__(self, function: Callable[..., R], /) -> Callable[..., R]: ...


# The arguments' types are not kept: a NumPy array, or a shape, may stand for a JAX array.
@overload
def compiled(
    function: Callable[..., R], *, compiler_options: Mapping[str, Any] | None = None
) -> Callable[..., R]: ...
@overload
def compiled(*, compiler_options: Mapping[str, Any]) -> _Decorator: ...
def compiled(
    function: Callable[..., R] | None = None, *, compiler_options: Mapping[str, Any] | None = None
) -> Callable[..., R] | _Decorator:
    """Like `equinox.filter_jit`, for a function of positional arguments.

    Inside another `jit`, `vmap` or `grad` it is just that, and `compiler_options` do not apply.
    """
    if function is None:
        return functools.partial(compiled, compiler_options=compiler_options)
    plain = eqx.filter_jit(function)
    program = functools.partial(_Program, function, dict(compiler_options or {}))
    program_for: Callable[..., _Program] = functools.lru_cache(_MOST_PROGRAMS)(program)

    @functools.wraps(function)
    def call(*arguments: PyTree) -> R:
        leaves, structure = jax.tree.flatten(arguments)
        if _needs_jit(leaves):
            expect_compiling()
            return eqx.filter_eval_shape(plain, *arguments) if _rehearsing() else plain(*arguments)
        # NumPy's arrays and JAX's are one type, so a guess and a fed-back result compile once.
        types = ((x.shape, x.dtype) if _is_array(x) else (type(x), x) for x in leaves)
        return program_for(structure, tuple(types))([x for x in leaves if _is_array(x)])

    return call


@contextlib.contextmanager
def preparing() -> Iterator[None]:
    """Within this, a compiled function only starts to load or compile, beside any others.

    It returns its arrays as `jax.ShapeDtypeStruct`, and takes those as arguments.
    """
    token = _PREPARING.set(True)
    try:
        yield
    finally:
        _PREPARING.reset(token)


def may_use_threads() -> bool:
    """A trace, a rehearsal and JAX's debugging settings belong to the thread that began them."""
    return not (_PREPARING.get() or _needs_jit([]))


class _Results(NamedTuple):
    structure: PyTreeDef
    leaves: list[object]  # with shapes in place of arrays

    @property
    def shapes(self) -> PyTree:
        return self.structure.unflatten(self.leaves)

    def filled(self, arrays: Iterable[jax.Array]) -> PyTree:
        return self.structure.unflatten(_fill(self.leaves, arrays))


class _Program:
    """One function, for one set of static values and array types."""

    def __init__(
        self,
        function: Callable[..., PyTree],
        options: CompilerOptions,
        structure: PyTreeDef,
        types: Iterable[tuple[type | tuple[int, ...], Hashable]],
    ):
        self._function, self._options, self._structure = function, options, structure
        self._leaves = [
            jax.ShapeDtypeStruct(kind, value) if isinstance(kind, tuple) else value
            for kind, value in types
        ]
        self._lock = threading.Lock()
        self._started: tuple[_Results, Future[Compiled]] | None = None

    def __call__(self, arrays: list[jax.Array]) -> PyTree:
        with self._lock:
            if self._started is None:
                results, load = self._start()
                self._started = results, _COMPILERS.submit(load)
        results, executable = self._started
        if _PREPARING.get():
            return results.shapes
        return results.filled(executable.result()(*arrays))

    def _start(self) -> tuple[_Results, Callable[[], Compiled]]:
        """The results' layout, and the work that is left, which needs little of Python's lock."""
        folder, options = executables.folder(), self._options
        job = self._function, options, self._structure.unflatten(self._leaves)
        if not (folder and is_ours(job)):
            results, lowered = self._lower("")
            return results, functools.partial(lowered.compile, options)
        # Two steps, so that an edit or an upgrade compiles only the programs that it changes.
        key = describe(job) + executables.machine()
        if entry := store.fetch(folder, store.of_this_source(key)):
            shapes, name = pickle.loads(entry)
            if content := store.fetch(folder, name):
                results = _Results(*jax.tree.flatten(shapes)[::-1])
                return results, functools.partial(executables.load, content)
        results, lowered = self._lower(executables.SUFFIX)
        name = executables.name_of(lowered, options)
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            # The tree and not its structure, which for an Equinox module does not survive pickling.
            store.keep(folder, store.of_this_source(key), pickle.dumps((results.shapes, name)))
        return results, functools.partial(
            executables.load_or_compile, folder, name, lowered, options
        )

    def _lower(self, suffix: str) -> tuple[_Results, Lowered]:
        found: list[_Results] = []
        expect_compiling()

        def flat(*arrays: jax.Array) -> list[jax.Array]:
            arguments = self._structure.unflatten(_fill(self._leaves, arrays))
            leaves, structure = jax.tree.flatten(self._function(*arguments))
            shapes = [
                jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves
            ]
            found.append(_Results(structure, shapes))
            return list(filter(eqx.is_array, leaves))

        flat.__name__ = getattr(self._function, "__name__", "flat") + suffix
        shapes = (leaf for leaf in self._leaves if isinstance(leaf, jax.ShapeDtypeStruct))
        lowered = jax.jit(flat, keep_unused=True).lower(*shapes)
        return found[0], lowered


def _fill(leaves: Iterable[object], arrays: Iterable[jax.Array]) -> list[object]:
    source = iter(arrays)
    return [next(source) if type(leaf) is jax.ShapeDtypeStruct else leaf for leaf in leaves]


def _rehearsing() -> bool:
    return _PREPARING.get() and trace_state_clean()


def _needs_jit(leaves: list[jax.Array]) -> bool:
    """An executable takes concrete arrays on the first device, and knows no debugging settings."""
    if not trace_state_clean() or any(getattr(jax.config, name) for name in _JIT_SETTINGS):
        return True
    return any(
        isinstance(leaf, jax.core.Tracer)
        or (getattr(leaf, "committed", False) and leaf.devices() != {jax.local_devices()[0]})
        for leaf in leaves
    )


def _is_array(leaf: object) -> bool:
    return isinstance(leaf, (np.ndarray, np.generic, jax.ShapeDtypeStruct, jax.Array))
