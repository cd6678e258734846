"""Everything that `detect` reports, against a sum over all segmentations."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import jaxcp
from tests.oracles import conditional, dense_log_likelihood, enumerate_segmentations, joint
from tests.systems import LENGTH, draw, random_covariates, random_system

COUNT = 7


def analysed(seed):
    system, covariates = random_system(seed, extended=True), random_covariates(seed, COUNT)
    y, sleep = draw(system, [2, 3, 2], seed, covariates), np.linspace(-1, 1, COUNT)[:, None]
    result = jaxcp.detect(
        system,
        y,
        hazard=jaxcp.Hazard(0.3, coefficients=[1.5]),
        particles=None,
        covariates=covariates,
        hazard_covariates=sleep,
    )
    score = functools.cache(lambda a, b: dense_log_likelihood(system, y[a:b], covariates[a:b]))
    hazard = special.expit(special.logit(0.3) + 1.5 * sleep[:, 0])
    return (
        result,
        lambda count: enumerate_segmentations(score, count, hazard),
        system,
        y,
        covariates,
    )


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_probabilities_and_the_best_segmentation(seed):
    result, oracle, *_ = analysed(seed)
    for n in range(COUNT):
        opens, posterior, evidence = oracle(n + 1)
        assert result.probability[n] == pytest.approx(posterior @ opens[:, n], abs=1e-8)
        recent = posterior @ opens[:, -3:].any(axis=1)
        assert result.recent_change(within=3)[n] == pytest.approx(recent, abs=1e-8)
    np.testing.assert_allclose(result.smoothed_probability, posterior @ opens, atol=1e-8)
    assert result.changepoints.tolist() == np.flatnonzero(opens[posterior.argmax()])[1:].tolist()
    assert result.log_likelihood == pytest.approx(evidence, abs=1e-8)
    assert not result.dropped_mass.any()


def test_draws_follow_the_posterior_over_whole_segmentations():
    result, oracle, *_ = analysed(0)
    opens, posterior, _ = oracle(COUNT)
    draws = result.sample_segmentations(20_000, key=1)
    shares = (draws[:, None] == opens[None]).all(axis=2).mean(axis=0)
    np.testing.assert_allclose(shares, posterior, atol=0.015)


def test_a_segments_curve_is_the_posterior_of_a_noiseless_activity():
    result, _, system, y, covariates = analysed(0)
    segment = result.segments([2, 5])[1]
    given = np.concatenate([covariates[2:5], covariates[2:5].mean(axis=0, keepdims=True)])
    values = np.append(y[2:5], np.full(y[0].size, np.nan))
    prior = joint(system, 4, LENGTH, given, weights=[1, 1, 1, np.inf])
    mean, cov = conditional(*prior, values, np.flatnonzero(np.isnan(values)))
    width = 1.959963984540 * np.sqrt(np.diag(cov))
    assert (segment.start, segment.stop) == (2, 5)
    np.testing.assert_allclose(
        np.reshape(segment.band(), (2, -1)), [mean - width, mean + width], atol=1e-8
    )


def test_innovations_are_the_whitened_residuals_of_each_segment():
    result, _, system, y, covariates = analysed(0)
    mean, cov = joint(system, 3, LENGTH, covariates[2:5])
    expected = np.linalg.solve(np.linalg.cholesky(cov), y[2:5].ravel() - mean)
    np.testing.assert_allclose(result.innovations([2, 5])[2:5].ravel(), expected, atol=1e-8)


def test_the_frame_has_a_row_for_each_activity():
    result, *_ = analysed(0)
    frame = result.to_frame(ids=list("abcdefg"))
    assert frame.loc["c", "probability"] == result.probability[2]
    assert np.flatnonzero(frame["is_changepoint"]).tolist() == result.changepoints.tolist()
    assert frame["segment"].iloc[-1] == len(result.changepoints)
