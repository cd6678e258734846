"""Keeping each distinct cell of a column once, compactly if there are very many."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, count, islice
from typing import Any, overload

import numpy as np
from jaxtyping import Int

from jaxcp.readers.tables.cell import Cell, as_cell

PAGE = 50_000  # cells


class PackedTexts(Sequence[str]):
    """Texts of one line each, joined into pages, which take far less memory than a list.

    Going through them in order is quickest.
    """

    def __init__(self, pages: list[str]) -> None:
        self.pages = pages
        self._firsts = [0, *accumulate(page.count("\n") + 1 for page in pages)]
        self._starts: dict[int, Int[np.ndarray, " lines"]] = {}  # within each page

    @classmethod
    def of(cls, texts: Iterable[str]) -> "PackedTexts":
        remaining, pages = iter(texts), []
        while lines := list(islice(remaining, PAGE)):
            pages.append("\n".join(lines))
        return cls(pages)

    def __len__(self) -> int:
        return self._firsts[-1]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(page.split("\n") for page in self.pages)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[index]
        number = bisect_right(self._firsts, index) - 1
        page, line = self.pages[number], index - self._firsts[number]
        if number not in self._starts:
            self._starts[number] = np.cumsum([0, *(len(text) + 1 for text in page.split("\n"))])
        start, end = self._starts[number][line : line + 2]
        return page[start : end - 1]


class Book:
    """Numbers a column's cells as they come, so that equal cells get equal codes.

    A column of timestamps has a new cell in each row, and an index of them all would be the bulk
    of the memory. So a full index is packed into a page and another begun.
    """

    def __init__(self) -> None:
        self._codes = array("i")
        self._index: dict[Cell, int] = defaultdict(count().__next__)
        self._pages: list[str] = []
        self._hashes = array("q")  # of the cells in the pages
        self._may_pack = True

    def extend(self, cells: Iterable[Cell]) -> None:
        self._codes.fromlist([*map(self._index.__getitem__, cells)])
        if len(self._index) >= PAGE and self._may_pack:
            self._pack()

    def close(self) -> tuple[Sequence[Cell], Int[np.ndarray, " rows"]]:
        """The distinct cells in order of arrival, and each row's place among them."""
        codes = np.asarray(self._codes)
        if not self._pages:
            return [*map(as_cell, self._index)], codes
        if self._index:
            self._pack()
        packed, hashes = PackedTexts(self._pages), np.asarray(self._hashes)
        hashes.sort()
        if self._may_pack and (hashes[1:] != hashes[:-1]).all():
            return packed, codes
        # A cell may be on two pages.
        merged: dict[Any, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(merged.__getitem__, chain(packed, self._index)), np.int32)[codes]
        return PackedTexts.of(merged) if self._may_pack else [*map(as_cell, merged)], codes

    def _pack(self) -> None:
        """Pack the index, if it is all single lines of text that `as_cell` would not change."""
        texts: list[Any] = list(self._index)
        is_text = set(map(type, texts)) == {str} and [*map(str.strip, texts)] == texts
        page = "\n".join(texts) if is_text else ""
        self._may_pack = is_text and page.count("\n") == len(texts) - 1
        if self._may_pack:
            self._pages.append(page)
            self._hashes.fromlist([*map(hash, texts)])
            self._index = defaultdict(count(len(self._hashes)).__next__)
