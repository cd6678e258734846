"""Splitting a sheet into its activities."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from jaxtyping import Int

from jaxcp.errors import InputError
from jaxcp.readers.clock import DAY
from jaxcp.readers.headers import plain_name
from jaxcp.readers.recording import Recording, Samples
from jaxcp.readers.request import Request
from jaxcp.readers.sports import sport_name
from jaxcp.readers.tables.column import Cell, Column, as_text, is_missing
from jaxcp.readers.tables.layout import Layout
from jaxcp.readers.tables.sheet import Sheet
from jaxcp.readers.tables.times import Times
from jaxcp.text import counted, from_spreadsheet_safe

Rows = Int[np.ndarray, " samples"]


def recordings(sheet: Sheet, request: Request) -> Iterator[Recording | str]:
    """Yield the sheet's activities, and then warnings about the sheet as a whole."""
    layout = _layout_of_timed_rows(sheet, request)
    time, dates = _time_and_dates(layout)
    series = layout.series()
    repeats = 0
    for label, rows in _groups(layout, time, dates):
        seconds, epoch = _clock(time, dates, rows)
        order = np.argsort(seconds, kind="stable")
        samples = {name: values[rows[order]] for name, values in series.items()}
        repeats += _repeats(seconds[order], samples)
        yield Recording(seconds[order], samples, epoch, _sport(layout, rows), label)
    if repeats >= len(time.seconds) / 3:
        yield "many times repeat and were averaged; --column activity=HEADER tells activities apart"
    yield from sheet.notes


def _layout_of_timed_rows(sheet: Sheet, request: Request) -> Layout:
    """Leave out the rows that have no time, such as a row of totals."""
    if not sheet.columns or not sheet.columns[0].rows.size:
        raise InputError("it has a header but no samples")
    columns = Layout(replace(sheet, notes=[]), request).columns
    if (time := columns.get("time") or columns.get("date")) is None:
        raise InputError("it has no column of times; --column time=HEADER names one")
    timed = time.where(_may_be_time)
    if not timed.any():
        raise time.refusal(time.present()[0], "is not a time")
    if not timed.all():
        filled = np.any([~column.where(is_missing) for column in sheet.columns], axis=0)
        if (lost := time.rows[filled & ~timed]).size:
            sheet.notes.append(f"left out {counted(len(lost), 'row')} with no time (row {lost[0]})")
        sheet.columns = [column.take(timed) for column in sheet.columns]
    return Layout(sheet, request)


def _may_be_time(cell: Cell) -> bool:
    return any(char.isdigit() for char in as_text(cell))


def _time_and_dates(layout: Layout) -> tuple[Times, Times | None]:
    """Each row's time, and the date that goes with it if the time has none of its own."""
    time = layout.times("time")
    if time and time.is_dated:
        return time, None
    dates, start = layout.times("date"), layout.times("start")
    if time is None:
        assert dates is not None
        if dates.is_dated and not (dates.seconds % DAY).any():
            raise InputError("it has dates but no times; --column time=HEADER names them")
        return dates, None
    if start and start.is_dated:
        return time, start
    if dates is None or not dates.is_dated:
        return time, None
    if start and start.kind == "clock" and not (dates.seconds % DAY > 0).any():
        return time, Times(dates.seconds + np.nan_to_num(start.seconds), dates.kind)
    return time, dates


def _groups(layout: Layout, time: Times, dates: Times | None) -> list[tuple[str | None, Rows]]:
    """Each activity's label and rows."""
    column = layout.columns.get("activity")
    if column and plain_name(column.header) == "id" and len(column.cells) == len(column.codes):
        column = None  # it numbers the rows
    if column is None and dates and _restarts_with_each_date(time, dates):
        column = layout.columns.get("date") or layout.columns["start"]
    if column is None:
        return [(None, np.arange(len(time.seconds)))]

    labels, codes = _labels(column)
    if len(labels) == len(codes) > 1 and time.seconds.any():
        raise InputError("it has one row for each activity: a summary, with no samples")
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return list(zip(labels, rows, strict=True))


def _restarts_with_each_date(time: Times, dates: Times) -> bool:
    at_start = dates.seconds[time.seconds == time.seconds.min()]
    return 1 < len(np.unique(at_start)) == len(np.unique(dates.seconds))


def _labels(column: Column) -> tuple[list[str], Rows]:
    if "" in column.cells:
        raise column.refusal("", "is empty, so the row belongs to no activity")
    book: dict[str, int] = {}
    codes = [book.setdefault(_label(c), len(book)) for c in column.cells]
    return list(book), np.array(codes)[column.codes]


def _label(cell: Cell) -> str:
    """Labels that look alike are alike: "run 1" with any kind of space, or 1 and 1.0."""
    text = " ".join(unicodedata.normalize("NFC", as_text(cell)).strip("\0").split())
    return from_spreadsheet_safe(re.sub(r"^(\d+)[.,]0$", r"\1", text))


def _clock(time: Times, dates: Times | None, rows: Rows) -> tuple[Samples, datetime | None]:
    """One activity's times in seconds, and the moment at which they are zero."""
    seconds = time.seconds[rows]
    if time.is_dated:
        return seconds, _moment(0, time)
    days = dates.seconds[rows] if dates else np.full(len(rows), np.nan)
    is_time_of_day = time.kind == "clock" and not (days % DAY > 0).any()
    if is_time_of_day and np.ptp(days) > 0:
        return seconds + np.nan_to_num(days), _moment(0, dates)
    if (
        is_time_of_day
        and np.diff(np.sort(seconds)).max(initial=0) > DAY / 2
        and seconds.max() < DAY
    ):
        seconds = seconds + DAY * (seconds < DAY / 2)  # it ran past midnight
    if np.isnan(days).all():
        return seconds, None
    return seconds, _moment(np.nanmin(days) - (0 if is_time_of_day else seconds.min()), dates)


def _moment(seconds: float, times: Times | None) -> datetime:
    zone = UTC if times and times.kind == "utc" else None
    try:
        return datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=seconds)
    except OverflowError:
        raise InputError("its dates and times do not add up to a date") from None


def _sport(layout: Layout, rows: Rows) -> str | None:
    if (column := layout.columns.get("sport")) is None:
        return None
    cells = (column.cells[code] for code in np.unique(column.codes[rows]))
    return next((sport_name(as_text(cell)) for cell in cells if not is_missing(cell)), None)


def _repeats(seconds: Samples, series: dict[str, Samples]) -> int:
    """The most values of any one series that share their time with the one before."""
    return max(
        (int((np.diff(seconds[~np.isnan(x)]) == 0).sum()) for x in series.values()), default=0
    )
