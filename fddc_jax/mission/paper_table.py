"""A table of our numbers beside the paper's."""

import dataclasses
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fddc_jax.sensitivity.display import as_text


class PaperRow(NamedTuple):
    quantity: str
    ours: float
    paper: float | None  # None where the paper prints no number
    turn: float | None = None  # a whole turn, if the quantity is an angle

    @property
    def difference(self) -> float | None:
        if self.paper is None:
            return None
        difference = float(self.ours - self.paper)
        return math.remainder(difference, self.turn) if self.turn else difference


@dataclasses.dataclass(frozen=True)
class PaperTable:
    title: str
    rows: list[PaperRow]
    notes: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()  # a line for each correction that did not converge
    source: str = "paper"  # the heading of the column that ours is compared with

    def __str__(self) -> str:
        lines = [("", "ours", self.source, "difference")]
        for row in self.rows:
            theirs = ("", "") if row.paper is None else (str(row.paper), f"{row.difference:+.1e}")
            lines.append((row.quantity, f"{row.ours:.13g}", *theirs))
        remarks = [*(f"FAILED: {line}" for line in self.failures), *self.notes]
        return as_text(self.title, lines, [textwrap.fill(line, 88) for line in remarks], labels=1)

    def record(self) -> dict[str, object]:
        """For JSON, with null for what is not finite."""
        rows = [
            {"quantity": row.quantity}
            | {key: _finite(getattr(row, key)) for key in ("ours", "paper", "difference")}
            for row in self.rows
        ]
        return {"title": self.title, "rows": rows, "notes": self.notes, "failures": self.failures}


def mode_rows(
    ours: Mapping[str, Iterable[float]], paper: Mapping[str, Iterable[float]]
) -> list[PaperRow]:
    quantities = ("frequency", None), ("amplitude", None), ("phase", math.tau)
    return [
        PaperRow(f"{quantity} {name}", float(value), printed, turn)
        for name in paper
        for (quantity, turn), value, printed in zip(
            quantities, ours[name], paper[name], strict=True
        )
    ]


def state_rows(ours: Iterable[float], paper: Iterable[float], prefix: str = "") -> list[PaperRow]:
    components = zip(("x", "y", "z", "vx", "vy", "vz"), ours, paper, strict=True)
    return [PaperRow(prefix + name, float(value), printed) for name, value, printed in components]


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
