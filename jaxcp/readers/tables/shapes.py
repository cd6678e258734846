"""A column's cells by their shape, which is their text with a 9 for every digit.

A million timestamps have one shape or a few. What a shape says holds for all its cells, and their
digits are all in the same places, so they can be read in bulk.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxcp.readers.tables.cell import Cell
from jaxcp.readers.tables.packing import pages

_NINES = str.maketrans("012345678", "999999999")


class Alike(NamedTuple):
    """Cells of one shape, their places among all the cells, and how a pattern matched the shape."""

    texts: list[str]
    places: Int[np.ndarray, " texts"]
    match: re.Match[str]


class Shapes:
    """`distinct` lists the shapes. A cell that is typed as a number has "#9", if it is finite."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        book: dict[str, int] = defaultdict(count().__next__)
        self._cells = cells
        self._codes = [
            np.fromiter(map(book.__getitem__, _shapes(page)), np.int32) for page in pages(cells)
        ]
        self.distinct = list(book)

    def where(self, test: Callable[[str], object]) -> Bool[np.ndarray, " cells"]:
        passed = np.array([bool(test(shape)) for shape in self.distinct], dtype=bool)
        return np.concatenate([passed[:0], *(passed[codes] for codes in self._codes)])

    def matching(self, pattern: re.Pattern[str]) -> Iterator[Alike]:
        """The cells whose whole shape matches, a shape and a page at a time."""
        matches = {i: m for i, shape in enumerate(self.distinct) if (m := pattern.fullmatch(shape))}
        if not matches:
            return
        start = 0
        for page, codes in zip(pages(self._cells), self._codes, strict=True):
            for code in matches.keys() & np.flatnonzero(np.bincount(codes)).tolist():
                places = np.flatnonzero(codes == code)
                texts = page if len(places) == len(page) else [page[i] for i in places.tolist()]
                yield Alike(texts, start + places, matches[code])
            start += len(page)


def _shapes(cells: list[Any]) -> list[str]:
    with suppress(TypeError):  # a number among them
        if len(shapes := "\n".join(cells).translate(_NINES).split("\n")) == len(cells):
            return shapes
    return [
        cell.translate(_NINES) if isinstance(cell, str) else "#9" if math.isfinite(cell) else "#"
        for cell in cells
    ]
