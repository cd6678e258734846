"""A table's column, stored so that each distinct cell is kept and parsed once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Integral, Real

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcp.errors import InputError

Cell = str | float
Row = tuple[int, Sequence[Cell]]  # its number in the file, and its cells
Values = Float[np.ndarray, " rows"]

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "nil", "missing"}
_MISSING |= {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n", "--:--", "k.a."}
_MISSING |= {"#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#null!"}


def as_cell(value: object) -> Cell:
    """A number if the file typed it as one, and otherwise text."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, Integral) and abs(int(value)) > 2**53:
        return str(value)  # a float would round it
    if isinstance(value, Real | Decimal):
        return float(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def is_missing(cell: Cell) -> bool:
    return cell.casefold() in _MISSING if isinstance(cell, str) else math.isnan(cell)


@dataclass(frozen=True)
class Column:
    """Row `i` holds `cells[codes[i]]`, and is row `rows[i]` of the file."""

    header: str
    cells: list[Cell]
    codes: Int[np.ndarray, " rows"]
    rows: Int[np.ndarray, " rows"]

    def present(self) -> list[Cell]:
        """The distinct cells that are not missing."""
        return [cell for cell in self.cells if not is_missing(cell)]

    def where(self, test: Callable[[Cell], bool]) -> Bool[np.ndarray, " rows"]:
        return np.array([test(cell) for cell in self.cells], dtype=bool)[self.codes]

    def take(self, keep: Bool[np.ndarray, " rows"]) -> "Column":
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return replace(self, cells=[self.cells[i] for i in used], codes=codes, rows=self.rows[keep])

    def parse(self, parser: Callable[[Cell], float]) -> Values:
        """Apply `parser` to all but missing cells. Its `ValueError` says what is wrong with one."""
        parsed = np.full(len(self.cells), np.nan)
        for code, cell in enumerate(self.cells):
            try:
                if not is_missing(cell):
                    parsed[code] = parser(cell)
            except ValueError as error:
                raise self.refusal(cell, str(error)) from None
        return parsed[self.codes]

    def refusal(self, cell: Cell, complaint: str) -> InputError:
        row = self.rows[np.argmax(self.codes == self.cells.index(cell))]
        shown = as_text(cell).partition("\n")[0][:40]
        return InputError(f"row {row}, column {self.header!r}: {shown!r} {complaint}")
