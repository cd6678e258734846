"""Keeping each distinct cell of a column once, compactly if there are very many."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, islice
from typing import Any, overload

import numpy as np
from jaxtyping import Int

from jaxcp.readers.tables.cell import Cell, as_cell

PAGE = 50_000  # cells


class PackedTexts(Sequence[str]):
    """Texts of one line each, joined page by page, which takes far less memory than a list.

    All pages but the last hold `PAGE` texts. Going through them in order is quickest.
    """

    def __init__(self, texts: Iterable[str]) -> None:
        self._pages = ["\n".join(page) for page in pages(texts)]
        self._length = sum(page.count("\n") + 1 for page in self._pages)
        self._ends: dict[int, Int[np.ndarray, " texts"]] = {}

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(page.split("\n") for page in self._pages)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        number, place = divmod(range(len(self))[index], PAGE)
        page = self._pages[number]
        if number not in self._ends:
            self._ends[number] = np.cumsum([0, *(len(text) + 1 for text in page.split("\n"))])
        start, end = self._ends[number][place : place + 2]
        return page[start : end - 1]


class Book:
    """Numbers a column's cells as they come, so that equal cells get equal codes.

    A column of timestamps has a new cell in each row, and an index of them all would be the bulk
    of the memory. So a full index is packed away and another begun.
    """

    def __init__(self) -> None:
        self._codes = array("i")
        self._next_code = count().__next__
        self._index: dict[Cell, int] = defaultdict(self._next_code)
        self._packed: list[PackedTexts] = []
        self._may_pack = True

    def extend(self, cells: Iterable[Cell]) -> None:
        self._codes.fromlist([*map(self._index.__getitem__, cells)])
        if len(self._index) >= PAGE and self._may_pack:
            self._pack()

    def close(self) -> tuple[Sequence[Cell], Int[np.ndarray, " rows"]]:
        """The distinct cells in order of arrival, and each row's place among them."""
        codes = np.asarray(self._codes)
        if not self._packed:
            return [*map(as_cell, self._index)], codes
        self._pack()
        has_repeats = _may_repeat(chain(*self._packed, self._index))
        cells: Iterable[Any] = self._drained()
        if has_repeats:  # a cell may be in two of the indexes
            merged: dict[Cell, int] = defaultdict(count().__next__)
            codes = np.fromiter(map(merged.__getitem__, cells), np.int32)[codes]
            cells = merged
        if self._may_pack:
            return PackedTexts(map(str.strip, cells)), codes
        return [*map(as_cell, cells)], codes

    def _drained(self) -> Iterator[Cell]:
        while self._packed:
            yield from self._packed.pop(0)
        yield from self._index

    def _pack(self) -> None:
        texts: list[Any] = list(self._index)
        self._may_pack = set(map(type, texts)) <= {str} and "\n" not in "".join(texts)
        if self._may_pack:
            self._packed.append(PackedTexts(texts))
            self._index = defaultdict(self._next_code)


def _may_repeat(cells: Iterable[Cell]) -> bool:
    hashes = np.fromiter(map(hash, cells), np.int64)
    hashes.sort()
    return bool((hashes[1:] == hashes[:-1]).any())


def pages(cells: Iterable[Any]) -> Iterator[list[Any]]:
    remaining = iter(cells)
    while page := list(islice(remaining, PAGE)):
        yield page
