"""Hazards that depend on the delay, against sums over segmentations."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import jaxcp
from jaxcp import Hazard
from jaxcp.components import Composed, Offset
from jaxcp.model.learned import flatten
from tests.oracles import dense_log_likelihood, finite_difference

COUNT, LENGTH = 8, 3
MODEL = Composed(1, segment=Offset(jaxcp.Fixed(2.0)), noise_var=jaxcp.Fixed(1.0))


def history(lengths, seed):
    rng = np.random.default_rng(seed)
    levels = np.repeat(np.sqrt(2) * rng.normal(size=len(lengths)), lengths)
    return levels[:, None, None] + rng.normal(size=(len(levels), LENGTH, 1))


def enumerated(y, hazard_at):
    """Every segmentation, its posterior, the evidence, and its delay at the last activity."""
    score = functools.cache(lambda a, b: dense_log_likelihood(MODEL, y[a:b]))
    opens = np.array([(True, *x) for x in itertools.product([False, True], repeat=len(y) - 1)])
    scores, delays = [], []
    for row in opens:
        prior, delay = 1.0, 1
        for n in range(1, len(y)):
            prior *= hazard_at(delay, n) if row[n] else 1 - hazard_at(delay, n)
            delay = 1 if row[n] else delay + 1
        fit = sum(itertools.starmap(score, itertools.pairwise([*np.flatnonzero(row), len(y)])))
        scores.append(np.log(prior) + fit if prior else -np.inf)
        delays.append(delay)
    return opens, special.softmax(scores), special.logsumexp(scores), np.array(delays)


def tabulated(table):
    return Hazard.by_delay(table), lambda d, n: table[min(d, len(table)) - 1]


def lengths_hazard(delay, mean, shape, least):
    law = stats.nbinom(shape, shape / (shape + mean - least), loc=least)
    return law.pmf(delay) / law.sf(delay - 1)


CASES = {
    "table": tabulated([0, 0.4, 0.05, 1]),
    "min_length": (Hazard(0.3, min_length=3), lambda d, n: 0.3 * (d >= 3)),
    "family": (
        Hazard.negative_binomial(4, 3, min_length=2),
        lambda d, n: lengths_hazard(d, 4, 3, 2),
    ),
}


def check_against_enumeration(hazard, hazard_at, y, **more):
    result = jaxcp.detect(MODEL, y, hazard=hazard, particles=None, **more)
    for n in (2, COUNT - 2, COUNT - 1):
        opens, posterior, evidence, delays = enumerated(y[: n + 1], hazard_at)
        assert result.probability[n] == pytest.approx(posterior @ opens[:, n], abs=1e-9)
        expected = np.bincount(delays - 1, posterior)
        np.testing.assert_allclose(result.delay_probability(n), expected, atol=1e-9)
    np.testing.assert_allclose(result.smoothed_probability, posterior @ opens, atol=1e-9)
    assert result.changepoints.tolist() == np.flatnonzero(opens[posterior.argmax()])[1:].tolist()
    assert result.log_likelihood == pytest.approx(evidence, abs=1e-9)
    shares = (result.sample_segmentations(20_000)[:, None] == opens[None]).all(axis=2).mean(axis=0)
    np.testing.assert_allclose(shares, posterior, atol=0.015)
    assert not shares[posterior == 0].any()
    return result


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_everything_matches_enumeration(case, seed):
    check_against_enumeration(*CASES[case], history([3, 2, 3], seed))


def test_covariates_add_to_the_log_odds_of_each_delay():
    table, sleep = [0.0, 0.5, 0.1], np.linspace(-1, 1, COUNT)

    def hazard_at(delay, n):
        return special.expit(special.logit(table[min(delay, 3) - 1]) + 1.5 * sleep[n])

    hazard, y = Hazard.by_delay(table, coefficients=[1.5]), history([4, 4], 0)
    check_against_enumeration(hazard, hazard_at, y, hazard_covariates=sleep[:, None])


def test_the_other_verbs_agree_and_a_saved_detector_carries_on(tmp_path):
    (hazard, _), y = CASES["table"], history([3, 2, 3], 1)
    result = jaxcp.detect(MODEL, y, hazard=hazard, particles=None)
    padded = jaxcp.posterior(MODEL, np.concatenate([y, y]), count=COUNT, hazard=hazard)
    np.testing.assert_allclose(padded.smoothed_probability[:COUNT], result.smoothed_probability)
    assert np.flatnonzero(padded.is_changepoint)[1:].tolist() == result.changepoints.tolist()
    assert result.segments([])[0].mean[0, 0] == pytest.approx(y.sum() / (y.size + 0.5))

    detector = jaxcp.Detector(MODEL, length=LENGTH, hazard=hazard).update(y[0])
    assert detector.monitor().replay(y[1]).probability.tolist() == [0, 0, 0]
    jaxcp.save(detector.update(y[1]), tmp_path / "detector.npz")
    live = jaxcp.load(tmp_path / "detector.npz").monitor().replay(y[2])
    assert live.probability[-1] == pytest.approx(result.probability[2])


@pytest.mark.parametrize("case", CASES)
def test_a_hazard_is_saved_whole(case, tmp_path):
    hazard, delays = CASES[case][0], jnp.arange(1, 9)
    jaxcp.save(hazard, tmp_path / "hazard.npz")
    again = jaxcp.load(tmp_path / "hazard.npz")
    assert again.parameters() == hazard.parameters()
    np.testing.assert_array_equal(*(x.logit(np.zeros(0), delays) for x in (again, hazard)))


@pytest.mark.parametrize("case", CASES)
def test_the_mean_length_is_the_sum_of_the_survival(case):
    hazard, hazard_at = CASES[case]
    survival = np.cumprod([1 - hazard_at(d, 0) for d in range(1, 90)])
    assert hazard.mean_length == pytest.approx(1 + survival.sum())


log_odds = jax.jit(lambda hazard, delay: hazard.logit(jnp.zeros(0), delay))


@given(st.floats(-2, 5), st.floats(-1.3, 3))
def test_the_negative_binomial_hazard_matches_scipy(log_mean, log_shape):
    mean, shape = 10**log_mean, 10**log_shape
    law = stats.nbinom(shape, shape / (shape + mean))
    counts = law.ppf(special.expit(np.linspace(-20, 20, 41)))
    found = log_odds(Hazard.negative_binomial(mean + 1, shape), counts.astype(int) + 1)
    np.testing.assert_allclose(found, law.logpmf(counts) - law.logsf(counts), atol=1e-7)


@pytest.mark.parametrize(
    "hazard", [CASES["family"][0], Hazard.by_delay([0, 0.4, 0.05, 1], learn=True)]
)
def test_gradients_pass_through_certainties(hazard):
    y, (point, rebuild) = history([3, 2, 3], 2), flatten(hazard)
    both = jax.jit(jax.value_and_grad(lambda x: jaxcp.log_likelihood(MODEL, y, hazard=rebuild(x))))
    expected = finite_difference(lambda x: both(x)[0], point)
    np.testing.assert_allclose(both(point)[1], expected, atol=1e-7)


def test_few_particles_lose_little_and_never_draw_a_short_segment():
    y, hazard = history([50] * 8, 0) / 2, Hazard(0.1, min_length=40)
    few, exact = (jaxcp.detect(MODEL, y, hazard=hazard, particles=n) for n in (32, None))
    assert few.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.5)
    assert min(np.diff(np.flatnonzero(x)).min() for x in few.sample_segmentations(2000)) == 40


def test_a_table_with_more_entries_than_particles_is_warned_of():
    y, table = np.zeros((60, 3, 1)), np.where(np.arange(57) % 7 == 6, 0.5, 0.01)
    model, hazard = Composed(1, segment=Offset()), jaxcp.Hazard.by_delay(table)
    rough, exact = (jaxcp.detect(model, y, hazard=hazard, particles=n) for n in (16, None))
    assert 0.05 < rough.moved_mass < 1
    assert "Use more particles" in rough.warnings[0]
    assert not exact.warnings


def test_a_certain_change_jumps_from_the_level_that_it_ends():
    model = jaxcp.Wandering(MODEL, jaxcp.Fixed(0.0), None, jumps=True)
    y = history([2, 2, 2, 2], 3)
    found = jaxcp.detect(model, y, hazard=Hazard.by_delay([0, 1]), particles=4).log_likelihood
    jumps = np.repeat(np.arange(1, 5), 2 * LENGTH)
    cov = 2 * np.minimum.outer(jumps, jumps) + np.eye(y.size)
    assert found == pytest.approx(stats.multivariate_normal(cov=cov).logpdf(y.ravel()))


@pytest.mark.slow
def test_durations_are_learned_in_a_batch_and_online():
    lengths = 1 + np.random.default_rng(0).negative_binomial(8, 8 / (8 + 9), 150)
    y, start = history(lengths, 0), Hazard.negative_binomial(20, 1)
    fit = jaxcp.fit(MODEL, y, hazard=start, particles=32)
    for name, truth in {"hazard_mean_length": 10, "hazard_shape": 8}.items():
        assert fit.intervals[name][0] < truth < fit.intervals[name][1]
    online = jaxcp.detect(MODEL, y, hazard=start, particles=32, learn=True).hazard
    assert online.mean_length == pytest.approx(10, abs=2)
    assert online.parameters()["hazard_shape"] > 3


def test_online_em_finds_the_hazard_at_each_delay():
    table, rng = [0, 0.5, 0.1], np.random.default_rng(0)
    lengths = np.where(rng.random(400) < 0.5, 2, 2 + rng.geometric(0.1, 400))
    start, learn = Hazard.by_delay([0, 0.2, 0.2], learn=True), jaxcp.OnlineEM(decay=0.7)
    found = jaxcp.detect(MODEL, history(lengths, 0), hazard=start, learn=learn, particles=32).hazard
    np.testing.assert_allclose(found.parameters()["hazard_by_delay"], table[1:], rtol=0.3)


def test_analyse_keeps_a_least_length_and_a_profile_refuses_it(tmp_path):
    y, hazard = 3 * history([8, 3, 9], 4), Hazard(0.1, min_length=6)
    found = jaxcp.analyse(y, MODEL, hazard)
    assert found.detection.hazard.min_length == 6
    assert np.diff([0, *found.changepoints]).min() >= 6
    with pytest.raises(jaxcp.InputError, match="depends on the delay"):
        jaxcp.Profile(tmp_path / "p.jaxcp").add(found.activities, model=MODEL, hazard=hazard)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hazard.by_delay([]), "must be a list"),
        (lambda: Hazard.by_delay([0.1, 1.5]), "1.5 at index 1"),
        (lambda: Hazard(0.1, min_length=0), "min_length must be a whole number"),
        (lambda: Hazard.negative_binomial(3, min_length=5), r"mean length .*above 5"),
        (lambda: Hazard.negative_binomial(shape=[1, 2]), "must be one number"),
        (lambda: jaxcp.detect(MODEL, history([3], 0)).delay_probability(3), "index below 3"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(jaxcp.InputError, match=message):
        make()


def test_a_study_takes_each_kind_of_hazard(tmp_path):
    jaxcp.save(MODEL, tmp_path / "model.npz")
    config = {
        "replicates": 2,
        "data": {"activities": 24, "length": LENGTH, "changepoints": [8, 16]},
        "truth": {"file": str(tmp_path / "model.npz")},
        "detector": {"hazard_by_delay": [0] * 7 + [1], "particles": 4},
    }
    rows = jaxcp.study.run(config, out=tmp_path / "out").summary
    assert rows[rows.metric == "brier"]["mean"].tolist() == pytest.approx([0, 0], abs=1e-12)
    keys = jaxcp.study.keys.DetectorKeys(hazard=0.1, min_length=3, hazard_shape=4.0)
    assert (keys.as_hazard().mean_length, keys.as_hazard().min_length) == (12, 3)
    with pytest.raises(jaxcp.InputError, match="hazard_by_delay or min_length"):
        jaxcp.study.run(config | {"detector": config["detector"] | {"min_length": 2}}, out=tmp_path)
