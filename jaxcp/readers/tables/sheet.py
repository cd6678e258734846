"""From rows of cells to columns: finding the header, and dropping rows that are not data."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, count, islice, zip_longest

import numpy as np

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers.channels import STANDARD
from jaxcp.readers.headers import plain_name, recognise
from jaxcp.readers.request import Request
from jaxcp.readers.tables.column import Cell, Column, as_cell, as_text
from jaxcp.text import counted

Row = tuple[int, Sequence[Cell]]  # its number in the file, and its cells

HEADER_WITHIN = 100  # rows
_BATCH = 2_000  # rows


@dataclass
class Sheet:
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    has_semicolons: bool = False


def header_score(cells: Sequence[Cell], request: Request) -> tuple[int, ...]:
    """How much a row looks like the header of the samples. Empty if it cannot be that."""
    texts = [c for c in cells[: limits.TABLE_COLUMNS] if isinstance(c, str) and _is_wordy(c)]
    given = {plain_name(header): name for name, header in request.columns.items()}
    names = [given.get(plain_name(text)) or recognise(text).name for text in texts]
    if len(names) < 2 or not {"time", "date"} & set(names):
        return ()
    return sum(name in STANDARD for name in names), "time" in names, len(names)


def from_rows(rows: Iterable[Row], request: Request) -> Sheet:
    rows = (row for row in rows if any(cell != "" for cell in row[1]))
    head = list(islice(rows, HEADER_WITHIN))
    if not head:
        raise InputError("it is empty")
    scores = [header_score(cells, request) for _, cells in head]
    if not any(scores):
        raise InputError(
            "it has no header with a time column and a channel; --column time=HEADER names one"
        )
    at = scores.index(max(scores))
    header = head[at][1]
    if len(header) > limits.TABLE_COLUMNS:
        raise InputError(f"it has more than the limit of {limits.TABLE_COLUMNS:,} columns")
    remarks: list[int] = []
    columns = _columns(header, _data_rows(chain(head[at + 1 :], rows), header, remarks))
    sheet = Sheet(columns + _polar_summary(head[:at], columns[0].rows, request))
    if remarks:
        sheet.notes.append(f"left out {counted(len(remarks), 'row')} of text (row {remarks[0]})")
    return sheet


def _is_wordy(text: str) -> bool:
    return re.match(r"[\W_]*[^\W\d_]", text) is not None


def _data_rows(rows: Iterable[Row], header: Sequence[Cell], remarks: list[int]) -> Iterator[Row]:
    """Pass over repeats of the header, and over lines of text, whose numbers go in `remarks`."""
    width = len(header)
    for number, cells in rows:
        first = as_text(cells[0])
        if first.startswith("# ") or (cells.count("") == len(cells) - 1 and _is_wordy(first)):
            remarks.append(number)
        elif len(cells) > width and any(as_cell(cell) != "" for cell in cells[width:]):
            raise InputError(f"row {number} has {len(cells)} cells, but the header has {width}")
        elif cells != header:
            yield number, cells


def _columns(header: Sequence[Cell], rows: Iterator[Row]) -> list[Column]:
    numbers = array("i")
    codes = [array("i") for _ in header]
    books: list[dict[Cell, int]] = [defaultdict(count().__next__) for _ in header]
    while batch := list(islice(rows, _BATCH)):
        numbers.extend(number for number, _ in batch)
        if len(numbers) * len(header) > limits.TABLE_CELLS:
            raise InputError(f"it has more than the limit of {limits.TABLE_CELLS:,} cells")
        # With the header on top, a batch of short rows still fills every column.
        transposed = zip_longest(header, *(cells for _, cells in batch), fillvalue="")
        for column, book, cells in zip(codes, books, transposed, strict=False):
            column.extend(map(book.__getitem__, cells[1:]))
    return [
        Column(as_text(as_cell(name)), [*map(as_cell, book)], np.asarray(c), np.asarray(numbers))
        for name, book, c in zip(header, books, codes, strict=True)
    ]


def _polar_summary(above: list[Row], rows: np.ndarray, request: Request) -> list[Column]:
    """The sport, date and start time that Polar Flow puts above the samples, as columns."""
    if len(above) < 2:
        return []
    (_, headers), (number, cells) = above[-2:]
    pairs = zip(map(as_text, headers), map(as_cell, cells), strict=False)
    facts = {recognise(header).name: (header, cell) for header, cell in pairs}
    if not {"sport", "date", "start"} <= facts.keys():
        return []
    if not request.date_order:
        header, day = facts["date"]
        facts["date"] = header, re.sub(r"^(\d\d)-(\d\d)-(\d{4})$", r"\3-\2-\1", as_text(day))
    return [
        Column(header, [cell], np.zeros_like(rows), np.full_like(rows, number))
        for header, cell in (facts["sport"], facts["date"], facts["start"])
    ]
