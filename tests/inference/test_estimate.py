"""The traceable fit and the bootstrap, against a likelihood that is summed by brute force."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import jaxcp
from jaxcp.compiling.in_turn import in_turn
from jaxcp.components import Composed, Offset
from jaxcp.study.bootstrap import draw_changes
from tests.oracles import finite_difference
from tests.study.test_step import check_lowers_for_cuda

HAZARD, MODEL = 0.3, Composed(1, segment=Offset(2.0))
NAMES = list(MODEL.parameters())
rng = np.random.default_rng(0)
Y = rng.normal(size=(6, 5, 1)) + np.reshape([3, 3, -2, -2, -2, 1], (6, 1, 1))
GARBAGE = np.where(np.arange(6)[:, None, None] < 5, Y, np.nan)
HISTORIES = np.stack([Y, 1e4 * Y, GARBAGE, 1e200 * Y, 1e-6 * Y])
COUNTS = np.array([6, 6, 5, 6, 6])


def brute_force(variances, y):
    def density(part):
        cov = variances[0] + variances[1] * np.eye(part.size)
        return stats.multivariate_normal.logpdf(part.ravel(), cov=cov)

    pairs = itertools.combinations(range(len(y) + 1), 2)
    each, terms = {(a, b): density(y[a:b]) for a, b in pairs}, []
    for opens in itertools.product((0, 1), repeat=len(y) - 1):
        edges = [0, *(1 + np.flatnonzero(opens)), len(y)]
        prior = stats.bernoulli.logpmf(opens, HAZARD).sum()
        terms.append(prior + sum(each[pair] for pair in itertools.pairwise(edges)))
    return special.logsumexp(terms)


def maximum(y):
    found = optimize.minimize(lambda x: -brute_force(np.exp(x), y), np.zeros(2), tol=1e-6)
    return np.exp(found.x), -found.fun


def estimate(y, count, **options):
    return jaxcp.estimate(MODEL, y, count=count, hazard=HAZARD, particles=8, gaps=False, **options)


def table(named):
    return np.hstack([named[name] for name in NAMES])


@pytest.fixture(scope="module")
def batch():
    return jax.jit(jax.vmap(lambda *x: estimate(*x, standard_errors=True)))(HISTORIES, COUNTS)


def test_each_history_gets_its_own_maximum_in_any_units_and_with_padding(batch):
    (best, top), (shorter, its_top) = maximum(Y), maximum(Y[:5])
    assert_allclose(table(batch.parameters)[:3], [best, 1e8 * best, shorter], rtol=2e-3)
    tops = [top, top - Y.size * np.log(1e4), its_top]
    assert_allclose(batch.log_likelihood[:3], tops, atol=1e-5)
    assert batch.converged[:3].all()


def test_standard_errors_are_the_curvature_and_intervals_follow(batch):
    best, errors = table(batch.parameters)[0], table(batch.standard_errors)[0]

    def gradient(x):
        return finite_difference(lambda x: brute_force(x, Y), x, 1e-3)

    hessian = finite_difference(gradient, best, 1e-3)
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=2e-3)
    upper = table({name: ends[1] for name, ends in batch.intervals.items()})[0]
    assert_allclose(upper, best * np.exp(1.959964 * errors / best), rtol=1e-5)


def test_a_failure_is_nan_and_a_floor_that_binds_is_no_convergence(batch):
    assert not batch.converged[3:].any()
    assert np.isnan([*table(batch.parameters)[3], batch.log_likelihood[3]]).all()


def test_in_step_as_on_an_accelerator_no_member_spoils_another(batch, monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *x, default, **_: default(*x))
    found = jax.jit(jax.vmap(lambda *x: estimate(*x, max_iterations=499)))(HISTORIES, COUNTS)
    assert len(set(found.evaluations.tolist())) > 2
    assert_array_equal(found.evaluations[:4], batch.evaluations[:4])
    assert_allclose(table(found.parameters)[:4], table(batch.parameters)[:4], rtol=1e-8)


def test_in_turn_is_the_function_under_nested_maps_with_shared_arguments():
    def power(x, n, word):
        return jax.lax.fori_loop(0, n, lambda _, y: x * y, jnp.ones(()) * len(word))

    inner = jax.vmap(lambda x, n: in_turn(power, x, n, "two"), (0, None))
    found = jax.vmap(inner, (None, 0))(np.array([2.0, 3.0]), np.arange(3))
    assert found.tolist() == [[3, 3], [6, 9], [12, 27]]


def test_it_lowers_for_cuda_with_a_posterior_of_its_model():
    def both(y):
        found = estimate(y, None, restarts=False)
        return jaxcp.posterior(found.model, y, hazard=found.hazard, gaps=False).probability

    check_lowers_for_cuda(jax.vmap(both), HISTORIES)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(jaxcp.InputError, match="method must be one of"):
        estimate(Y, None, method="mcmc")
    with pytest.raises(jaxcp.InputError, match=r"use jax\.vmap"):
        estimate(HISTORIES, None)
    with jax.enable_x64(False), pytest.raises(jaxcp.InputError, match="need float64"):
        estimate(Y, None, standard_errors=True)


def test_the_bootstrap_of_a_variance_is_its_chi_squared_law(batch):
    """With no variance between segments, the estimate is the mean square of what is seen."""
    model = Composed(1, segment=Offset(jaxcp.Fixed(1e-12)), noise_var=2.0)
    fitted = jaxcp.Fit(model, jaxcp.Hazard(learn=False), "ml", 0.0, True, {}, {}, (), [], 1, 20)
    y, calls = np.where(np.arange(5)[:, None] < 2, Y, np.nan), []
    found = jaxcp.bootstrap(
        fitted, y, replicates=400, particles=2, progress=lambda *call: calls.append(call)
    )
    law = stats.chi2(12, scale=2 / 12)
    assert stats.kstest(found.parameters["noise_var"][:, 0], law.cdf).pvalue > 1e-3
    assert found.standard_errors["noise_var"] == pytest.approx([law.std()], rel=0.15)
    assert_allclose(np.ravel(found.intervals(0.5)["noise_var"]), law.interval(0.5), rtol=0.1)
    assert (found.converged.all(), found.warnings, calls[-1]) == (True, (), (400, 400))
    for wrong in (model, batch):
        with pytest.raises(jaxcp.InputError, match="for one history"):
            jaxcp.bootstrap(wrong, y)


def test_changes_are_drawn_by_the_delay_and_the_covariates():
    hazard = jaxcp.Hazard.by_delay([0, 0.25, 1], coefficients=[np.log(9)])
    covariates = np.repeat([[0.0], [1.0]], 20_000, axis=0)
    opens = np.asarray(draw_changes(hazard, covariates, jax.random.PRNGKey(0)))
    for half, share in zip(np.split(opens, 2), (0.25, 0.75), strict=True):
        lengths = np.diff(np.flatnonzero(half))
        assert set(lengths) == {2, 3}
        assert stats.binomtest(np.sum(lengths == 2), len(lengths), share).pvalue > 1e-3
