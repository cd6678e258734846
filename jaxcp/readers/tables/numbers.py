"""Numbers as people write them."""

import re
import unicodedata
from functools import partial

from jaxcp.readers.tables.column import Cell, Column, Values
from jaxcp.readers.tables.sheet import Sheet

_SPACING = str.maketrans({"\N{MINUS SIGN}": "-", "'": "", "\N{RIGHT SINGLE QUOTATION MARK}": ""})
_GROUPING_SPACE = re.compile(r"(?<=\d)\s(?=\d{3}(\D|$))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand or so, or about one?
_LAST_MARK = re.compile(r"[+-]?[\d.,]*([.,])\d+(?:[eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def numbers_in(column: Column, sheet: Sheet, decimal: str | None) -> Values:
    mark = decimal or _decimal_mark(column, sheet.columns, sheet.has_semicolons)
    return column.parse(partial(parse_number, decimal=mark))


def parse_number(cell: Cell, decimal: str) -> float:
    if not isinstance(cell, str):
        return cell
    text = _GROUPING_SPACE.sub("", unicodedata.normalize("NFKC", cell).translate(_SPACING))
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace("," if decimal == "." else ".", "")
    try:
        return float(text.replace(",", ".").replace("_", " "))
    except ValueError:
        raise ValueError("is not a number") from None


def is_number(cell: Cell) -> bool:
    try:
        parse_number(cell, "," if isinstance(cell, str) and cell.count(".") > 1 else ".")
    except ValueError:
        return _shown_mark(cell) == ","
    return True


def is_mostly_numbers(column: Column) -> bool:
    cells = column.present()[:200]
    return 2 * sum(map(is_number, cells)) >= len(cells)


def _decimal_mark(column: Column, table: list[Column], has_semicolons: bool) -> str:
    """The decimal mark of a column. If its own cells fit both, the rest of the table decides."""
    doubtful = next((c for c in column.cells if isinstance(c, str) and _EITHER.fullmatch(c)), None)
    for evidence in ([column], table if doubtful else []):
        marks = {_shown_mark(cell) for other in evidence for cell in other.cells} - {""}
        if len(marks) == 1:
            return marks.pop()
    if doubtful is None or ("." in doubtful and not has_semicolons):
        return "."
    if "," in doubtful and has_semicolons:
        return ","
    raise column.refusal(doubtful, "may have a decimal or a thousands mark; --decimal says which")


def _shown_mark(cell: Cell) -> str:
    """The decimal mark that a cell proves, if any."""
    match = isinstance(cell, str) and not _EITHER.fullmatch(cell) and _LAST_MARK.fullmatch(cell)
    return match[1] if match and match[0].count(match[1]) == 1 else ""
