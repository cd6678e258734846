"""pandas DataFrames, and Arrow tables and Parquet files through them."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers.channels import STANDARD
from jaxcp.readers.headers import recognise, stand_in
from jaxcp.readers.recording import Recording, Rows
from jaxcp.readers.request import Request
from jaxcp.readers.tables.column import Column, as_cell
from jaxcp.readers.tables.sheet import Sheet
from jaxcp.readers.tables.split import recordings
from jaxcp.text import counted

Named = list[tuple[str, pd.Series | pd.Index]]  # a frame's columns, with their headers


def read_frame(table: Any, request: Request) -> Iterator[Recording | str]:
    frame = table.to_pandas() if hasattr(table, "to_pandas") else table
    if not isinstance(frame, pd.DataFrame):
        raise InputError("it is neither a pandas DataFrame nor an Arrow table")
    named = [(str(name), values) for name, values in frame.items()]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex) and name is None:
            name = "timestamp"
        if name is not None and name not in frame.columns:
            named.append((str(name), values))
    if _holds_activities_in_lists(named, request):
        return recordings(_unpacked(named, request), request)
    rows = np.arange(len(frame))
    return recordings(Sheet([_column(name, values, rows) for name, values in named]), request)


def read_parquet(data: bytes, request: Request) -> Iterator[Recording | str]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(data))
        facts = file.metadata
        groups = [facts.row_group(index) for index in range(facts.num_row_groups)]
        # A cell may hold a list, so the values can far outnumber the rows.
        values = (g.column(index).num_values for g in groups for index in range(g.num_columns))
        limits.check_table(max(sum(values), facts.num_rows * facts.num_columns), 1)
        size = sum(group.total_byte_size for group in groups)
        limits.check_size(size, limits.FILE_BYTES, "its content")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError("it is a damaged Parquet file") from error
    return read_frame(frame, request)


def _is_list(cell: object) -> bool:
    return isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim == 1)


def _has_lists(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "O" and any(map(_is_list, values.dropna()[:1]))


def _role(header: str, request: Request) -> str:
    given = {given: name for name, given in request.columns.items()}
    return (
        given.get(header)
        or (stand_in(header, "activity") or stand_in(header, "time") or recognise(header)).name
    )


def _holds_activities_in_lists(named: Named, request: Request) -> bool:
    """Whether lists are series over time, and not such things as one sample's coordinates."""
    listed = {_role(name, request) for name, values in named if _has_lists(values)}
    single = {_role(name, request) for name, values in named if not _has_lists(values)}
    return bool(listed & {"time", "date"} or (listed and not single & {"time", *STANDARD}))


def _unpacked(named: Named, request: Request) -> Sheet:
    """A row for each element of the lists. Each row of the frame is an activity."""
    lists = {
        name: [list(cell) if _is_list(cell) else [] for cell in values]
        for name, values in named
        if _has_lists(values)
    }
    lengths = np.max([[len(cell) for cell in cells] for cells in lists.values()], axis=0)
    limits.check_table(int(lengths.sum()), len(named))
    rows = np.repeat(np.arange(len(lengths)), lengths)
    sheet = Sheet([])
    for name, values in named:
        if name not in lists:
            header = (
                "start" if _role(name, request) == "date" and "start" not in dict(named) else name
            )
            sheet.columns.append(_column(header, values.take(rows), rows))
            continue
        flat = []
        for row, (cell, length) in enumerate(zip(lists[name], lengths, strict=True)):
            if len(cell) not in (0, length):
                raise InputError(
                    f"row {row}, column {name!r}: it has {len(cell)} of {length} values"
                )
            flat += cell or [None] * length
        sheet.columns.append(_column(name, pd.Series(flat), rows))
    if empty := int((lengths == 0).sum()):
        sheet.notes.append(f"left out {counted(empty, 'row')} with empty lists")
    if "activity" not in {_role(name, request) for name, _ in named}:
        sheet.columns.append(_column("activity", pd.Series(rows), rows))
    if not {"time", "date"} & {_role(name, request) for name in lists}:
        steps = np.arange(len(rows)) - np.searchsorted(rows, rows)
        sheet.columns.append(_column("time", pd.Series(steps), rows))
        sheet.notes.append("its lists have no times, so their values were taken as a second apart")
    return sheet


def _column(header: str, values: pd.Series | pd.Index, rows: Rows) -> Column:
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # lists or dictionaries in the cells
        codes, distinct = pd.factorize(values.astype(str), use_na_sentinel=False)
    cells = ["" if pd.isna(value) else as_cell(value) for value in distinct]
    return Column(header, cells, codes, rows)
