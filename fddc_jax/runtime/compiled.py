"""A jit that keeps its traced program on disk.

JAX's persistent cache saves compiling, but a program must be traced before it can be looked up,
and tracing the solver takes several seconds. While that cache is on, this stores the traced
program beside it, under a digest of our source, the libraries' versions and the argument types.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from fddc_jax.runtime.atomic import write_atomically

FORMAT = 1
_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "optimistix")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `equinox.filter_jit`, for concrete positional arguments and results of arrays."""
    plain = eqx.filter_jit(function)
    programs: dict[Any, Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        arrays, static = eqx.partition(arguments, eqx.is_array)
        # As NumPy arrays, a first guess and a fed-back result are one type and compile once.
        arrays = jax.tree.map(np.asarray, arrays)
        if not folder or "://" in folder or not _is_ours(arguments):
            return plain(*eqx.combine(arrays, static))
        leaves, structure = jax.tree.flatten(arrays)
        types = tuple((leaf.shape, leaf.dtype.name) for leaf in leaves)
        key = structure, tuple(jax.tree.leaves(static)), types
        if key not in programs:

            def flat(*leaves: Any) -> Any:
                return function(*eqx.combine(jax.tree.unflatten(structure, leaves), static))

            described = f"{function.__qualname__}{key}{jax.default_backend()}{_code_digest()!r}"
            name = hashlib.sha256(described.encode()).hexdigest()[:32]
            programs[key] = _program(Path(folder) / f"traced-{FORMAT}-{name}", flat, types)
        return programs[key](*leaves)

    return call


def _program(path: Path, flat: Callable[..., Any], types: Any) -> Callable[..., Any]:
    try:
        digest, content = path.read_bytes().split(b"\n", 1)
        if digest != _digest(content):
            raise ValueError("the file is damaged")
    except (OSError, ValueError):
        content = _trace(flat, types)
        with contextlib.suppress(OSError, ValueError):  # an unwritable cache only costs time
            write_atomically(path, _digest(content) + b"\n" + content)
    serialized, structure = pickle.loads(content)
    run = jax.jit(jax.export.deserialize(serialized).call)
    return lambda *leaves: structure.unflatten(run(*leaves))


def _trace(flat: Callable[..., Any], types: Any) -> bytes:
    structures = []

    def all_flat(*leaves: Any) -> Any:
        results, structure = jax.tree.flatten(flat(*leaves))
        structures.append(structure)
        return results

    exported = jax.export.export(jax.jit(all_flat))(*(jax.ShapeDtypeStruct(*t) for t in types))
    return pickle.dumps((exported.serialize(), structures[0]))


def _is_ours(tree: Any) -> bool:
    """A user's model or signal is code that no digest of ours covers."""
    if isinstance(tree, eqx.Module):
        return type(tree).__module__.startswith("fddc_jax.") and _is_ours(
            tuple(vars(tree).values())
        )
    if isinstance(tree, tuple | list):
        return all(map(_is_ours, tree))
    return not callable(tree)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


@functools.cache
def _code_digest() -> bytes:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    versions = " ".join(map(importlib.metadata.version, _LIBRARIES))
    return _digest(versions.encode() + b"".join(source.read_bytes() for source in sources))
