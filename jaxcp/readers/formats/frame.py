"""pandas DataFrames, and Arrow tables and Parquet files through them."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers.formats.frame_columns import column_of, holds_activities, unpacked
from jaxcp.readers.recording import Recording
from jaxcp.readers.request import Request
from jaxcp.readers.tables.sheet import Sheet
from jaxcp.readers.tables.split import recordings


def read_frame(table: Any, request: Request) -> Iterator[Recording | str]:
    frame = table.to_pandas() if hasattr(type(table), "to_pandas") else table
    if not isinstance(frame, pd.DataFrame):
        raise InputError("it is neither a pandas DataFrame nor an Arrow table")
    named = [(str(name), values) for name, values in frame.items()]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex) and name is None:
            name = "timestamp"
        if name is not None and name not in frame.columns:
            named.append((str(name), values))
    if holds_activities(named, request):
        return recordings(unpacked(named, request), request)
    rows = np.arange(len(frame))
    return recordings(Sheet([column_of(name, values, rows) for name, values in named]), request)


def read_parquet(data: bytes, request: Request) -> Iterator[Recording | str]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(data))
        facts = file.metadata
        limits.check_table(facts.num_rows * facts.num_columns, 1)
        # Row groups only: on damaged facts about one column, pyarrow aborts the process.
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        limits.check_size(size, limits.FILE_BYTES, "its content")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError("it is a damaged Parquet file") from error
    return read_frame(frame, request)
