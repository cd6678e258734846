"""A column's cells by their shape, which is their text with a 9 for every digit.

A million timestamps have one shape or a few. What a shape says holds for all its cells, and their
digits are all in the same places, so they can be read in bulk.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import compress, count
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxcp.readers.tables.cell import Cell
from jaxcp.readers.tables.packing import PackedTexts

_NINES = str.maketrans("012345678", "999999999")


class Alike(NamedTuple):
    """Cells of one shape, each on a line; their places among all cells; and the shape's match."""

    lines: str
    places: Int[np.ndarray, " lines"]
    match: re.Match[str]


class Shapes:
    """`distinct` lists the shapes. A cell that is typed as a number has "#9", if it is finite."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        packed = cells if isinstance(cells, PackedTexts) else PackedTexts.of(map(_line, cells))
        book: dict[str, int] = defaultdict(count().__next__)
        self._pages = [(page, _codes(page, book)) for page in packed.pages]
        self.distinct = list(book)

    def where(self, test: Callable[[str], object]) -> Bool[np.ndarray, " cells"]:
        passed = np.array([bool(test(shape)) for shape in self.distinct], dtype=bool)
        return np.concatenate([passed[:0], *(passed[codes] for _, codes in self._pages)])

    def matching(self, pattern: re.Pattern[str]) -> Iterator[Alike]:
        """The cells whose whole shape matches, a shape and a page at a time."""
        matches = {i: m for i, shape in enumerate(self.distinct) if (m := pattern.fullmatch(shape))}
        start = 0
        for page, codes in self._pages:
            used = np.flatnonzero(np.bincount(codes)).tolist()
            texts = page.split("\n") if len(used) > 1 else []
            for code in matches.keys() & used:
                has_shape = codes == code
                lines = "\n".join(compress(texts, has_shape.tolist())) if texts else page
                yield Alike(lines + "\n", start + np.flatnonzero(has_shape), matches[code])
            start += len(codes)


def _line(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell.replace("\n", "\t")
    return "#9" if math.isfinite(cell) else "#"


def _codes(page: str, book: dict[str, int]) -> Int[np.ndarray, " lines"]:
    shapes, lines = page.translate(_NINES), page.count("\n") + 1
    first = shapes.partition("\n")[0]
    if len(shapes) + 1 == lines * (len(first) + 1) and shapes == "\n".join([first] * lines):
        return np.broadcast_to(book[first], lines)
    return np.fromiter(map(book.__getitem__, shapes.split("\n")), np.int32)
