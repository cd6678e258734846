import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcp
from jaxcp.components import Composed, Offset
from tests.systems import LENGTH, draw, with_gaps


def level(var=1.0, **tails):
    model = Composed(channels=1, segment=[Offset(var=var)], activity=[], noise_var=1.0)
    return jaxcp.HeavyTailed(model, **tails) if tails else model


Y = draw(level(4.0), [4, 3, 5], 0)
COUNTS = np.array([12, 7, 1])
PADDED = np.where(np.arange(12)[:, None, None] < COUNTS[:, None, None, None], Y, np.nan)


def check_equal(found, expected):
    count = len(expected.probability)
    for name in ("probability", "smoothed_probability", "one_off_probability"):
        padded = np.pad(getattr(expected, name), (0, 12 - count))
        assert_allclose(getattr(found, name), padded, atol=1e-12)
    assert_allclose(found.recent_change(3)[:count], expected.recent_change(3), atol=1e-12)
    assert not found.recent_change(3)[count:].any()
    assert_array_equal(np.flatnonzero(found.is_changepoint), [0, *expected.changepoints])
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-10)
    assert found.moved_mass == pytest.approx(expected.moved_mass, abs=1e-12)


def test_padded_histories_under_several_models_equal_detect():
    def one(var, y, count):
        model = level(var, dof=None, one_off=0.1)
        return jaxcp.posterior(model, y, count=count, hazard=0.2, particles=3, gaps=True)

    variances, counts = np.array([0.5, 4, 4, 4, 1, 1]), np.array([12, *COUNTS, 0, 13])
    y = with_gaps(np.stack([Y, *PADDED, Y, Y]), 0)
    batch = jax.jit(jax.vmap(one))(variances, y, counts)
    for n in range(4):
        model = level(variances[n], dof=None, one_off=0.1)
        expected = jaxcp.detect(model, y[n, : counts[n]], hazard=0.2, particles=3)
        check_equal(jax.tree.map(lambda x, n=n: x[n], batch), expected)
    assert batch.moved_mass[:2].min() > 0.01
    assert batch.is_changepoint[1, 1:].any()
    assert batch.recent_change().shape == (6, 12)
    assert np.isnan(batch.probability[4:]).all()  # counts that are out of range
    assert not batch.is_changepoint[4:].any()


def test_padding_is_no_gap():
    def shapes(count):
        return jax.eval_shape(lambda: jaxcp.posterior(level(), PADDED[1], count=count, gaps=False))

    assert shapes(7).probability.shape == (12,)
    with pytest.raises(jaxcp.InputError, match="gaps=False"):
        shapes(8)


@pytest.mark.parametrize("count", [0, 13, 2.0, [3]])
def test_a_bad_count_is_refused(count):
    with pytest.raises(jaxcp.InputError, match="count must be one whole number from 1 to 12"):
        jaxcp.posterior(level(), Y, count=count)


@pytest.mark.parametrize(
    ("verb", "advice"), [(jaxcp.detect, "jaxcp.posterior"), (jaxcp.fit, "list of histories")]
)
def test_the_other_verbs_refuse_to_be_traced(verb, advice):
    model = level()
    for call in (
        lambda: jax.jit(verb)(model, Y),
        lambda: jax.jit(lambda: verb(model, Y))(),
        lambda: jax.vmap(verb, (None, 0))(model, PADDED),
        lambda: jax.grad(lambda hazard: verb(model, Y, hazard=hazard).log_likelihood)(0.1),
    ):
        with pytest.raises(jaxcp.InputError, match=f"^{verb.__name__} cannot run under .*{advice}"):
            call()


@pytest.mark.parametrize(
    "verb",
    [
        jaxcp.posterior,
        jaxcp.probability_paths,
        jaxcp.segment_log_likelihood,
        jax.grad(jaxcp.log_likelihood),
    ],
)
def test_float32_products_are_full_on_a_gpu(verb):
    with jax.enable_x64(False):
        function = jax.jit(lambda model, y: jax.tree.leaves(verb(model, y, gaps=True)))
        traced = function.trace(level(), np.zeros((3, LENGTH, 1)))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    products = re.findall("stablehlo.dot_general.*", text)
    assert products
    assert all("[HIGHEST, HIGHEST]" in product for product in products)
    assert "callback" not in text
