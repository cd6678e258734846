"""A matrix held as one traced scalar per entry.

For a handful of states, a matrix product spends more time being dispatched than multiplying.
Written out entry by entry it becomes plain arithmetic, `vmap` turns that into vector instructions
across particles, and entries known to be zero or one cost nothing.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import jax
from jax import lax

Entry: TypeAlias = Any
"""A Python float, known when the code is traced, or a JAX scalar."""


def is_known(entry: Entry, value: float | None = None) -> bool:
    return type(entry) is float and (value is None or entry == value)


# `lax` traces faster than the operators, but only the operators promote a Python float.
def add(a: Entry, b: Entry) -> Entry:
    if is_known(a, 0) or is_known(b, 0):
        return b if is_known(a, 0) else a
    return a + b if is_known(a) or is_known(b) else lax.add(a, b)


def subtract(a: Entry, b: Entry) -> Entry:
    if is_known(a, 0) or is_known(b, 0):
        return -b if is_known(a, 0) else a
    return a - b if is_known(a) or is_known(b) else lax.sub(a, b)


def multiply(a: Entry, b: Entry) -> Entry:
    if is_known(a, 0) or is_known(b, 0):
        return 0.0
    if is_known(a, 1) or is_known(b, 1):
        return b if is_known(a, 1) else a
    return a * b if is_known(a) or is_known(b) else lax.mul(a, b)


def dot(left: Iterable[Entry], right: Iterable[Entry]) -> Entry:
    return functools.reduce(add, map(multiply, left, right), 0.0)


@jax.tree_util.register_pytree_node_class
class Unrolled:
    """Supports `@`, `+`, `-` and `.T`, like an array.

    Entries are computed when they are first read, so the half of a symmetric product that
    nobody asks for is never traced.
    """

    __array_ufunc__ = None

    def __init__(
        self, shape: tuple[int, int], entry: Callable[[int, int], Entry], symmetric: bool = False
    ) -> None:
        self.shape, self.symmetric = shape, symmetric
        self._entry = functools.cache(entry)

    def __getitem__(self, index: tuple[int, int]) -> Entry:
        return self._entry(*(sorted(index) if self.symmetric else index))

    @property
    def T(self) -> "Unrolled":
        return Unrolled(self.shape[::-1], lambda i, j: self[j, i], self.symmetric)

    def __matmul__(self, other: "Unrolled") -> "Unrolled":
        inner = range(self.shape[1])
        return Unrolled(
            (self.shape[0], other.shape[1]),
            lambda i, j: dot((self[i, k] for k in inner), (other[k, j] for k in inner)),
        )

    def __add__(self, other: "Unrolled") -> "Unrolled":
        return Unrolled(self.shape, lambda i, j: add(self[i, j], other[i, j]))

    def __sub__(self, other: "Unrolled") -> "Unrolled":
        return Unrolled(self.shape, lambda i, j: subtract(self[i, j], other[i, j]))

    def evaluated(self) -> "Unrolled":
        """Compute every entry now: a loop body must not be the first to read an outer matrix."""
        leaves, layout = self.tree_flatten()
        return self.tree_unflatten(layout, leaves)

    def tree_flatten(self) -> tuple[list[Entry], Any]:
        rows, columns = self.shape
        entries = {
            (i, j): self[i, j] for i in range(rows) for j in range(i * self.symmetric, columns)
        }
        traced = tuple(index for index, entry in entries.items() if not is_known(entry))
        known = tuple((index, entry) for index, entry in entries.items() if is_known(entry))
        return [entries[index] for index in traced], (self.shape, self.symmetric, traced, known)

    @classmethod
    def tree_unflatten(cls, layout: Any, leaves: Iterable[Entry]) -> "Unrolled":
        shape, symmetric, traced, known = layout
        entries = dict(known) | dict(zip(traced, leaves, strict=True))
        return cls(shape, lambda i, j: entries[i, j], symmetric)
