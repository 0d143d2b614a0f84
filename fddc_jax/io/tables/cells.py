"""One column of a table as text, and what a table's rows are called in messages."""

import dataclasses
from collections.abc import Sequence

from fddc_jax.errors import InputError

# What a cell holds. A quantity is a number with its unit; digits are text that may hide a number.
NUMBER, QUANTITY, DATE, DIGITS, TEXT = "number", "quantity", "date", "digits", "text"


@dataclasses.dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[str]
    rows: Sequence[int]  # line numbers in the file, as an editor or a spreadsheet shows them

    def error(self, index: int, complaint: str) -> InputError:
        cell = str(self.cells[index])
        shown = repr(cell if len(cell) <= 40 else cell[:40] + "...") if cell else "an empty cell"
        return InputError(f"row {self.rows[index]}, column {self.name}: {shown} {complaint}")

    def sample(self, count: int = 1000) -> list[str]:
        """The first cells, and as many again spread over the rest."""
        return [*self.cells[:count], *self.cells[count :: len(self.cells) // count + 1]]
