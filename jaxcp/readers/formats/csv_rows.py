"""Splitting delimited text into rows of cells."""

import csv
import io
from collections.abc import Iterator
from itertools import chain

from jaxcp.errors import InputError

DELIMITERS = ",;\t|"
_BLOCK = 65_536  # characters


def rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells."""
    lines = chain.from_iterable(map(io.StringIO, _blocks(text)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    done = 0
    try:
        for cells in reader:
            yield done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {done + 1} is not valid CSV; check its quotes ({error})") from None


def _blocks(text: str) -> Iterator[str]:
    """Whole lines, a few at a time, because a `StringIO` takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end]
        start = end
