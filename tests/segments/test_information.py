"""Every kind of gap, on dense systems with every extension, against a dense Gaussian."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import jaxcp
from jaxcp.components import AR, Composed
from jaxcp.model.learned import flatten
from tests.oracles import (
    conditional,
    dense_log_likelihood,
    enumerate_segmentations,
    finite_difference,
    joint,
    stacked,
)
from tests.systems import (
    LENGTH,
    Everything,
    draw,
    random_covariates,
    random_system,
    with_gaps,
    without_segment_noise,
)

COUNT, HAZARD = 5, 0.3
STEPS = np.arange(LENGTH)[None, :, None]
GAPS = {
    "at random": lambda rng: rng.random((COUNT, LENGTH, 2)) < 0.6,
    "ragged ends": lambda rng: rng.integers(1, LENGTH, (COUNT, 1, 1)) <= STEPS,
    "late starts": lambda rng: rng.integers(1, LENGTH, (COUNT, 1, 1)) > STEPS,
    "alternate steps": lambda rng: (STEPS + np.arange(COUNT)[:, None, None]) % 2 == 0,
    "an absent channel": lambda rng: np.arange(2) == rng.integers(3, size=(COUNT, 1, 1)) % 2,
    "an empty activity": lambda rng: np.arange(COUNT)[:, None, None] == rng.integers(COUNT),
}
# With one state and two channels, the covariance of the curve is singular.
SYSTEMS = {
    "noisy": lambda seed: random_system(seed, 1, 2, 2, extended=True),
    "noiseless": lambda seed: without_segment_noise(random_system(seed, 3, 1, 2, extended=True)),
}


def history(kind, gaps, seed):
    system, covariates = SYSTEMS[kind](seed), random_covariates(seed, COUNT)
    y = draw(system, [2, 3], seed, covariates)
    y = np.where(GAPS[gaps](np.random.default_rng(seed)), np.nan, y)
    score = functools.cache(lambda a, b: dense_log_likelihood(system, y[a:b], covariates[a:b]))
    return system, y, covariates, score


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("kind", SYSTEMS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_probabilities_likelihoods_bands_and_innovations(kind, gaps, seed):
    system, y, covariates, score = history(kind, gaps, seed)
    result = jaxcp.detect(system, y, hazard=HAZARD, covariates=covariates)
    for n in range(COUNT):
        opens, posterior, evidence = enumerate_segmentations(score, n + 1, HAZARD)
        assert result.probability[n] == pytest.approx(posterior @ opens[:, n], abs=1e-8)
    np.testing.assert_allclose(result.smoothed_probability, posterior @ opens, atol=1e-8)
    assert result.log_likelihood == pytest.approx(evidence, abs=1e-8)
    assert not result.warnings
    whole = jaxcp.segment_log_likelihood(system, y, covariates=covariates)
    assert whole == pytest.approx(score(0, COUNT), abs=1e-8)

    last, inputs = y[2:], np.nan_to_num(covariates[2:])
    usual = inputs[~np.isnan(last).all(axis=(1, 2))].mean(axis=0, keepdims=True)
    prior = joint(system, 4, LENGTH, np.concatenate([inputs, usual]), weights=[1, 1, 1, np.inf])
    values = np.append(last, np.full(y[0].size, np.nan))
    mean, cov = conditional(*prior, values, last.size + np.arange(y[0].size))
    width = 1.959963984540 * np.sqrt(np.diag(cov))
    band = np.reshape(result.segments([2])[1].band(), (2, -1))
    np.testing.assert_allclose(band, [mean - width, mean + width], atol=1e-8)

    seen = np.flatnonzero(~np.isnan(last))
    root = np.linalg.cholesky(prior[1][np.ix_(seen, seen)])
    expected = np.linalg.solve(root, values[seen] - prior[0][seen])
    np.testing.assert_allclose(result.innovations([2])[2:].ravel()[seen], expected, atol=1e-8)


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_detector_and_its_monitor(kind, gaps):
    """The first activity is complete, so the detector begins with a pool and changes over."""
    system, y, covariates, score = history(kind, gaps, 0)
    y[0] = np.nan_to_num(y[0])
    detector = jaxcp.Detector(system, length=LENGTH, hazard=HAZARD, particles=8)
    for activity, given_ in zip(y[:-1], covariates, strict=False):
        detector = detector.update(activity, covariates=given_)
    opens, posterior, evidence = enumerate_segmentations(score, COUNT - 1, HAZARD)
    assert detector.log_likelihood == pytest.approx(evidence, abs=1e-8)
    starts = np.array([np.flatnonzero(row)[-1] for row in opens])
    prior = [(1 - HAZARD) * posterior[starts == a].sum() for a in range(COUNT - 1)] + [HAZARD]

    def so_far(samples):
        data = y.copy()
        data[-1, samples:] = np.nan
        gains = [
            dense_log_likelihood(system, data[a:], covariates[a:])
            - (score(a, COUNT - 1) if a < COUNT - 1 else 0)
            for a in range(COUNT)
        ]
        return data, np.log(prior) + gains

    monitor = detector.monitor()
    for t in range(LENGTH):
        monitor = monitor.update(y[-1, t], covariates=covariates[-1, t])
        assert monitor.probability == pytest.approx(special.softmax(so_far(t + 1)[1])[-1], abs=1e-8)
        (data, log_weights), moments = so_far(t), []
        for a in range(COUNT - 1):
            wanted = np.arange(data[a:].size).reshape(data[a:].shape)[-1, t]
            dense = joint(system, COUNT - a, LENGTH, covariates[a:])
            mean, cov = conditional(*dense, data[a:].ravel(), wanted)
            moments.append([mean, np.diag(cov) + mean**2])
        mean, square = np.tensordot(special.softmax(log_weights[:-1]), moments, 1)
        np.testing.assert_allclose(monitor.reading.expected, mean, atol=1e-8)
        np.testing.assert_allclose(monitor.reading.scale**2, square - mean**2, atol=1e-8)
    assert monitor.finish().probability == pytest.approx(monitor.probability, abs=1e-8)


@pytest.mark.parametrize("kind", ["noisy", pytest.param("noiseless", marks=pytest.mark.slow)])
def test_the_gradient_matches_finite_differences_of_the_dense_gaussian(kind):
    system, y, covariates, _ = history(kind, "at random", 1)
    point, rebuild = flatten(Everything(system))
    gradient = jax.grad(
        lambda x: jaxcp.log_likelihood(rebuild(x), y, hazard=HAZARD, covariates=covariates)
    )(point)
    directions = np.random.default_rng(0).normal(size=(3, len(point)))

    def dense(move):
        model = rebuild(point + move @ directions).system()
        score = functools.cache(lambda a, b: dense_log_likelihood(model, y[a:b], covariates[a:b]))
        return enumerate_segmentations(score, COUNT, HAZARD)[2]

    expected = finite_difference(dense, np.zeros(3), 1e-6)
    np.testing.assert_allclose(directions @ gradient, expected, rtol=1e-6)


def weak_noise(rho=0.5):
    return Composed(1, segment=AR(0.5, 1.0), activity=AR(rho, 0.1), noise_var=0.1)


def steady(model, seed):
    return np.array(
        jaxcp.simulate(model, activities=32, length=40, changepoints=0, key=seed).values
    )


@pytest.mark.parametrize("gaps", ["70% missing", "one long activity"])
def test_heavy_gaps_raise_no_alarm_and_bands_are_those_of_statsmodels(gaps):
    model = weak_noise()
    for seed in range(5):
        y = steady(model, seed)
        if gaps == "70% missing":
            y = with_gaps(y, seed, 0.7)
        else:
            y[1:, 10:] = np.nan
        result = jaxcp.detect(model, y)
        found = stacked(model, y).smooth()
        (segment,) = result.segments([])
        np.testing.assert_allclose(segment.mean[:, 0], found.smoothed_state[0], atol=1e-8)
        np.testing.assert_allclose(segment.cov[:, 0, 0], found.smoothed_state_cov[0, 0], atol=1e-8)
        assert result.changepoints.size == 0


@pytest.mark.parametrize("method", ["ml", pytest.param("em", marks=pytest.mark.slow), "online-em"])
def test_gaps_do_not_inflate_the_fitted_noise(method):
    data = jaxcp.simulate(weak_noise(0.8), activities=128, length=16, changepoints=6, key=0)
    y = with_gaps(data.values, 0, 0.5)
    start = Composed(1, segment=AR(), activity=AR(jaxcp.Fixed(0.8)))
    fit = jaxcp.fit(start, y, method=method, particles=8, tolerance=1e-3, restarts=False)
    error = fit.standard_errors["noise_var"]
    assert error < 0.02
    assert abs(fit.parameters()["noise_var"] - 0.1) < 3 * error


@pytest.mark.slow
def test_a_fit_that_explores_with_filled_gaps_ends_on_the_exact_likelihood(monkeypatch):
    y = with_gaps(steady(weak_noise(0.8), 0), 0, 0.5)
    start = Composed(
        1, segment=AR(*map(jaxcp.Fixed, (0.5, 1))), activity=AR(*map(jaxcp.Fixed, (0.8, 0.1)))
    )
    settings = {"particles": 4, "restarts": False, "standard_errors": False}
    direct = jaxcp.fit(start, y, **settings)
    monkeypatch.setattr("jaxcp.inference.accuracy._SLOW", 0)
    explored = jaxcp.fit(start, y, **settings)
    assert explored.trace[0] > direct.trace[0]
    assert explored.log_likelihood == pytest.approx(direct.log_likelihood, abs=1e-3)
    assert not explored.notes


def test_a_long_series_is_approximate_only_with_a_word():
    model = weak_noise()
    y = with_gaps(np.random.default_rng(0).normal(size=(3, 513, 1)), 0)
    result = jaxcp.detect(model, y, particles=2)
    assert "exact=True" in result.warnings[0]
    assert result.warnings[0] in repr(result)
    assert not result.segments()[0].exact
    assert jaxcp.Detector(model, length=513, particles=2).update(y[0]).warnings
    with pytest.warns(UserWarning, match="exact=True"):
        jaxcp.segment_log_likelihood(model, y)
    exact = jaxcp.segment_log_likelihood(model, y, exact=True)
    assert exact == pytest.approx(stacked(model, y).loglike(), abs=1e-6)
