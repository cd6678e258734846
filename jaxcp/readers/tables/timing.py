"""What a column of times counts, and from when. Each guess is noted."""

import re
from functools import partial

import numpy as np

from jaxcp.errors import InputError
from jaxcp.readers.clock import DAY, HOUR
from jaxcp.readers.headers import plain_name
from jaxcp.readers.tables.cell import as_text
from jaxcp.readers.tables.column import Column, Values
from jaxcp.readers.tables.numbers import is_mostly_numbers, numbers_in
from jaxcp.readers.tables.roles import Roles
from jaxcp.readers.tables.series import unit_of_column
from jaxcp.readers.tables.times import Times, is_clock, parse_clock, parse_stamps
from jaxcp.readers.units import find_unit

_UNIX_TIMES = (6e8, 4e9)  # 1989 to 2096
_FIT_TIMES = (6e8, 1.26e9)  # 2009 to 2029; as Unix times, older than nearly any watch's file
_EXCEL_DAYS = (32_000, 72_000)  # 1987 to 2097
_EXCEL_1970 = 25_569
# Seconds between samples that, as fractions of a day, are no likely rate of sampling.
_ROUND_WAITS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900)
_TWO_PARTS = re.compile(r"([01]?\d|2[0-4]):\d\d")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_TIMES_OF_DAY = ("time_of_day", "timeofday", "uhrzeit", "heure", "hora")


def times(roles: Roles, name: str) -> Times | None:
    """The "time", "date" or "start" column, if there is one."""
    if (column := roles.columns.get(name)) is None:
        return None
    cells = column.present
    if 2 * column.shapes.where(is_clock).sum() > len(cells):
        has_hours = name == "start" or _begins_with_hours(roles, name)
        return Times(column.parse(partial(parse_clock, time_of_day=has_hours)), "clock")
    is_compact = name != "time" and all(_COMPACT_DATE.fullmatch(as_text(c)) for c in cells)
    if is_compact or not is_mostly_numbers(column):
        return parse_stamps(column, roles.request.date_order)

    numbers = numbers_in(column, roles.sheet, roles.request.decimal)
    if np.isinf(numbers).any() or np.nanmax(np.abs(numbers)) > 1e19:
        raise InputError(f"column {column.header!r} holds a time that is too large")
    # The user's unit is for the rows' own times, and not for a date beside them.
    is_own = name == "time" or "time" not in roles.columns
    spelling = roles.unit_of(name) if is_own else roles.headers[name].unit
    if spelling is None:
        return _unitless(roles, name, numbers)
    unit = unit_of_column(column, "time", spelling)
    seconds = unit.convert(numbers)
    if unit.epoch is None and unit.factor == HOUR and roles.headers[name].is_stand_in:
        return Times(seconds, "clock")
    if unit.epoch:
        return Times(seconds + unit.epoch, "utc")
    if (per_second := _unix_scale(seconds)) == 1 or unit.epoch is not None:
        return Times(seconds / (per_second or 1), "utc")
    return Times(seconds, "number")


def _begins_with_hours(roles: Roles, name: str) -> bool:
    """Whether 07:30 is hours and minutes, rather than minutes and seconds."""
    column, unit = roles.columns[name], roles.unit_of(name)
    if unit is not None:
        return unit_of_column(column, "time", unit).factor == HOUR
    texts = [as_text(cell) for cell in column.present]
    header = plain_name(column.header)
    if "elapsed" in header or not all(map(_TWO_PARTS.fullmatch, texts)):
        return False
    if header in _TIMES_OF_DAY:
        return True
    minutes = np.unique(column.parse(parse_clock)) / 60
    is_dated, starts_late = "date" in roles.columns, minutes[0] >= 1
    if roles.is_sport and not roles.request.period:
        has_hours = is_dated and starts_late
        if not has_hours:
            return False  # as every watch shows the time of a run
    elif len(minutes) < 2:
        return is_dated
    else:
        has_hours = is_dated or starts_late or minutes[-1] >= 23 or np.diff(minutes).min() >= 0.25
    chosen, other = ("hh:mm", "mm:ss") if has_hours else ("mm:ss", "hh:mm")
    _note_guess(roles, column, chosen, other)
    return bool(has_hours)


def _unitless(roles: Roles, name: str, numbers: Values) -> Times:
    column, typical = roles.columns[name], np.nanmedian(numbers)
    if roles.is_sport and _FIT_TIMES[0] < typical < _FIT_TIMES[1]:
        _note_guess(roles, column, "seconds since 1989, as FIT counts them", "unix")
        return Times(numbers + (find_unit("time", "fit").epoch or 0), "utc")
    if per_second := _unix_scale(numbers):
        return Times(numbers / per_second, "utc")
    is_days = _are_fractional_days(numbers, roles)
    is_serial = _EXCEL_DAYS[0] < np.nanmin(numbers) <= typical < _EXCEL_DAYS[1]
    if is_serial and (is_days or (name != "time" and not _is_counter(roles, column, numbers))):
        return Times(np.round((numbers - _EXCEL_1970) * DAY, 2), "local")
    if is_days:
        _note_guess(roles, column, "fractions of a day, as spreadsheets store times", "s")
        return Times(np.round(numbers * DAY, 1), "clock")
    return Times(numbers, "number")


def _unix_scale(numbers: Values) -> float | None:
    """How many of them make a second, if they are Unix times."""
    typical, (first, last) = np.nanmedian(numbers), _UNIX_TIMES
    return next((scale for scale in (1, 1e3, 1e6, 1e9) if first < typical / scale < last), None)


def _are_fractional_days(numbers: Values, roles: Roles) -> bool:
    """Whether they are whole seconds once taken as days, and an unlikely series if not."""
    seconds = np.unique(numbers[~np.isnan(numbers)]) * DAY
    if len(seconds) < 2:
        return False
    wait = np.quantile(np.diff(seconds), 0.5, method="lower")
    if roles.is_sport and wait < 10:  # no watch takes thousands of samples a second
        return True
    is_round = round(wait) in _ROUND_WAITS or (
        roles.sheet.is_workbook and round(wait) in (1800, 3600)
    )
    is_whole = np.abs(seconds - np.round(seconds)).max() < 0.05
    return bool(is_whole and (is_round or (roles.is_sport and wait < 60)))


def _is_counter(roles: Roles, column: Column, numbers: Values) -> bool:
    """Whether a timestamp counts seconds, though it is in the range of a spreadsheet's dates."""
    present = numbers[~np.isnan(numbers)]
    is_plain = np.array_equal(present, np.round(present, 3 if roles.is_sport else 0))
    return is_plain and plain_name(column.header) == "timestamp" and "time" not in roles.columns


def _note_guess(roles: Roles, column: Column, reading: str, other_unit: str) -> None:
    roles.note(
        f"column {column.header!r} was read as {reading}; if not, say --unit time={other_unit}"
    )
