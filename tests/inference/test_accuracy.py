"""Long, quiet histories, on which every delay is about as likely as any other."""

import numpy as np
import pytest
from scipy import special, stats

import jaxcp
from jaxcp.components import Composed, Offset
from jaxcp.smc.resampling import RULES

COUNT, HAZARD = 400, 0.05
MODEL = Composed(1, segment=Offset(0.3))


def quiet(seed, shift):
    y = np.random.default_rng(seed).normal(size=(COUNT, 1, 1))
    return y + shift * (np.arange(COUNT) >= 200)[:, None, None]


def by_recursion(y, variance=0.3):
    """The log-likelihood, smoothed probabilities and best segmentation, from all segments."""
    count, sums = len(y), np.append(0, np.cumsum(y))
    size = (np.arange(count + 1) - np.arange(count + 1)[:, None]).clip(0)  # by start and stop
    gain = (sums - sums[:, None]) ** 2 / (size + 1 / variance) - np.log1p(size * variance)
    score = np.where(size > 0, gain / 2 + special.logit(HAZARD), -np.inf)
    before, after, best = np.zeros((3, count + 1))
    starts = [[]]
    for n in range(1, count + 1):
        before[n] = special.logsumexp(before + score[:, n])
        after[count - n] = special.logsumexp(after + score[count - n])
        best[n], start = (best + score[:, n]).max(), (best + score[:, n]).argmax()
        starts.append([*starts[start], start])
    total = before[-1] + stats.norm.logpdf(y).sum() + count * np.log1p(-HAZARD) - np.log(HAZARD)
    return total, np.exp(before + after - before[-1])[:-1], starts[-1][1:]


def worst_sum(errors):
    return np.abs(np.convolve(errors, np.ones(100), "valid")).max()


@pytest.mark.parametrize("shift", [0.0, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_the_defaults_are_exact_and_32_merged_particles_are_close(seed, shift):
    y = quiet(seed, shift)
    log_likelihood, smoothed, changepoints = by_recursion(y.ravel())
    result = jaxcp.detect(MODEL, y)
    assert result.changepoints.tolist() == changepoints
    assert worst_sum(result.smoothed_probability - smoothed) < 1e-8
    assert (result.moved_mass, result.warnings) == (0, ())

    few = jaxcp.detect(MODEL, y, particles=32)
    assert few.log_likelihood == pytest.approx(log_likelihood, abs=0.5)
    assert few.changepoints.tolist() == changepoints
    assert few.moved_mass >= few.dropped_mass.sum() - 1e-9
    drawn = few.sample_segmentations(20_000).mean(axis=0)
    np.testing.assert_allclose(drawn, few.smoothed_probability, atol=0.015)


def test_a_detector_stays_close_and_says_what_it_moved():
    y, detector = quiet(0, 0.0), jaxcp.Detector(MODEL, length=1)
    for activity in y:
        detector = detector.update(activity)
    assert detector.log_likelihood == pytest.approx(by_recursion(y.ravel())[0], abs=0.5)
    batch = jaxcp.detect(MODEL, y, particles=32)
    assert detector.moved_mass == pytest.approx(batch.dropped_mass.sum())


@pytest.mark.parametrize("rule", RULES)
def test_no_rule_invents_a_change_and_each_warns_when_it_moves_much(rule):
    result = jaxcp.detect(MODEL, quiet(0, 0.0), particles=8, resampling=rule)
    assert result.changepoints.size == 0
    assert "Use more particles" in result.warnings[0]


def test_white_noise_has_no_change_after_a_fit():
    y = np.random.default_rng(0).normal(size=(256, 10, 1))
    fit = jaxcp.fit(Composed(1, segment=[Offset()]), y)
    result = jaxcp.detect(fit.model, y)
    assert result.changepoints.size == 0
    assert fit.log_likelihood == pytest.approx(result.log_likelihood, abs=1e-8)


def test_a_faint_change_in_many_dimensions_is_not_lost_while_it_pays_its_way():
    y = np.random.default_rng(0).normal(size=(1200, 1, 20))
    y[600:] += 0.2
    model = Composed(20, segment=Offset(jaxcp.Fixed(1.0)))
    result = jaxcp.detect(model, y)
    assert result.particles > 32
    np.testing.assert_allclose(result.changepoints, [600], atol=10)
