"""Arguments as text that is the same in every process, and so can name what is made from them."""

import enum
import os
import types
from collections.abc import Iterable

import jax
import numpy as np
from jaxtyping import PyTree

# The source of the first is digested, and the others' versions are.
_OURS = ("fddc_jax", "ephemeris_cache", "diffrax", "equinox", "lineax", "optimistix")
_PLAIN = (types.NoneType, bool, int, float, str, bytes, jax.ShapeDtypeStruct)


def is_ours(tree: PyTree) -> bool:
    """False if it holds a user's model or signal, which is code that no digest of ours covers."""
    try:
        describe(jax.tree.map(lambda leaf: 0 if hasattr(leaf, "dtype") else leaf, tree))
    except LookupError:
        return False
    return True


def describe(value: object) -> str:
    """Of a tree that `is_ours`, with `jax.ShapeDtypeStruct` in place of its arrays."""
    kind = type(value)
    if kind in _PLAIN or isinstance(value, os.PathLike | np.dtype):
        return repr(value)
    if isinstance(value, types.FunctionType | type):
        if _is_home(value) and "<" not in value.__qualname__:  # neither a closure nor a lambda
            return f"{value.__module__}.{value.__qualname__}"
    elif kind in (tuple, list, dict) or _is_home(kind):
        return f"{kind.__module__}.{kind.__qualname__}({','.join(map(describe, _parts(value)))})"
    raise LookupError(kind)


def _parts(value: object) -> Iterable[object]:
    if isinstance(value, enum.Enum | float | int | str):
        return [repr(value)]
    if isinstance(value, tuple | list):
        return value
    if not (isinstance(value, dict) or hasattr(value, "__dict__")):
        raise LookupError(type(value))
    return (value if isinstance(value, dict) else vars(value)).items()


def _is_home(code: types.FunctionType | type) -> bool:
    return code.__module__.partition(".")[0] in _OURS
