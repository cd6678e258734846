import dataclasses

import numpy as np
import pytest
from scipy import special, stats

import jaxcp
from jaxcp.inference.arguments import for_history
from jaxcp.inference.optimisers import objective_of, start_of
from tests.oracles import conditional, dense_log_likelihood, enumerate_segmentations, joint
from tests.systems import LENGTH, draw, random_system, with_gaps

SYSTEM = random_system(5, 1, 1, 2)
ROBUST = jaxcp.HeavyTailed(SYSTEM, dof=4, one_off=0.1, spread=3)


def by_definition(y):
    """One segment, an activity at a time: a Student-t predictive, mixed with a one-off."""
    weights, total, size = [], 0.0, y[0].size
    alone = joint(SYSTEM, 1, LENGTH, spread=3)
    for n, values in enumerate(y.reshape(len(y), -1)):
        seen = np.flatnonzero(~np.isnan(values))
        prior = joint(SYSTEM, n + 1, LENGTH, weights=[*weights, 1])
        mean, cov = conditional(*prior, np.append(y[:n], [np.nan] * size), n * size + seen)
        error = values[seen] - mean
        terms = np.log([0.9, 0.02, 0.08]) + np.array(
            [
                stats.multivariate_t.logpdf(values[seen], mean, cov, df=4),
                stats.multivariate_t.logpdf(values[seen], mean, cov, df=1),
                stats.multivariate_t.logpdf(
                    values[seen], alone[0][seen], alone[1][np.ix_(seen, seen)], df=1
                ),
            ]
        )
        precision = (4 + len(seen)) / (4 + error @ np.linalg.solve(cov, error))
        weights.append(special.softmax(terms)[0] * precision)
        total += special.logsumexp(terms)
    return total


@pytest.mark.parametrize("gaps", [False, True])
def test_the_likelihood_is_the_documented_one(gaps):
    y = draw(SYSTEM, [4], 0) * np.array([1, 2.5, 1, 1])[:, None, None]
    if gaps:
        y[-1] = with_gaps(y[-1], 0)
    assert jaxcp.segment_log_likelihood(ROBUST, y) == pytest.approx(by_definition(y), abs=1e-8)


def test_with_both_parts_off_nothing_changes():
    y = draw(SYSTEM, [3, 3], 0)
    off = jaxcp.detect(jaxcp.HeavyTailed(SYSTEM, dof=None, one_off=0), y)
    np.testing.assert_array_equal(off.probability, jaxcp.detect(SYSTEM, y).probability)
    assert not off.one_off_probability.any()


def test_a_freak_activity_is_a_one_off_live_and_afterwards():
    y = draw(SYSTEM, [12], 1)
    y[6] += 30
    assert {6, 7} & set(jaxcp.detect(SYSTEM, y).changepoints)
    result = jaxcp.detect(ROBUST, y, paths=True)
    assert result.changepoints.size == 0
    assert np.flatnonzero(result.one_off_probability > 0.5).tolist() == [6]
    assert result.paths.one_off_probability[6, -1] > 0.5
    np.testing.assert_allclose(result.paths.probability[:, -1], result.probability, atol=1e-8)


def fitting_objective(model, y):
    settings = {"hazard": 0.3, "particles": 8, "covariates": None, "hazard_covariates": None}
    engine, activities = for_history(model, y, **settings)
    assert engine.fits_by_shortcut
    return objective_of(engine, activities)(start_of(engine))[0]


NOISELESS = dataclasses.replace(
    SYSTEM, segment=dataclasses.replace(SYSTEM.segment, noise_cov=[[0]])
)


def test_the_shortcut_for_noiseless_segments_is_exact_with_gaps():
    y = with_gaps(draw(NOISELESS, [3, 3], 0), 0)
    *_, expected = enumerate_segmentations(
        lambda a, b: dense_log_likelihood(NOISELESS, y[a:b]), 6, 0.3
    )
    assert fitting_objective(NOISELESS, y) == pytest.approx(expected, abs=1e-8)


def test_the_shortcut_agrees_with_the_particles_under_heavy_tails():
    model, y = jaxcp.HeavyTailed(NOISELESS), draw(NOISELESS, [6, 6], 0)
    expected = jaxcp.detect(model, y, hazard=0.3, particles=8).log_likelihood
    assert fitting_objective(model, y) == pytest.approx(expected, abs=1e-8)
