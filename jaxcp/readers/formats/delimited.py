"""CSV and its relatives."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from jaxcp.errors import InputError
from jaxcp.readers.recording import Recording
from jaxcp.readers.request import Request
from jaxcp.readers.tables.sheet import HEADER_WITHIN, from_rows, header_score
from jaxcp.readers.tables.split import recordings

DELIMITERS = ",;\t|"


def read_delimited(text: str, request: Request) -> Iterator[Recording | str]:
    # The delimiter is the one that makes the best header. Spaces are a last resort.
    scores = {mark: _best_header(text, mark, request) for mark in DELIMITERS}
    delimiter = max(scores, key=scores.__getitem__)
    if not scores[delimiter] and _best_header(text, " ", request):
        delimiter = " "
    sheet = from_rows(rows(text, delimiter), request)
    sheet.has_semicolons = delimiter == ";"
    return recordings(sheet, request)


def rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    done = 0
    try:
        for cells in reader:
            yield done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {done + 1} is not valid CSV; check its quotes ({error})") from None


def _best_header(text: str, delimiter: str, request: Request) -> tuple[int, ...]:
    lines = islice(filter(None, text[:100_000].split("\n")), HEADER_WITHIN)
    split = csv.reader((line.replace('"', "") for line in lines), delimiter=delimiter)
    return max((header_score(cells, request) for cells in split), default=())
