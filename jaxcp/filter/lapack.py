"""Factorisations of larger matrices.

Their derivatives go through the inverse, at a fraction of the cost of differentiating the factors.
"""

import functools

import jax
import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve, solve_triangular
from jaxtyping import Array, Float

from jaxcp.filter.unrolling.hints import on_one_thread

# A derivative may be traced after the caller's setting of the precision has ended.
_dot = functools.partial(jnp.matmul, precision="highest")


@jax.custom_jvp
@on_one_thread
def solve(a: Float[Array, "n n"], b: Float[Array, "n c"]) -> tuple[Array, Float[Array, ""]]:
    """`inv(a) @ b` and `log|det(a)|`."""
    factors = lu_factor(a)
    return lu_solve(factors, b), jnp.sum(jnp.log(jnp.abs(jnp.diagonal(factors[0]))))


@solve.defjvp
def _solve_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[tuple, tuple]:
    (a, b), (da, db) = primals, tangents
    solved, log_det = solve(a, b)  # apart, so that a pass that needs no derivative skips the rest
    inverse, _ = solve(a, jnp.eye(len(a), dtype=a.dtype))
    return (solved, log_det), (_dot(inverse, db - _dot(da, solved)), jnp.sum(inverse.T * da))


@jax.custom_jvp
@on_one_thread
def whitener(cov: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
    """The inverse Cholesky factor, and each row's part of the log-determinant."""
    factor = jnp.linalg.cholesky(cov)
    inverse = solve_triangular(factor, jnp.eye(len(cov), dtype=cov.dtype), lower=True)
    return inverse, 2 * jnp.log(jnp.diagonal(factor))


@whitener.defjvp
def _whitener_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    inverse, log_det = whitener(*primals)
    change = _dot(_dot(inverse, tangents[0]), inverse.T)
    size = len(change)
    lower = (jnp.tri(size, dtype=change.dtype) - jnp.eye(size, dtype=change.dtype) / 2) * change
    return (inverse, log_det), (-_dot(lower, inverse), jnp.diagonal(change))
