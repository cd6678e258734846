import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcp.filter.small import dense, product, unroll, whitener
from jaxcp.model.structure import FREE, ONE, ZERO

seeds = st.integers(0, 10**6)


@given(seeds)
def test_unrolled_arithmetic_matches_numpy(seed):
    rng = np.random.default_rng(seed)
    marks = rng.choice([ZERO, ONE, FREE], (3, 3, 3))
    a, b, c = values = np.where(marks == FREE, rng.normal(size=marks.shape), marks)
    x, y, z = map(unroll, jnp.asarray(values), marks)
    np.testing.assert_allclose(dense(x @ y.T - z + x), a @ b.T - c + a, atol=1e-12)
    np.testing.assert_allclose(product(jnp.asarray(a), jnp.asarray(b)), a @ b, atol=1e-12)


@pytest.mark.parametrize("size", [1, 3, 6])
@given(seed=seeds)
def test_the_whitener_ignores_missing_channels(size, seed):
    rng = np.random.default_rng(seed)
    root, seen = rng.normal(size=(size, size + 2)), rng.random(size) < 0.7
    cov, block = root @ root.T, np.ix_(seen, seen)
    whiten, log_det = whitener(jnp.asarray(cov), jnp.asarray(seen[:, None], float))
    expected = np.zeros((size, size))
    expected[block] = np.linalg.inv(np.linalg.cholesky(cov[block]))
    np.testing.assert_allclose(whiten, expected, atol=1e-9)
    assert log_det.sum() == pytest.approx(np.linalg.slogdet(cov[block])[1], abs=1e-9)
