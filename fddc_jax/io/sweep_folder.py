"""A sweep's folder: one CSV, and for each finished point its result and its row."""

import contextlib
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fddc_jax.errors import InputError
from fddc_jax.io.sweep_points import SweepPoint
from fddc_jax.io.sweep_table import FORMAT, LAST, Row, as_csv
from fddc_jax.runtime.atomic import require_writable, write_atomically

TABLE_NAME, PICTURE_NAME = "sweep.csv", "sweep.png"
_ROW_NAME = "row.json"


class SweepFolder(NamedTuple):
    path: Path
    base_directory: Path  # of the problem, whose text means nothing without it

    def check(self) -> None:
        """Before any work, which must not end unable to save or by replacing a user's file."""
        require_writable(self.path)
        if (table := self.path / TABLE_NAME).exists():
            with contextlib.suppress(OSError), table.open("rb") as file:
                if file.readline().rstrip().endswith(",".join(LAST).encode()):
                    return
            raise InputError(
                f"{table} is not the table of a sweep. Move it, or choose another folder."
            )

    def of(self, point: SweepPoint) -> Path:
        """Named by its problem, so a wider sweep finds it, and that of another problem cannot."""
        digest = hashlib.sha256(f"{self.base_directory}\n{point.text}".encode(errors="replace"))
        return self.path / "points" / digest.hexdigest()[:12]

    def load_row(self, point: SweepPoint) -> Row | None:
        """None if the point is still to do, or if its row cannot be read."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((self.of(point) / _ROW_NAME).read_bytes())
            if stored["format"] == FORMAT and isinstance(stored["row"]["status"], str):
                return dict(stored["row"])
        return None

    def save_row(self, point: SweepPoint, row: Row) -> None:
        text = json.dumps({"format": FORMAT, "row": row}, indent=2)
        write_atomically(self.of(point) / _ROW_NAME, text.encode())

    def forget(self, point: SweepPoint) -> None:
        (self.of(point) / _ROW_NAME).unlink(missing_ok=True)

    def save_table(self, rows: Sequence[Row], headings: Sequence[str]) -> None:
        write_atomically(self.path / TABLE_NAME, as_csv(rows, headings).encode(errors="replace"))
