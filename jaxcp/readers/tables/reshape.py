"""Bringing any table to the long shape: a row for each time, a column for each channel."""

from dataclasses import replace

import numpy as np

from jaxcp import limits
from jaxcp.readers.headers import plain_name, recognise
from jaxcp.readers.recording import Rows
from jaxcp.readers.request import Request
from jaxcp.readers.tables.cell import Cell, as_text, is_missing
from jaxcp.readers.tables.column import Column
from jaxcp.readers.tables.labels import labelled
from jaxcp.readers.tables.sheet import Sheet
from jaxcp.readers.tables.wide import melted
from jaxcp.readers.units import MEASURED

_VARIABLES = "variable channel metric parameter signal sensor measurement measure tag type name"
_VALUES = "value reading"
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


def as_long(sheet: Sheet, request: Request) -> Sheet:
    sheet = _with_one_date(sheet)
    return _pivoted(melted(sheet, request) if request.layout == "wide" else sheet)


def _pivoted(sheet: Sheet) -> Sheet:
    """Give each variable of a `variable,value` table a column, empty in the others' rows."""
    variable, value = _find(sheet, _VARIABLES), _find(sheet, _VALUES)
    if variable is None or value is None:
        return sheet
    unit = _find(sheet, "unit units")
    columns = [c for c in sheet.columns if not any(c is used for used in (variable, value, unit))]
    spellings: dict[str, str] = {}  # "Flow" and "flow" are one channel
    texts = (as_text(cell) or value.header for cell in variable.cells)
    names = replace(variable, cells=[spellings.setdefault(plain_name(x), x) for x in texts])
    groups = labelled([names], sheet.notes)
    limits.check_table(len(value.rows), len(columns) + len(groups))
    for name, rows in groups:
        used, codes = np.unique(value.codes[rows], return_inverse=True)
        spread = np.zeros(len(value.rows), dtype=np.int32)
        spread[rows] = codes + 1
        cells: list[Cell] = ["", *(value.cells[code] for code in used)]
        columns.append(Column(_with_unit(name, unit, rows), cells, spread, value.rows))
    return replace(sheet, columns=columns)


def _with_unit(name: str, unit: Column | None, rows: Rows) -> str:
    if unit is None:
        return name
    cells = [unit.cells[code] for code in np.unique(unit.codes[rows])]
    if len(cells := [cell for cell in cells if not is_missing(cell)]) > 1:
        raise unit.refusal(cells[1], f"is a second unit for {name!r}")
    return f"{name} ({as_text(cells[0])})" if cells and recognise(name).name in MEASURED else name


def _with_one_date(sheet: Sheet) -> Sheet:
    """Join columns of years, months, days and so on."""
    parts: list[Column] = []
    while len(parts) < len(_CALENDAR) and (part := _find(sheet, _CALENDAR[len(parts)])):
        parts.append(part)
    is_numeric = all(as_text(cell).isdigit() for part in parts for cell in part.present)
    if (
        len(parts) < 3
        or not is_numeric
        or any(recognise(c.header).name == "date" for c in sheet.columns)
    ):
        return sheet
    distinct, codes = np.unique([part.codes for part in parts], axis=1, return_inverse=True)
    cells: list[Cell] = []
    for row in distinct.T:
        texts = [as_text(part.cells[code]) for part, code in zip(parts, row, strict=True)]
        clock = " " + ":".join([*texts[3:], "0", "0"][:3]) if texts[3:] else ""
        cells.append("" if any(map(is_missing, texts)) else "-".join(texts[:3]) + clock)
    others = [c for c in sheet.columns if not any(c is part for part in parts)]
    return replace(sheet, columns=[*others, Column("date", cells, codes.ravel(), parts[0].rows)])


def _find(sheet: Sheet, spellings: str) -> Column | None:
    named = {plain_name(column.header): column for column in sheet.columns}
    return next((named[name] for name in spellings.split() if name in named), None)
