"""pandas DataFrames, and Parquet files through them."""

import io
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers.recording import Recording
from jaxcp.readers.request import Request
from jaxcp.readers.tables.column import Column, as_cell
from jaxcp.readers.tables.sheet import Sheet
from jaxcp.readers.tables.split import recordings


def read_frame(frame: pd.DataFrame, request: Request) -> Iterator[Recording | str]:
    rows = np.arange(len(frame))
    columns = [_column(str(name), values, rows) for name, values in frame.items()]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex) and name is None:
            name = "timestamp"
        if name is not None and name not in frame.columns:
            columns.append(_column(str(name), values, rows))
    return recordings(Sheet(columns), request)


def read_parquet(data: bytes, request: Request) -> Iterator[Recording | str]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(data))
        facts = file.metadata
        if facts.num_rows * facts.num_columns > limits.TABLE_CELLS:
            raise InputError(f"it has more than the limit of {limits.TABLE_CELLS:,} cells")
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        limits.check_size(size, limits.FILE_BYTES, "its content")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError("it is a damaged Parquet file") from error
    return read_frame(frame, request)


def _column(header: str, values: pd.Series | pd.Index, rows: np.ndarray) -> Column:
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # lists or dictionaries in the cells
        codes, distinct = pd.factorize(values.astype(str), use_na_sentinel=False)
    cells = ["" if pd.isna(value) else as_cell(value) for value in distinct]
    return Column(header, cells, codes, rows)
