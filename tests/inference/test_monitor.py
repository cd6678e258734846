import jax
import numpy as np
import pytest
from scipy import special

import jaxcp
from tests.oracles import conditional, dense_log_likelihood, enumerate_segmentations, joint
from tests.systems import LENGTH, draw, random_covariates, random_system, with_gaps

SYSTEM, COVARIATES, HAZARD = random_system(4, extended=True), random_covariates(4, 4), 0.3
Y = draw(SYSTEM, [4], 4, COVARIATES)
NEW = with_gaps(Y[3], 1)
NEW[2] = np.nan


@pytest.fixture(scope="module")
def detector():
    detector = jaxcp.Detector(SYSTEM, length=LENGTH, hazard=HAZARD, particles=4)
    for activity, covariates in zip(Y[:3], COVARIATES, strict=False):
        detector = detector.update(activity, covariates=covariates)
    return detector


def hypotheses(samples, horizon):
    """For each start of the last segment: the data in view, and the log posterior weight."""

    def score(a, b):
        return dense_log_likelihood(SYSTEM, Y[a:b], COVARIATES[a:b])

    opens, posterior, _ = enumerate_segmentations(score, 3, HAZARD)
    last = np.array([np.flatnonzero(row)[-1] for row in opens])
    prior = [(1 - HAZARD) * posterior[last == start].sum() for start in range(3)] + [HAZARD]
    both = np.concatenate([Y[:3], NEW[None]])
    both[:3, horizon:], both[3, samples:] = np.nan, np.nan
    past = both.copy()
    past[3] = np.nan
    log_weights = [
        np.log(prior[start])
        + dense_log_likelihood(SYSTEM, both[start:], COVARIATES[start:])
        - dense_log_likelihood(SYSTEM, past[start:], COVARIATES[start:])
        for start in range(4)
    ]
    return both, np.array(log_weights)


@pytest.mark.parametrize("lookahead", [0, 1, 3, None])
def test_every_reading_matches_a_dense_gaussian(detector, lookahead):
    monitor = detector.monitor(lookahead=lookahead)
    assert monitor.probability == pytest.approx(HAZARD)
    for t in range(LENGTH):
        monitor = monitor.update(NEW[t], covariates=COVARIATES[3, t])
        horizon = t + 1 + (LENGTH if lookahead is None else lookahead)
        expected = special.softmax(hypotheses(t + 1, horizon)[1])[-1]
        assert monitor.probability == pytest.approx(expected, abs=1e-8)
        rise = special.logit(expected) - special.logit(HAZARD)
        assert monitor.reading.evidence.sum() == pytest.approx(rise, abs=1e-7)

        data, log_weights = hypotheses(t, horizon)
        means, squares = [], []
        for start in range(3):
            prior = joint(SYSTEM, 4 - start, LENGTH, COVARIATES[start:])
            wanted = np.arange(data[start:].size).reshape(data[start:].shape)[-1, t]
            mean, cov = conditional(*prior, data[start:].ravel(), wanted)
            means, squares = [*means, mean], [*squares, np.diag(cov) + mean**2]
        mean, square = special.softmax(log_weights[:3]) @ np.array([means, squares])
        np.testing.assert_allclose(monitor.reading.expected, mean, atol=1e-8)
        np.testing.assert_allclose(monitor.reading.scale**2, square - mean**2, atol=1e-8)
    assert monitor.finish().probability == pytest.approx(monitor.probability, abs=1e-8)


def test_a_replay_and_an_early_finish_agree_with_the_samples(detector):
    monitor, live = detector.monitor(), []
    for t in range(4):
        monitor = monitor.update(NEW[t], covariates=COVARIATES[3, t])
        live.append(monitor.probability)
    path = detector.monitor().replay(NEW[:4], covariates=COVARIATES[3, :4])
    np.testing.assert_allclose(path.probability, live, atol=1e-10)
    assert monitor.finish().probability == pytest.approx(live[-1], abs=1e-8)
    assert (detector.count, monitor.finish().count) == (3, 4)


def test_evidence_goes_to_the_channel_that_was_observed(detector):
    path = detector.monitor(lookahead=1).replay(Y[3] + [np.nan, 9], covariates=COVARIATES[3])
    assert not path.evidence[:, 0].any()
    assert path.evidence[-1, 1] != 0


def test_a_bad_sample_leaves_the_monitor_usable(detector):
    monitor = detector.monitor()
    for sample, message in [([1.0], r"shape \(2,\)"), ([1, np.inf], "infinite"), ("a", "numbers")]:
        with pytest.raises(jaxcp.InputError, match=message):
            monitor.update(sample, covariates=[0])
    with pytest.raises(jaxcp.InputError, match="covariates must be given"):
        monitor.update(Y[3, 0])
    with pytest.raises(jaxcp.InputError, match="lookahead"):
        detector.monitor(lookahead=-1)
    for t in range(LENGTH):
        monitor = monitor.update(Y[3, t], covariates=COVARIATES[3, t])
    with pytest.raises(jaxcp.InputError, match="past the end"):
        monitor.update(Y[3, 0], covariates=[0])
    assert monitor.finish().probability == pytest.approx(monitor.probability, abs=1e-8)


def test_nothing_is_compiled_after_the_first_sample(detector, caplog):
    monitor = detector.monitor().update(Y[3, 0], covariates=[0])
    with jax.log_compiles():
        monitor.update([np.nan, 1], covariates=[0]).update([np.nan] * 2, covariates=[np.nan])
    assert not caplog.records


def test_the_first_activity_is_certain_and_finite():
    fresh = jaxcp.Detector(SYSTEM, length=LENGTH, hazard=HAZARD, particles=4)
    path = fresh.monitor().replay(Y[0], covariates=COVARIATES[0])
    assert (path.probability == 1).all()
    assert np.isfinite([path.evidence, path.expected, path.scale]).all()


@pytest.mark.parametrize("dof", [None, 4.0])
@pytest.mark.slow
def test_bands_have_their_nominal_coverage(dof):
    model = jaxcp.HeavyTailed(jaxcp.presets.Simulation(), dof=dof, one_off=0)
    data = jaxcp.simulate(model, activities=300, length=30, changepoints=15, key=0)
    paths = jaxcp.detect(model, data.values, particles=8, paths=True).paths
    unchanged, y = ~np.asarray(data.is_changepoint), np.asarray(data.values)
    for level in (0.5, 0.95):
        lower, upper = paths.band(level)
        covered = ((lower < y) & (y < upper))[unchanged]
        assert abs(covered.mean() - level) < 4 * np.sqrt(level * (1 - level) / covered.size)


def test_paths_of_whole_histories_work_under_vmap(detector):
    def last_path(y):
        settings = {"hazard": HAZARD, "particles": 4, "lookahead": 0, "gaps": False}
        return jaxcp.probability_paths(SYSTEM, y, covariates=COVARIATES, **settings).probability[-1]

    paths = jax.vmap(last_path)(np.stack([Y, -Y]))
    expected = detector.monitor(lookahead=0).replay(Y[3], covariates=COVARIATES[3]).probability
    np.testing.assert_allclose(paths[0], expected, atol=1e-10)


def test_a_logistic_hazard_sets_the_prior_and_carries_into_the_finish():
    hazard = jaxcp.Hazard(HAZARD, coefficients=[2.0])
    detector = jaxcp.Detector(SYSTEM, length=LENGTH, hazard=hazard, particles=4)
    detector = detector.update(Y[0], covariates=COVARIATES[0], hazard_covariates=[0.0])
    monitor = detector.monitor(hazard_covariates=[0.5])
    assert monitor.probability == pytest.approx(special.expit(special.logit(HAZARD) + 1))
    monitor = monitor.update(Y[1, 0], covariates=COVARIATES[1, 0])
    assert monitor.finish().probability == pytest.approx(monitor.probability, abs=1e-8)
