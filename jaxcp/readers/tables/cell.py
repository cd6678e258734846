"""One cell of a table."""

import math
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Integral, Real

Cell = str | float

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
