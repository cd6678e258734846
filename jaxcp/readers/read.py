"""`read`: from files, folders, archives or a DataFrame to activities on one grid."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jaxcp.errors import InputError
from jaxcp.progress import Report, progress_bar
from jaxcp.readers.activities import Activities
from jaxcp.readers.formats import read_bytes
from jaxcp.readers.formats.apple import HealthExport, health_exports
from jaxcp.readers.formats.strava import apply_indexes
from jaxcp.readers.history import History
from jaxcp.readers.request import DURATION, STEP, Request, listed
from jaxcp.readers.sources import Source, Unpacked, find, members

if TYPE_CHECKING:
    from pandas import DataFrame, Series

PathLike = str | os.PathLike[str]


def read(
    path: "PathLike | Iterable[PathLike] | DataFrame | Series",
    *,
    duration: float | Literal["auto"] | None = None,
    step: float | Literal["auto"] | None = None,
    channels: Sequence[str] | None = None,
    sport: str | None = "running",
    progress: bool = False,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    period: str | float | None = None,
    layout: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    ignore: str | Sequence[str] | None = None,
    difference: str | Sequence[str] | None = None,
    series: str | Sequence[str] | None = None,
    stamps: str | None = None,
    century: int | None = None,
    keep: str | Sequence[str] | None = None,
) -> Activities:
    """Read activities, in order of start time, as bin means on one time grid.

    A file that cannot be used does not stop the rest: it is listed in the result's `skipped`.

    Args:
        path: A file, a folder, a zip archive, several of those, a pandas DataFrame or Series,
            or an Arrow table.
            Files may be FIT, TCX, GPX, Polar JSON, CSV, TSV, Parquet, xlsx or .npy, and may be
            gzipped. Strava's, Garmin's, Polar's and Apple Health's exports are read whole.
        duration: Seconds to read from the start of each activity: 600, or with a `period`
            "auto". That is 600 for sports data, and a whole activity or period for other data.
        step: Seconds per bin: 10, or with a `period` "auto". That is 10 for sports data, and the
            time between samples for other data.
        channels: The channels to return, in order. By default, all that are present. "auto" is
            heart rate and speed for sports data, and all for other data.
        sport: The sport to keep, or "any". An activity that states no sport is kept.
        progress: Show a progress bar on stderr.
        columns: The header of any column that is not recognised: `{"heart_rate": "Beats"}`.
        units: The unit of any column whose header does not give it: `{"speed": "km/h"}`.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        decimal: "." or ",", for numbers such as 1,234.
        encoding: The code page of text that is not Unicode.
        period: "day", "week" or seconds, to cut a long series into one activity for each.
        layout: "wide" for a table with a row for each activity and a column for each time.
        missing: Numbers or words that stand for a missing value: `[-9999, "unavailable"]`.
        ignore: Columns to leave out.
        difference: Columns of running totals, to be read as their steps.
        series: The column, or columns, that say which series each row belongs to.
        stamps: "start" or "end", for the part of its interval that a time marks.
        century: The first of the hundred years in which two-digit years fall, by default 1950.
        keep: What to take as it is written, with no guess: any of "counters", "codes", "labels",
            "headers", "hidden" and "opening".

    Returns:
        The activities, with what was left out or guessed in their `skipped` and `warnings`.

    Raises:
        InputError: An option is invalid, a path does not exist, or no activity could be read.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2025-01-01", periods=72, freq="h")
        >>> load = pd.Series(np.sin(np.arange(72)), hours, name="load")
        >>> jaxcp.read(load, period="day").values.shape
        (3, 24, 1)
    """
    duration = ("auto" if period else DURATION) if duration is None else duration
    step = ("auto" if period else STEP) if step is None else step
    given = {"duration": duration, "step": step, "channels": channels}
    inferred = [name for name, value in given.items() if isinstance(value, str) and value == "auto"]
    request = Request(
        DURATION if duration == "auto" else duration,
        STEP if step == "auto" else step,
        None if "channels" in inferred else channels,
        sport,
        columns or {},
        units or {},
        date_order,
        decimal,
        encoding,
        period,
        layout,
        inferred,
        listed("missing", missing),
        listed("ignore", ignore),
        listed("difference", difference),
        listed("series", series),
        stamps,
        century,
        listed("keep", keep),
    )
    history = History(request)
    if is_table(path):
        _read_frame(path, history)
    else:
        sources = [source for each in _paths(path) for source in find(each)]
        with progress_bar("Reading", progress) as report:
            _Reader(history, report).read_all(sources)
    return history.finish()


def is_table(data: object) -> bool:
    """Whether it is a DataFrame, a Series or an Arrow table. Telling needs no pandas."""
    return hasattr(data, "columns") or (hasattr(data, "to_frame") and hasattr(data, "index"))


class _Reader:
    """Reads sources into a history, going down into archives and counting as it goes."""

    def __init__(self, history: History, report: Report) -> None:
        self.history, self.report = history, report
        self.done = self.found = 0

    def read_all(self, sources: list[Source], total: Unpacked | None = None) -> None:
        exports, sources = health_exports(apply_indexes(sources))
        self.found += len(exports) + len(sources)
        for export in exports:
            with self._step(export.source):
                self._read_health(export)
            self.read_all(export.unclaimed_routes())
        for source in sources:
            with self._step(source):
                self._read(source, total or Unpacked())

    @contextmanager
    def _step(self, source: Source) -> Iterator[None]:
        with self.history.skipping(source.name):
            yield
        self.done += 1
        self.report(self.done, self.found)

    def _read(self, source: Source, total: Unpacked) -> None:
        if source.refusal:
            raise InputError(source.refusal)
        if source.is_archive:
            with members(source, total) as found:
                self.read_all(found, total)
        else:
            data, damage = source.load()
            items = read_bytes(data, self.history.request, is_cut=bool(damage))
            del data  # a long table need not be held as bytes and as text
            self.history.add_file(source, [*items, *damage])

    def _read_health(self, export: HealthExport) -> None:
        # Two apps may log one workout, so each counts as a file of its own.
        for item in export.workouts(self.history.request):
            self.history.add_file(export.source, [item])


def _read_frame(frame: Any, history: History) -> None:
    from jaxcp.readers.formats.frame import read_frame

    source = Source(type(frame).__name__)
    with history.skipping(source.name):
        history.add_file(source, list(read_frame(frame, history.request)))


def _paths(given: Any) -> list[Path]:
    paths = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for path in paths:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise InputError(f"expected a path, paths or a DataFrame, not {path!r:.60}")
    return [Path(os.path.expanduser(path)) for path in paths]
