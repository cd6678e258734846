"""No result may depend on the units of the data, or on a start that the user never chose."""

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from statsmodels.datasets import nile

import jaxcp
from jaxcp.components import AR, Composed, Level, Offset
from tests.oracles import stacked

MODEL = Composed(2, segment=Offset(), activity=AR(), offset=0.0)
CHANGED = np.isin(np.arange(30) // 10, 1)[:, None, None]


def standardised(seed):
    y = np.random.default_rng(seed).normal(size=(30, 12, 2)) + 1.5 * CHANGED
    y[:, 1:] += 0.6 * y[:, :-1]
    return (y - y.mean(axis=(0, 1))) / y.std(axis=(0, 1))


def analysed(model, y, **options):
    fit = jaxcp.fit(model, y, standard_errors=False, **options)
    return fit, jaxcp.detect(fit.model, y).changepoints.tolist()


@settings(max_examples=12)
@given(seed=st.integers(0, 100), powers=st.tuples(*[st.sampled_from([-6, 0, 1, 2.5, 5, 8])] * 2))
@example(seed=0, powers=(np.log10(300), np.log10(300)))
@example(seed=0, powers=(-6, -6))
@example(seed=0, powers=(-6, 8))
def test_rescaling_a_channel_changes_no_changepoint(seed, powers):
    y, scale = standardised(seed), 10.0 ** np.array(powers)
    (plain, expected), (scaled, found) = analysed(MODEL, y), analysed(MODEL, y * scale)
    assert found == expected
    assert {10, 20} <= set(found)
    jacobian = y[..., 0].size * np.log(scale).sum()
    assert scaled.log_likelihood + jacobian == pytest.approx(plain.log_likelihood, abs=0.05)


@pytest.mark.slow
def test_a_warm_start_adapts_to_the_units_too():
    assert jaxcp.detect(MODEL, standardised(0) * [300, 1e5], learn=True).changepoints.tolist() == [
        10,
        20,
    ]


@pytest.mark.parametrize("scale", [1, 10])
def test_the_nile_changed_in_1899(scale):
    table = nile.load_pandas().data
    _, found = analysed(Composed(1, segment=Offset()), scale * table.volume.values[:, None, None])
    assert table.year[found].tolist() == [1899]


def test_a_restart_revives_a_variance_that_started_as_good_as_zero():
    y, dead = standardised(0), Composed(2, segment=Offset(2e-8), activity=AR(), offset=0.0)
    alone, restarted = analysed(dead, y, restarts=False)[0], analysed(dead, y)[0]
    assert restarted.log_likelihood > alone.log_likelihood + 5
    assert restarted.log_likelihood == pytest.approx(analysed(MODEL, y)[0].log_likelihood, abs=0.05)


def test_em_moves_an_offset_as_far_as_ml_does():
    y = standardised(0) + 5
    ml, em = (jaxcp.fit(MODEL, y, method=method) for method in ("ml", "em"))
    assert em.converged
    assert "offset" not in em.problems
    np.testing.assert_allclose(em.parameters()["offset"], 5, atol=0.5)
    np.testing.assert_allclose(em.parameters()["offset"], ml.parameters()["offset"], atol=0.01)
    assert (np.diff(em.trace) > 0).all()


def test_a_start_may_be_below_the_usual_floor():
    assert Offset(1e-12).parameters()["var"] == pytest.approx(1e-12, rel=1e-9, abs=0)


def test_float32_is_right_or_refuses_a_diffuse_start():
    def diffuse(variance):
        return Composed(2, segment=Level(initial_var=variance), activity=AR())

    y, message = standardised(0)[:10], "initial covariance .* too large for float32"
    exact = stacked(diffuse(1e4), y).loglike()
    with jax.enable_x64(False):
        assert jaxcp.segment_log_likelihood(diffuse(1e4), y) == pytest.approx(exact, abs=0.01)
        with pytest.raises(jaxcp.InputError, match=message):
            jaxcp.log_likelihood(diffuse(1e7), y)
        traced = jax.jit(lambda model: jaxcp.segment_log_likelihood(model, y))
        assert np.isnan(traced(diffuse(1e7))), "a traced model cannot be refused"
    with pytest.raises(jaxcp.InputError, match=message):
        jaxcp.detect(diffuse(1e7), y, dtype="float32")
