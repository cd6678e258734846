"""Regimes with parameters of their own, against a sum over kinds of dense Gaussians."""

import dataclasses
import functools
import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

import jaxcp
from jaxcp.components import Composed, Offset
from tests import oracles
from tests.systems import LENGTH, draw, random_system, with_gaps

COUNT, HAZARD = 5, 0.3
PLAIN = random_system(0, segment=1, activity=1, channels=1)
SCALES, COEFFICIENTS, PRIOR = [1.0, 2.5], [0.0, 0.8], np.array([0.4, 0.3, 0.2, 0.1])
MODEL = jaxcp.Regimes(PLAIN, noise_scale=SCALES, autoregression=COEFFICIENTS, probabilities=PRIOR)


@functools.cache
def joints(count):
    quiet, found = dataclasses.replace(PLAIN, noise_cov=0 * PLAIN.noise_cov), []
    for scale, coefficient in itertools.product(SCALES, COEFFICIENTS):
        mean, cov = oracles.joint(quiet, count, LENGTH, weights=[scale**-2] * count)
        noise = scale**2 * PLAIN.noise_cov[0, 0] * linalg.toeplitz(coefficient ** np.arange(LENGTH))
        found.append((mean, cov + np.kron(np.eye(count), noise)))
    return found


def by_kind(y):
    return np.log(PRIOR) + [oracles.seen_log_density(y, *kind) for kind in joints(len(y))]


def enumerated(y):
    score = functools.cache(lambda a, b: special.logsumexp(by_kind(y[a:b])))
    return oracles.enumerate_segmentations(score, len(y), HAZARD)


def history(gaps):
    y = draw(PLAIN, [2, 3], 0)
    y[2:] += 2 * np.random.default_rng(1).normal(size=y[2:].shape)
    return with_gaps(y, 0, gaps)


@pytest.mark.parametrize("gaps", [pytest.param(0, marks=pytest.mark.slow), 0.3])
def test_probabilities_between_and_within_activities(gaps):
    y = history(gaps)
    result = jaxcp.detect(MODEL, y, hazard=HAZARD, particles=8, paths=True)
    opens, posterior, evidence = enumerated(y)
    assert result.log_likelihood == pytest.approx(evidence, abs=1e-7)
    assert_allclose(result.smoothed_probability, posterior @ opens, atol=1e-8)
    y[-1, 3:] = np.nan
    opens, posterior, _ = enumerated(y)
    assert result.paths.probability[-1, 2] == pytest.approx(posterior @ opens[:, -1], abs=1e-8)


def test_a_detector_converts_its_pools_and_is_saved_with_every_kind(tmp_path):
    y = history(0)
    y[3, 1] = np.nan
    detector = jaxcp.Detector(MODEL, length=LENGTH, hazard=HAZARD, particles=8)
    for activity in y:
        jaxcp.save(detector.update(activity), tmp_path / "detector.npz")
        detector = jaxcp.load(tmp_path / "detector.npz")
    assert detector.log_likelihood == pytest.approx(enumerated(y)[2], abs=1e-7)


def test_a_segment_says_which_kind_it_is():
    y = history(0.3)
    segment = jaxcp.detect(MODEL, y, hazard=HAZARD, particles=8).segments([2])[1]
    assert_allclose(segment.regime, special.softmax(by_kind(y[2:])), atol=1e-8)
    assert MODEL.kinds[1] == {"model": 0, "noise_scale": 1.0, "autoregression": 0.8}


def test_simulated_regimes_have_their_kinds_moments():
    keys, given = jax.random.split(jax.random.key(0), 40_000), {"activities": 3, "length": LENGTH}
    drawn = jax.vmap(lambda key: jaxcp.simulate(MODEL, changepoints=[1], key=key, **given))(keys)
    kinds, y = np.asarray(drawn.regime), np.asarray(drawn.values)[:, 1:].reshape(len(keys), -1)
    assert (kinds[:, 1] == kinds[:, 2]).all()
    assert np.mean(kinds[:, 0] == kinds[:, 1]) == pytest.approx(PRIOR @ PRIOR, abs=0.01)
    for kind, (mean, cov) in enumerate(joints(2)):
        whitened = np.linalg.solve(np.linalg.cholesky(cov), (y[kinds[:, 1] == kind] - mean).T)
        assert np.mean(kinds[:, 1] == kind) == pytest.approx(PRIOR[kind], abs=0.01)
        assert_allclose(whitened @ whitened.T / whitened.shape[1], np.eye(len(mean)), atol=0.08)


def test_equal_kinds_change_nothing_under_wander_and_heavy_tails():
    def wrapped(model):
        return jaxcp.HeavyTailed(jaxcp.Wandering(model, jumps=True), dof=None)

    level, y = Composed(1, segment=[Offset()]), history(0.3)
    y[3] += 30
    one, two = (
        jaxcp.detect(wrapped(model), y, hazard=HAZARD, particles=8)
        for model in (level, jaxcp.Regimes([level, level], probabilities=[1, 3]))
    )
    assert two.log_likelihood == pytest.approx(one.log_likelihood, abs=1e-8)
    assert_allclose(two.one_off_probability, one.one_off_probability, atol=1e-8)
    assert one.one_off_probability[3] > 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxcp.Regimes(PLAIN, noise_scale=[1, 0]), "noise_scale must be strictly inside"),
        (lambda: jaxcp.Regimes(PLAIN, autoregression=0.5), "must be a list of numbers"),
        (lambda: jaxcp.Regimes(PLAIN, noise_scale=[1, 2], probabilities=[1]), "must be 2 numbers"),
        (lambda: jaxcp.Regimes([PLAIN, random_system(0)]).system(), "the same channels"),
        (lambda: jaxcp.Regimes([]), "a Model or a list"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jaxcp.InputError, match=message):
        call()
