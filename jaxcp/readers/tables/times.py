"""Times and dates as people write them."""

import re
from contextlib import suppress
from datetime import date, datetime
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np

from jaxcp.readers.clock import DAY
from jaxcp.readers.recording import Rows
from jaxcp.readers.tables.cell import Cell, as_text
from jaxcp.readers.tables.column import Column, Values
from jaxcp.readers.tables.iso import iso_stamps

_CLOCK = r"(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,](\d+))?(?:\s*([ap])\.?\s?m\.?)?"
_DURATION = re.compile(rf"(?:(\d{{1,6}}) days?,? )?{_CLOCK}", re.IGNORECASE)
_STAMP = re.compile(
    rf"(?P<day>.{{6,40}}?)(?:(?:T|,?\s+(?:at |- )?)(?P<clock>{_CLOCK})"
    r"\s*(?P<zone>Z|UTC|GMT)?(?:(?P<hours>[+-]\d\d?):?(?P<minutes>\d\d)?)?)?",
    re.IGNORECASE,
)
_NUMERIC_DAY = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_NAMED_DAYS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_UNIX_DAY = date(1970, 1, 1).toordinal()


class Times(NamedTuple):
    """Seconds: elapsed or since midnight ("clock"), or since 1970 ("local" or "utc")."""

    seconds: Values
    kind: Literal["number", "clock", "local", "utc"]
    utc_offsets: Values | None = None

    @property
    def is_dated(self) -> bool:
        return self.kind in ("local", "utc")

    def take(self, rows: Rows) -> "Times":
        return Times(self.seconds[rows], self.kind)

    def filled_down(self) -> "Times":
        """With each missing one taken from the row above."""
        known = ~np.isnan(self.seconds)
        above = np.where(known, np.arange(len(known)), np.argmax(known))
        return self.take(np.maximum.accumulate(above))

    @property
    def has_times_of_day(self) -> bool:
        return bool((self.seconds % DAY > 0).any())


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date or a timestamp in words or with separators."""
    match = isinstance(cell, str) and not cell.isdigit() and _STAMP.fullmatch(cell)
    return bool(match and any(_parse_day(match["day"], order) for order in ("dmy", "mdy")))


def is_clock(cell: Cell) -> bool:
    return isinstance(cell, str) and _DURATION.fullmatch(cell) is not None


def parse_clock(cell: Cell, *, time_of_day: bool = False) -> float:
    """Seconds in h:mm:ss. Two parts are minutes and seconds, unless this is a time of day."""
    match = _DURATION.fullmatch(as_text(cell))
    if not match or int(match[3]) > 59 or int(match[4] or 0) > 60:
        raise ValueError("is not a time such as 0:12:34")
    days, first, second, third, fraction, half = match.groups()
    if third is None and not (time_of_day or half):
        first, second, third = "0", first, second
    hours = int(first) % 12 + 12 * (half in "pP") if half else int(first)
    whole = DAY * int(days or 0) + 3600 * hours + 60 * int(second) + int(third or 0)
    return whole + float(f"0.{fraction or 0}")


def parse_stamps(column: Column, date_order: str | None) -> Times:
    """Read a column of dates, with or without a time of day and a zone."""
    known = iso_stamps(column)
    days, offsets = {}, {}
    for cell in column.cells_where(column.is_present & np.isnan(known.seconds)):
        if match := _STAMP.fullmatch(as_text(cell)):
            days[match["day"]] = cell
            if match["zone"] or match["hours"]:
                hours = match["hours"] or "+0"
                offsets[cell] = 3600 * int(hours) + 60 * int(hours[0] + (match["minutes"] or "0"))
    parse_day = cache(partial(_parse_day, order=date_order or _date_order(column, days)))

    def parse(cell: Cell) -> float:
        match = _STAMP.fullmatch(as_text(cell))
        if not match or (day := parse_day(match["day"])) is None:
            raise ValueError("is not a time or a date")
        clock = parse_clock(match["clock"] or "0:00", time_of_day=True)
        return (day.toordinal() - _UNIX_DAY) * DAY + clock - offsets.get(cell, 0)

    seconds = column.parse(parse, known.seconds)
    if not offsets and not known.has_zones:
        return Times(seconds, "local")
    return Times(seconds, "utc", column.parse(lambda cell: offsets.get(cell, 0), known.offsets))


def _date_order(column: Column, days: dict[str, Cell]) -> str:
    """The one order of day and month that fits every date. Dots always put the day first."""
    numeric = [day for day in days if _NUMERIC_DAY.fullmatch(day) and "." not in day]
    fits = [order for order in ("dmy", "mdy") if all(_parse_day(day, order) for day in numeric)]
    if len(fits) == 2:
        for day in numeric:
            if _parse_day(day, "dmy") != _parse_day(day, "mdy"):
                complaint = "may have its day or its month first; --date-order says which"
                raise column.refusal(days[day], complaint)
    return fits[0] if fits else "dmy"


def _parse_day(text: str, order: str) -> date | None:
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if not (match := _NUMERIC_DAY.fullmatch(text)):
        return _parse_named_day(text)
    parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
    year, month, day = (int(parts[letter]) for letter in "ymd")
    try:
        return date(year + 2000 * (year < 100), month, day)
    except ValueError:
        return None


def _parse_named_day(text: str) -> date | None:
    """A date with an English month, such as "Tue, March 5th, 2024" or "05-Mar-24"."""
    text = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    text = " ".join(re.findall(r"\w+", text))
    for spelling in _NAMED_DAYS:
        with suppress(ValueError):
            return datetime.strptime(text, spelling).date()
    return None
