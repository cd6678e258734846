import jax
import numpy as np
import pytest
from jax.test_util import check_grads

from jaxcp.filter import lapack
from jaxcp.filter.small import solve

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("size", [1, 2, 40])
def test_solving_under_nested_vmap_matches_numpy(size):
    a, b = RNG.normal(size=(3, 5, size, size)), RNG.normal(size=(5, size, 2))
    solved, log_det = jax.jit(jax.vmap(jax.vmap(solve), (0, None)))(a, b)
    np.testing.assert_allclose(solved, np.linalg.solve(a, b[None]), atol=1e-8)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(a)[1], atol=1e-10)


def test_both_derivatives_match_finite_differences():
    a, b = RNG.normal(size=(5, 5)) + 4 * np.eye(5), RNG.normal(size=(5, 2))
    both = jax.jit(lambda a, b: (lapack.solve(a, b), lapack.whitener(a @ a.T)))
    check_grads(both, (a, b), order=2, eps=1e-5)


def test_several_large_batches_at_once_finish():
    """On older JAX and two cores, plain batched factorisations would wait for each other."""
    stack = np.tile(np.eye(10), (2048, 1, 1))
    several = jax.jit(jax.vmap(lambda a: [lapack.whitener(k * a)[1] for k in (1, 2, 3)]))
    for _ in range(20):
        np.testing.assert_allclose(several(stack)[2], np.log(3))
