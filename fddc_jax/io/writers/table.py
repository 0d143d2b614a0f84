"""CSV with the units in its header. It holds numbers only, so no cell can be a formula."""

import io
from collections.abc import Sequence

import numpy as np

_COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")
_ROWS_AT_ONCE = 2**14


def csv_bytes(
    times: np.ndarray,
    rotating: np.ndarray,
    inertial: np.ndarray | None = None,
    comments: Sequence[str] = (),
    centre: str = "moon",
) -> bytes:
    """`inertial`, for a model with an epoch, holds TDB seconds, then km and km/s, in each row."""
    names = [f"{name} (nondimensional)" for name in ("time", *_COMPONENTS)]
    formats, columns = ["%r"] * 7, [times[:, None], rotating]
    if inertial is not None:
        units = ["km"] * 3 + ["km/s"] * 3
        names += ["tdb_past_j2000 (s)"]
        names += [
            f"{centre}_j2000_{c} ({unit})" for c, unit in zip(_COMPONENTS, units, strict=True)
        ]
        formats += ["%.6f"] * 4 + ["%.9f"] * 3
        columns.append(inertial)
    row, table, file = ",".join(formats) + "\n", np.hstack(columns), io.BytesIO()
    file.write("\n".join([*(f"# {line}" for line in comments), ",".join(names), ""]).encode())
    for first in range(0, len(table), _ROWS_AT_ONCE):
        block = table[first : first + _ROWS_AT_ONCE]
        file.write((row * len(block) % tuple(block.ravel().tolist())).encode())
    return file.getvalue()
