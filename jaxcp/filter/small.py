"""The few matrix operations that the recursions need, on arrays and `Unrolled` matrices alike.

Vectors are matrices with one column.
"""

import functools
import operator
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcp.filter import lapack
from jaxcp.filter.unrolling.hints import fence
from jaxcp.filter.unrolling.matrix import Entry, Unrolled, dot, is_known, multiply, subtract
from jaxcp.model.structure import ONE, ZERO

Matrix: TypeAlias = Any
"""An `Unrolled` matrix or a two-dimensional array."""

_LARGEST_UNROLLED_FACTOR = 4
_LARGEST_SUMMED_PRODUCT = 12


def unroll(
    array: Float[Array, "*T r c"],
    marks: Int[np.ndarray, "r c"] | None = None,
    symmetric: bool = False,
) -> Unrolled:
    """Split an array into entries, replacing those marked ZERO or ONE by constants."""

    def entry(i: int, j: int) -> Entry:
        if marks is not None and marks[i, j] in (ZERO, ONE):
            return float(marks[i, j] == ONE)
        return array[..., i, j]

    return Unrolled((array.shape[-2], array.shape[-1]), entry, symmetric).evaluated()


def dense(matrix: Matrix, leading: tuple[int, ...] = ()) -> Float[Array, "*leading r c"]:
    """The matrix as an array. `leading` is the shape of each entry, as after a scan."""
    if not isinstance(matrix, Unrolled):
        return matrix
    entries = [jnp.broadcast_to(matrix[index], leading) for index in np.ndindex(matrix.shape)]
    if not entries:
        return jnp.zeros(leading + matrix.shape)
    return jnp.stack(entries, axis=-1).reshape(leading + matrix.shape)


def constant(values: Float[np.ndarray, "r c"], like: Matrix) -> Matrix:
    if isinstance(like, Unrolled):
        return Unrolled((len(values), values.shape[1]), lambda i, j: float(values[i, j]))
    return jnp.asarray(values, float)


def symmetric(matrix: Matrix) -> Matrix:
    """A matrix that is symmetric in theory, made so in floating point."""
    if isinstance(matrix, Unrolled):
        return Unrolled(matrix.shape, lambda i, j: matrix[i, j], symmetric=True)
    return (matrix + matrix.T) / 2


def kept(matrix: Matrix) -> Matrix:
    """Mark a result that is used many times. XLA would otherwise recompute it for each use."""
    if not isinstance(matrix, Unrolled):
        return matrix

    def entry(i: int, j: int) -> Entry:
        return matrix[i, j] if is_known(matrix[i, j]) else fence(matrix[i, j])

    return Unrolled(matrix.shape, entry, matrix.symmetric)


def on_support(matrix: Matrix, support: Bool[np.ndarray, "r c"] | None = None) -> Matrix:
    """Give a matrix the fixed layout that a loop's carry needs: traced exactly on `support`."""
    if not isinstance(matrix, Unrolled):
        return matrix

    def entry(i: int, j: int) -> Entry:
        if support is not None and not support[i, j]:
            return 0.0
        return jnp.asarray(matrix[i, j], float) if is_known(matrix[i, j]) else matrix[i, j]

    return Unrolled(matrix.shape, entry, matrix.symmetric)


def whitener(cov: Matrix, seen: Matrix | None) -> tuple[Matrix, Matrix]:
    """The inverse Cholesky factor of `cov`, and each row's part of the log-determinant.

    Rows and columns where the column `seen` is 0 take no part, and are zero in both results.
    """
    size = cov.shape[0]
    if isinstance(cov, Unrolled):
        return _unrolled_whitener(cov, [1.0 if seen is None else seen[i, 0] for i in range(size)])
    if size <= _LARGEST_UNROLLED_FACTOR:
        inverse, log_det = whitener(unroll(cov, symmetric=True), seen)
        return dense(inverse), dense(log_det)
    seen = jnp.ones((size, 1)) if seen is None else seen
    inverse, log_det = lapack.whitener(cov * (seen @ seen.T) + jnp.diag(1 - seen[:, 0]))
    return inverse * seen.T, log_det[:, None]


def _unrolled_whitener(cov: Unrolled, seen: list[Entry]) -> tuple[Unrolled, Unrolled]:
    size = len(seen)
    factor: list[list[Entry]] = []  # below the diagonal
    inverse: list[list[Entry]] = []
    log_det = []
    for i in range(size):
        row: list[Entry] = []
        for j in range(i):
            row.append(multiply(subtract(cov[i, j], dot(row, factor[j])), inverse[j][j]))
        pivot = subtract(cov[i, i], dot(row, row))
        if not is_known(seen[i]):
            pivot = jax.lax.select(seen[i] > 0, jnp.asarray(pivot, float), jnp.ones((), float))
        scale = multiply(seen[i], 1 / jnp.sqrt(pivot))
        below = [dot(row[j:], (inverse[k][j] for k in range(j, i))) for j in range(i)]
        factor.append(row)
        inverse.append([*(multiply(subtract(0.0, x), scale) for x in below), scale])
        log_det.append(jnp.log(pivot))
    return (
        Unrolled((size, size), lambda i, j: inverse[i][j] if j <= i else 0.0),
        Unrolled((size, 1), lambda i, _: log_det[i]),
    )


def product(a: Float[Array, "*batch r k"], b: Float[Array, "*batch k c"]) -> Array:
    """`a @ b` for arrays. Written as a sum, a small product fuses with its neighbours."""
    if not 0 < a.shape[-1] <= _LARGEST_SUMMED_PRODUCT:
        return a @ b
    return functools.reduce(
        operator.add, (a[..., :, k, None] * b[..., None, k, :] for k in range(a.shape[-1]))
    )


def times(matrix: Float[Array, "r c"], vector: Float[Array, " c"]) -> Float[Array, " r"]:
    return product(matrix, vector[:, None])[:, 0]


def solve(a: Float[Array, "n n"], b: Float[Array, "n c"]) -> tuple[Array, Float[Array, ""]]:
    """`inv(a) @ b` and `log|det(a)|`, from one factorisation."""
    if len(a) == 1:
        return b / a, jnp.log(jnp.abs(a[0, 0]))
    if len(a) == 2:  # calling LAPACK would take far longer
        determinant = a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
        adjugate = a[::-1, ::-1].T * jnp.array([[1.0, -1.0], [-1.0, 1.0]])
        return product(adjugate, b) / determinant, jnp.log(jnp.abs(determinant))
    return lapack.solve(a, b)
