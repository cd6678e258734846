"""What Polar Flow and Wahoo write above the samples, as columns."""

import re
from collections.abc import Sequence

import numpy as np

from jaxcp.readers.headers import plain_name, recognise
from jaxcp.readers.recording import Rows
from jaxcp.readers.tables.cell import Cell, as_cell, as_text
from jaxcp.readers.tables.column import Column, Row

_CALENDAR = ["year", "month", "day", "hour", "minute", "second"]

Fact = tuple[int, str, Cell]  # its row, header and value


def preamble(above: Sequence[Row], rows: Rows, date_order: str | None) -> list[Column]:
    return [
        Column(header, [cell], np.zeros_like(rows), np.full_like(rows, number))
        for number, header, cell in _polar_summary(above, date_order) or _wahoo_start(above)
    ]


def _polar_summary(above: Sequence[Row], date_order: str | None) -> list[Fact]:
    """The sport, date and start time, under headers of their own."""
    if len(above) < 2:
        return []
    (_, headers), (number, cells) = above[-2:]
    pairs = zip(map(as_text, headers), map(as_cell, cells), strict=False)
    facts = {recognise(header).name: (header, cell) for header, cell in pairs}
    if not {"sport", "date", "start"} <= facts.keys():
        return []
    if not date_order:
        header, day = facts["date"]
        facts["date"] = header, re.sub(r"^(\d\d)-(\d\d)-(\d{4})$", r"\3-\2-\1", as_text(day))
    return [(number, *facts[name]) for name in ("sport", "date", "start")]


def _wahoo_start(above: Sequence[Row]) -> list[Fact]:
    """A row such as `Year,2024,Month,3,Day,5,Hour,7,Minute,0,Second,0`."""
    for number, cells in above:
        texts = [as_text(as_cell(cell)) for cell in cells[:12]]
        if len(texts) == 12 and [plain_name(name) for name in texts[::2]] == _CALENDAR:
            return [(number, "start", f"{'-'.join(texts[1:6:2])} {':'.join(texts[7::2])}")]
    return []
