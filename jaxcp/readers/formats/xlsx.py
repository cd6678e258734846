"""Excel workbooks: every sheet that holds samples."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import openpyxl

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers.recording import Recording
from jaxcp.readers.request import Request
from jaxcp.readers.tables.column import as_cell
from jaxcp.readers.tables.sheet import Row, from_rows
from jaxcp.readers.tables.split import recordings

_EXCEL_ROWS = 2**20


def read_xlsx(data: bytes, request: Request) -> Iterator[Recording | str]:
    with _guarded():
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        limits.check_size(size, limits.FILE_BYTES, "its content")
        limits.check_inflation(len(data), size)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    found, refused = {}, {}
    for page in book.worksheets:
        try:
            with _guarded():
                sheet = from_rows(_rows(page), request)
            found[page.title] = list(recordings(sheet, request))
        except InputError as error:
            refused[page.title] = f"sheet {page.title!r}: {error}"
    if not found:
        raise InputError("; ".join(refused.values()) or "it has no sheets")

    for title, items in found.items():
        for item in items:
            if len(found) > 1 and isinstance(item, Recording):
                item.label = item.label or title
            yield item
    yield from (f"left out {reason}" for reason in refused.values())


def _rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some writers state the wrong size
    for number, values in enumerate(page.iter_rows(values_only=True), start=1):
        if number > _EXCEL_ROWS:
            raise InputError("it has more rows than Excel allows")
        yield number, [as_cell(value) for value in values]


@contextmanager
def _guarded() -> Iterator[None]:
    """openpyxl warns about styles, and lets any exception out of a damaged workbook."""
    with warnings.catch_warnings(action="ignore"):
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError("it is not a readable xlsx workbook") from error
