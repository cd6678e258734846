"""A DataFrame's columns as a sheet's, with any lists in their cells unpacked."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers.channels import STANDARD
from jaxcp.readers.headers import recognise, stand_in
from jaxcp.readers.recording import Rows
from jaxcp.readers.request import Request
from jaxcp.readers.tables.cell import as_cell
from jaxcp.readers.tables.column import Column
from jaxcp.readers.tables.sheet import Sheet
from jaxcp.text import counted

Named = list[tuple[str, pd.Series | pd.Index]]  # a frame's columns, with their headers


def column_of(header: str, values: pd.Series | pd.Index, rows: Rows) -> Column:
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # lists or dictionaries in the cells
        codes, distinct = pd.factorize(values.astype(str), use_na_sentinel=False)
    cells = ["" if pd.isna(value) else as_cell(value) for value in distinct]
    return Column(header, cells, codes, rows)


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


def holds_activities(named: Named, request: Request) -> bool:
    """Whether lists are series over time, and not such things as one sample's coordinates."""
    listed = {_role(name, request) for name, values in named if _has_lists(values)}
    single = {_role(name, request) for name, values in named if not _has_lists(values)}
    return bool(listed & {"time", "date"} or (listed and not single & {"time", *STANDARD}))


def unpacked(named: Named, request: Request) -> Sheet:
    """A row for each element of the lists. Each row of the frame is an activity."""
    lists: dict[str, list[Any]] = {
        name: [cell if _is_list(cell) else [] for cell in values]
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
            sheet.columns.append(column_of(header, values.take(rows), rows))
            continue
        flat = []
        for row, (cell, length) in enumerate(zip(lists[name], lengths, strict=True)):
            if len(cell) not in (0, length):
                raise InputError(
                    f"row {row}, column {name!r}: it has {len(cell)} of {length} values"
                )
            flat += list(cell) or [None] * length
        sheet.columns.append(column_of(name, pd.Series(flat), rows))
    if empty := int((lengths == 0).sum()):
        sheet.notes.append(f"left out {counted(empty, 'row')} with empty lists")
    if "activity" not in {_role(name, request) for name, _ in named}:
        sheet.columns.append(column_of("activity", pd.Series(rows), rows))
    if not {"time", "date"} & {_role(name, request) for name in lists}:
        steps = np.arange(len(rows)) - np.searchsorted(rows, rows)
        sheet.columns.append(column_of("time", pd.Series(steps), rows))
        sheet.notes.append("its lists have no times, so their values were taken as a second apart")
    return sheet
