"""From rows of cells to columns: finding the header, and dropping rows that are not data."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest

import numpy as np

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers.channels import STANDARD
from jaxcp.readers.headers import plain_name, recognise, stand_in
from jaxcp.readers.request import Request
from jaxcp.readers.tables.cell import Cell, as_cell, as_text
from jaxcp.readers.tables.column import Column, Row
from jaxcp.readers.tables.packing import Book
from jaxcp.readers.tables.preamble import preamble
from jaxcp.text import counted

HEADER_WITHIN = 100  # rows
NO_TIMES = "--column time=HEADER names the times, and --layout wide reads a row for each activity"
_BATCH = 250  # rows; more would keep the garbage collector busy


@dataclass
class Sheet:
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    has_semicolons: bool = False
    is_workbook: bool = False


def header_score(cells: Sequence[Cell], request: Request) -> tuple[int, ...]:
    """How much a row looks like the header of the samples. Empty if it cannot be that."""
    if request.layout == "wide":
        filled = sum(cell != "" for cell in cells[:100])
        return (min(filled, 3),) if filled > 1 else ()
    texts = [c for c in cells[: limits.TABLE_COLUMNS] if isinstance(c, str) and _is_wordy(c)]
    given = {plain_name(header): name for name, header in request.columns.items()}
    names = [given.get(plain_name(text)) or recognise(text).name for text in texts]
    is_timed = bool({"time", "date"} & set(names))
    if len(names) < 2 or not (is_timed or any(stand_in(text, "time") for text in texts)):
        return ()
    return is_timed, sum(name in STANDARD for name in names), "time" in names, len(names)


def from_rows(rows: Iterable[Row], request: Request) -> Sheet:
    rows = iter(rows)
    head = list(islice((row for row in rows if any(cell != "" for cell in row[1])), HEADER_WITHIN))
    if not head:
        raise InputError("it is empty")
    scores = [header_score(cells, request) for _, cells in head]
    if not any(scores):
        raise InputError(f"it has no header with a time column and a channel; {NO_TIMES}")
    at = scores.index(max(scores))
    notes = []
    if request.layout == "wide" and _is_data(head[at][1]):
        head.insert(at, (0, [f"t{index}" for index in range(len(head[at][1]))]))
        notes.append("it has no header, so its columns were taken as a second apart")
    header = head[at][1]
    limits.check_table(0, len(header), is_wide=request.layout == "wide")
    remarks: list[int] = []
    columns = _columns(header, _data_rows(chain(head[at + 1 :], rows), header, remarks))
    sheet = Sheet(columns + preamble(head[:at], columns[0].rows, request.date_order), notes)
    if remarks:
        sheet.notes.append(f"left out {counted(len(remarks), 'row')} of text (row {remarks[0]})")
    return sheet


def _is_wordy(text: str) -> bool:
    return re.match(r"[\W_]*[^\W\d_]", text) is not None


def _is_data(cells: Sequence[Cell]) -> bool:
    """Whether a wide table's first row is all numbers, and not times counted evenly from 0 or 1."""
    try:
        numbers = np.array([float(as_text(cell).replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
        return not (steps[0] > 0 and np.allclose(steps, steps[0], 0.05) and numbers[0] <= steps[0])


def _data_rows(rows: Iterable[Row], header: Sequence[Cell], remarks: list[int]) -> Iterator[Row]:
    """Pass over empty rows, repeats of the header, and lines of text, which `remarks` numbers."""
    width = len(header)
    for row in rows:
        number, cells = row
        if not (filled := len(cells) - cells.count("")):
            continue
        first = cells[0]
        if isinstance(first, str) and (first[:2] == "# " or (filled == 1 and _is_wordy(first))):
            remarks.append(number)
        elif len(cells) > width and any(as_cell(cell) != "" for cell in cells[width:]):
            raise InputError(f"row {number} has {len(cells)} cells, but the header has {width}")
        elif cells != header:
            yield row


def _columns(header: Sequence[Cell], rows: Iterator[Row]) -> list[Column]:
    numbers = array("i")
    books = [Book() for _ in header]
    while batch := list(islice(rows, _BATCH)):
        own_numbers, own_cells = zip(*batch, strict=True)
        numbers.extend(own_numbers)
        limits.check_table(len(numbers) * len(header), 1)
        # With the header on top, a batch of short rows still fills every column.
        for book, cells in zip(books, zip_longest(header, *own_cells, fillvalue=""), strict=False):
            book.extend(cells[1:])
    return [
        Column(as_text(as_cell(name)), *book.close(), np.asarray(numbers))
        for name, book in zip(header, books, strict=True)
    ]
