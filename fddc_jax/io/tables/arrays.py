"""The columns of a NumPy .npy file."""

import io
import tokenize

import numpy as np

from fddc_jax.errors import InputError

MAGIC = b"\x93NUMPY"


def read_columns(data: bytes) -> tuple[list[list[str]], list[np.ndarray]]:
    """The header, which only a structured array has, and the columns."""
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(
            f"it is not a whole array of plain numbers ({error}). Save it again with numpy.save."
        ) from None
    fields = list(array.dtype.names or ())
    if fields:
        columns = [array[field] for field in fields]
    elif array.ndim == 2:
        # numpy.save(path, [t, x]) stores signals as rows, and none is that short.
        columns = list(array if array.shape[0] < array.shape[1] else array.T)
    else:
        columns = [array]
    if not columns or any(column.ndim != 1 for column in columns):
        raise InputError(f"its array has shape {array.shape}. Save one of shape (rows, columns).")
    # In one array with a complex signal, the times are complex too.
    columns = [c.real if c.dtype.kind == "c" and not c.imag.any() else c for c in columns]
    return [fields] if fields else [], columns
