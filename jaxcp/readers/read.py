"""`read`: from files, folders, archives or a DataFrame to activities on one grid."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxcp.errors import InputError
from jaxcp.progress import Report, progress_bar
from jaxcp.readers.activities import Activities
from jaxcp.readers.formats import read_bytes
from jaxcp.readers.formats.strava import apply_indexes
from jaxcp.readers.history import History
from jaxcp.readers.request import Request
from jaxcp.readers.sources import Source, Unpacked, find, members

if TYPE_CHECKING:
    from pandas import DataFrame

PathLike = str | os.PathLike[str]


def read(
    path: "PathLike | Iterable[PathLike] | DataFrame",
    *,
    duration: float = 600,
    step: float = 10,
    channels: Sequence[str] | None = None,
    sport: str | None = "running",
    progress: bool = False,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Activities:
    """Read activities, in order of start time, as bin means on one time grid.

    A file that cannot be used does not stop the rest: it is listed in the result's `skipped`.

    Args:
        path: A file, a folder, a zip archive, several of those, or a DataFrame. Files may be FIT,
            TCX, GPX, Polar JSON, CSV, TSV, Parquet, xlsx or .npy, and may be gzipped.
        duration: Seconds to read from the start of each activity.
        step: Seconds per bin.
        channels: The channels to return, in order. By default, all that are present.
        sport: The sport to keep, or "any". An activity that states no sport is kept.
        progress: Show a progress bar on stderr.
        columns: The header of any column that is not recognised: `{"heart_rate": "Beats"}`.
        units: The unit of any column whose header does not give it: `{"speed": "km/h"}`.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        decimal: "." or ",", for numbers such as 1,234.
        encoding: The code page of text that is not Unicode.

    Raises:
        InputError: An option is invalid, a path does not exist, or no activity could be read.
    """
    request = Request(
        duration, step, channels, sport, columns or {}, units or {}, date_order, decimal, encoding
    )
    history = History(request)
    if hasattr(path, "columns"):
        _read_frame(path, history)
    else:
        sources = [source for each in _paths(path) for source in apply_indexes(find(each))]
        with progress_bar("Reading") if progress else nullcontext(lambda *_: None) as report:
            _Reader(history, report).read_all(sources)
    return history.finish()


class _Reader:
    """Reads sources into a history, going down into archives and counting as it goes."""

    def __init__(self, history: History, report: Report) -> None:
        self.history, self.report = history, report
        self.done = self.found = 0

    def read_all(self, sources: list[Source], total: Unpacked | None = None) -> None:
        self.found += len(sources)
        for source in sources:
            try:
                self._read(source, total or Unpacked())
            except InputError as error:
                self.history.skip(source.name, str(error))
            self.history.check_size()
            self.done += 1
            self.report(self.done, self.found)

    def _read(self, source: Source, total: Unpacked) -> None:
        if source.refusal:
            raise InputError(source.refusal)
        if source.is_archive:
            with members(source, total) as found:
                self.read_all(apply_indexes(found), total)
        else:
            data, notes = source.load()
            self.history.add_file(source, [*read_bytes(data, self.history.request), *notes])


def _read_frame(frame: "DataFrame", history: History) -> None:
    from jaxcp.readers.formats.frame import read_frame

    source = Source("DataFrame")
    try:
        history.add_file(source, list(read_frame(frame, history.request)))
    except InputError as error:
        history.skip(source.name, str(error))


def _paths(given: Any) -> list[Path]:
    paths = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for path in paths:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise InputError(f"expected a path, paths or a DataFrame, not {path!r:.60}")
    return [Path(os.path.expanduser(path)) for path in paths]
