"""Which column plays which part, and its values in standard units."""

from functools import partial

import numpy as np
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.readers.channels import STANDARD
from jaxcp.readers.clock import DAY
from jaxcp.readers.headers import ROLES, Header, plain_name, recognise
from jaxcp.readers.request import Request
from jaxcp.readers.speed import INGREDIENTS
from jaxcp.readers.tables.column import Cell, Column, as_text
from jaxcp.readers.tables.numbers import decimal_mark, is_number, parse_number
from jaxcp.readers.tables.sheet import Sheet
from jaxcp.readers.tables.times import Times, is_clock, parse_clock, parse_stamps
from jaxcp.readers.units import MEASURED, Unit, find_unit, is_unit

Values = Float[np.ndarray, " rows"]

_UNIX_TIMES = (6e8, 4e9)  # 1989 to 2096
_EXCEL_DAYS = (32_000, 72_000)  # 1987 to 2097
_EXCEL_1970 = 25_569
_RACING_SPEED = 6.5  # metres a second


class Layout:
    """A sheet's columns by name. Columns that are passed over are noted in the sheet."""

    def __init__(self, sheet: Sheet, request: Request) -> None:
        self.columns: dict[str, Column] = {}
        self._headers: dict[str, Header] = {}
        self._sheet, self._request = sheet, request
        for name, given in request.columns.items():
            if not any(plain_name(c.header) == plain_name(given) for c in sheet.columns):
                raise InputError(f"it has no column {given!r}, which was named as {name}")
        meanings = [(self._meaning(column), column) for column in sheet.columns]
        for header, column in sorted(meanings, key=lambda pair: pair[0].rank):
            if header.name not in ("", "ignored") and column.present():
                self._assign(header, column)
            elif not header.name and column is not sheet.columns[0] and column.present():
                sheet.notes.append("left out a column that has no header")

    def series(self) -> dict[str, Values]:
        """The wanted channels, and what speed may be derived from."""
        series = {}
        for name, column in self.columns.items():
            is_series = name not in ROLES or name in STANDARD or name in INGREDIENTS
            if not is_series or not self._request.wants("speed" if name in INGREDIENTS else name):
                continue
            if name not in STANDARD and not _is_mostly_numbers(column):
                self._sheet.notes.append(f"left out column {column.header!r}: it is not numbers")
            elif name in ("latitude", "longitude"):
                series[name] = self._positions(column)
            else:
                series[name] = self._measurements(name)
        return series

    def times(self, name: str) -> Times | None:
        """The "time", "date" or "start" column, if there is one."""
        if (column := self.columns.get(name)) is None:
            return None
        cells = column.present()
        if 2 * sum(map(is_clock, cells)) > len(cells):
            return Times(column.parse(partial(parse_clock, time_of_day=name == "start")), "clock")
        compact_dates = all(len(as_text(c)) == 8 and as_text(c).isdigit() for c in cells)
        if not _is_mostly_numbers(column) or (name != "time" and compact_dates):
            return parse_stamps(column, self._request.date_order)

        numbers = self._numbers(column)
        if np.isinf(numbers).any() or np.nanmax(np.abs(numbers)) > 1e19:
            raise InputError(f"column {column.header!r} holds a time that is too large")
        typical = np.nanmedian(numbers)
        for per_second in (1, 1e3, 1e6, 1e9):
            if _UNIX_TIMES[0] < typical / per_second < _UNIX_TIMES[1]:
                return Times(numbers / per_second, "utc")
        if name != "time" and _EXCEL_DAYS[0] < np.nanmin(numbers) <= typical < _EXCEL_DAYS[1]:
            return Times(np.round((numbers - _EXCEL_1970) * DAY, 2), "local")
        return Times(self._unit("time", column, self._headers[name]).convert(numbers), "number")

    def _meaning(self, column: Column) -> Header:
        header = recognise(column.header)
        for name, given in self._request.columns.items():
            if plain_name(given) == plain_name(column.header):
                last = column.header.rstrip(")] ").replace("[", "(").rpartition("(")[2]
                return Header(name, last if is_unit(name, last) else header.unit, rank=-1)
        return header

    def _assign(self, header: Header, column: Column) -> None:
        if header.name not in self.columns:
            self.columns[header.name], self._headers[header.name] = column, header
            return
        chosen = self.columns[header.name].header
        if header == self._headers[header.name]:
            raise InputError(f"columns {chosen!r} and {column.header!r} are both {header.name}")
        if header.name in STANDARD and "pace" not in column.header.casefold():
            self._sheet.notes.append(f"{header.name} is column {chosen!r}, not {column.header!r}")

    def _measurements(self, name: str) -> Values:
        column = self.columns[name]
        if name not in MEASURED:
            return self._numbers(column)
        unit = self._unit(name, column, self._headers[name])
        if unit.is_pace and any(map(is_clock, column.cells)):
            return unit.convert(column.parse(_pace_minutes))
        values = unit.convert(self._numbers(column))
        is_assumed = name not in self._request.units and self._headers[name].unit is None
        is_run = self._request.sport == "running" and "sport" not in self.columns
        if name == "speed" and is_assumed and is_run and np.mean(values > _RACING_SPEED) > 0.5:
            advice = "is fast for m/s; if it is km/h, say --unit speed=km/h"
            self._sheet.notes.append(f"column {column.header!r} {advice}")
        return values

    def _unit(self, name: str, column: Column, header: Header) -> Unit:
        spelling = self._request.units.get(name, header.unit)
        if spelling == "pace":
            raise InputError(f"column {column.header!r} has no unit; try --unit speed=min/km")
        try:
            return find_unit(name, spelling)
        except InputError as error:
            raise InputError(f"column {column.header!r}: {error}") from None

    def _numbers(self, column: Column) -> Values:
        sheet = self._sheet
        mark = self._request.decimal or decimal_mark(column, sheet.columns, sheet.has_semicolons)
        return column.parse(partial(parse_number, decimal=mark))

    def _positions(self, column: Column) -> Values:
        """Degrees. No message may quote a cell, because positions are never printed."""
        try:
            degrees = column.parse(lambda cell: parse_number(as_text(cell).replace(",", "."), "."))
        except InputError:
            raise InputError(f"column {column.header!r} has a cell that is not a number") from None
        is_semicircles = np.nanmedian(np.abs(degrees)) > 360  # FIT's unit, kept by converters
        return degrees * 180 / 2**31 if is_semicircles else degrees


def _is_mostly_numbers(column: Column) -> bool:
    cells = column.present()[:200]
    return 2 * sum(map(is_number, cells)) >= len(cells)


def _pace_minutes(cell: Cell) -> float:
    seconds = parse_clock(cell)
    # A spreadsheet takes a typed 5:30 for half past five.
    if seconds >= 3600 and as_text(cell).count(":") == 2 and seconds % 60 == 0:
        seconds /= 60
    return seconds / 60
