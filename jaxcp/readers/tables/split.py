"""Splitting a sheet into its activities."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from jaxcp.errors import InputError
from jaxcp.readers.clock import DAY
from jaxcp.readers.recording import Recording, Rows, Samples
from jaxcp.readers.request import Request
from jaxcp.readers.sports import Sport, sport_of
from jaxcp.readers.tables.cell import as_text, is_missing
from jaxcp.readers.tables.groups import Group, groups_of
from jaxcp.readers.tables.reshape import as_long
from jaxcp.readers.tables.roles import Roles
from jaxcp.readers.tables.series import series_of
from jaxcp.readers.tables.sheet import NO_TIMES, Sheet
from jaxcp.readers.tables.subject import is_sports_table
from jaxcp.readers.tables.times import Times
from jaxcp.readers.tables.timing import times
from jaxcp.text import counted


def recordings(sheet: Sheet, request: Request) -> Iterator[Recording | str]:
    """Yield the sheet's activities, and then warnings about the sheet as a whole."""
    if not sheet.columns or not sheet.columns[0].rows.size:
        raise InputError("it has a header but no samples")
    sheet = _timed_rows(as_long(sheet, request), request)
    is_sport = is_sports_table(sheet, request)
    roles = Roles(sheet, request.for_sport() if is_sport else request, is_sport=is_sport)
    time, dates = _time_and_dates(roles)
    groups = groups_of(roles, time, dates)
    series = series_of(roles)
    origin = None if request.period else _shared_origin(roles, time, groups)
    repeats = 0
    for label, rows in groups:
        seconds, epoch = _clock(roles, time, dates, rows)
        order = np.argsort(seconds, kind="stable")
        seconds, rows = _picked(seconds, order), rows[order]
        samples = {name: _picked(values, rows) for name, values in series.items()}
        repeats += _repeats(seconds, samples)
        if origin is not None:
            epoch = epoch and _moment(seconds[0] - time.seconds[rows[0]] + origin, epoch)
            seconds = time.seconds[rows] - origin
        yield Recording(
            seconds,
            samples,
            epoch,
            _sport(roles, rows),
            label,
            utc_offsets=None if time.utc_offsets is None else _picked(time.utc_offsets, rows),
            is_sport=roles.is_sport,
            is_aligned=origin is not None,
            lacks_speed_unit="speed" in series and roles.unit_of("speed") is None,
        )
    if repeats >= len(time.seconds) / 3:
        yield "many times repeat and were averaged; --column activity=HEADER tells activities apart"
    yield from sheet.notes


def _picked(values: Samples, rows: Rows) -> Samples:
    """`values[rows]`, with no copy if the rows follow on each other."""
    return values[rows[0] : rows[-1] + 1] if (np.diff(rows) == 1).all() else values[rows]


def _timed_rows(sheet: Sheet, request: Request) -> Sheet:
    """Leave out the rows that have no time, such as a row of totals."""
    columns = Roles(replace(sheet, notes=[]), request, is_sport=True).columns
    if (time := columns.get("time") or columns.get("date")) is None:
        raise InputError(f"it has no column of times; {NO_TIMES}")
    timed = time.shapes.where(_may_be_time)[time.codes]
    if not timed.any():
        raise time.refusal(time.present[0], "is not a time")
    if not timed.all():
        filled = np.any([column.is_present[column.codes] for column in sheet.columns], axis=0)
        if (lost := time.rows[filled & ~timed]).size:
            sheet.notes.append(f"left out {counted(len(lost), 'row')} with no time (row {lost[0]})")
        sheet.columns = [column.take(timed) for column in sheet.columns]
    return sheet


def _may_be_time(shape: str) -> bool:
    return any(map(str.isdigit, shape))


def _time_and_dates(roles: Roles) -> tuple[Times, Times | None]:
    """Each row's time, and the date that goes with it if the time has none of its own."""
    time = times(roles, "time")
    if time and time.is_dated:
        return time, None
    dates, start = times(roles, "date"), times(roles, "start")
    if time is None:
        assert dates is not None
        if dates.is_dated and not dates.has_times_of_day and not roles.request.period:
            raise InputError(f"it has dates but no times; --period groups the days, {NO_TIMES}")
        return dates, None
    if start and start.is_dated:
        return time, start
    if dates is None or not dates.is_dated:
        return time, None
    if start and start.kind == "clock" and not dates.has_times_of_day:
        return time, Times(dates.seconds + np.nan_to_num(start.seconds), dates.kind)
    return time, dates


def _shared_origin(roles: Roles, time: Times, groups: Sequence[Group]) -> float | None:
    """Where steps or hours are counted alike in each activity, the count at which all start."""
    if roles.is_sport or time.is_dated or len(groups) < 2:
        return None
    firsts = np.array([time.seconds[rows].min() for _, rows in groups])
    lasts = np.array([time.seconds[rows].max() for _, rows in groups])
    waits = np.concatenate([np.diff(np.unique(time.seconds[rows])) for _, rows in groups])
    overlap = firsts.max() < np.median(lasts) and np.median(firsts) < lasts.min()
    if not overlap or np.ptp(firsts) <= np.quantile(waits, 0.25) / 2:
        return None
    if "time" in roles.headers and roles.headers["time"].is_stand_in:
        return float(firsts.min())
    roles.note("its activities begin at different times, and each is timed from its first row")
    return None


def _clock(
    roles: Roles, time: Times, dates: Times | None, rows: Rows
) -> tuple[Samples, datetime | None]:
    """One activity's times in seconds, and the moment at which they are zero."""
    seconds = _picked(time.seconds, rows)
    if time.is_dated:
        return seconds, _unix_epoch(time)
    days = dates.seconds[rows] if dates else np.full(len(rows), np.nan)
    is_time_of_day = time.kind == "clock" and not (days % DAY > 0).any()
    if dates and is_time_of_day and len(np.unique(days[~np.isnan(days)])) > 1:
        return seconds + dates.take(rows).filled_down().seconds, _unix_epoch(dates)
    if is_time_of_day and _passes_midnight(seconds, roles.is_sport and not roles.request.period):
        seconds = seconds + DAY * (seconds < DAY / 2)
    if dates is None or np.isnan(days).all():
        return seconds, None
    zero = np.nanmin(days) - (0 if is_time_of_day else seconds.min())
    return seconds, _moment(zero, _unix_epoch(dates))


def _passes_midnight(seconds: Samples, is_workout: bool) -> bool:
    """Other data may well skip half a day, so there the time must be seen to fall."""
    has_hole = np.diff(np.sort(seconds)).max(initial=0) > DAY / 2 and seconds.max() < DAY
    return bool(has_hole and (is_workout or (np.diff(seconds) < -DAY / 2).any()))


def _unix_epoch(given: Times) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC if given.kind == "utc" else None)


def _moment(seconds: float, epoch: datetime) -> datetime:
    try:
        return epoch + timedelta(seconds=seconds)
    except OverflowError:
        raise InputError("its dates and times do not add up to a date") from None


def _sport(roles: Roles, rows: Rows) -> Sport:
    if (column := roles.columns.get("sport")) is None:
        return Sport()
    cells = (column.cells[code] for code in np.unique(column.codes[rows]))
    return sport_of(next((as_text(cell) for cell in cells if not is_missing(cell)), None))


def _repeats(seconds: Samples, series: dict[str, Samples]) -> int:
    """The most values of any one series that share their time with the one before."""
    return max(
        (int((np.diff(seconds[~np.isnan(x)]) == 0).sum()) for x in series.values()), default=0
    )
