import jax
import numpy as np
import pytest
from scipy import linalg, special, stats

import jaxcp
from jaxcp.components import AR, Composed, Offset
from jaxcp.filter.density import LogDensity
from jaxcp.segments.noise_scale import KNOTS, integrate
from tests.oracles import conditional, joint
from tests.systems import LENGTH, draw, random_system, with_gaps, without_segment_noise

SYSTEM = random_system(5, 1, 1, 2)
ROBUST = jaxcp.HeavyTailed(SYSTEM, dof=4, one_off=0.1, spread=3)
GRID = np.arange(-40, 12, 0.01)  # of the logarithm of an activity's precision


def by_quadrature(variances, shared, errors, dof):
    """Independent errors of variance `variances / w + shared`: their density, and the mean of w."""
    w = np.exp(GRID)
    terms = stats.norm.logpdf(errors, scale=np.sqrt(variances / w[:, None] + shared)).sum(axis=1)
    terms += stats.gamma.logpdf(w, dof / 2, scale=2 / dof) + GRID + np.log(0.01)
    return special.logsumexp(terms), special.softmax(terms) @ w


@pytest.mark.parametrize("size", [1, 12, 1200])
@pytest.mark.parametrize("sd", [0.2, 1.0, 3.0, 1e4])
@pytest.mark.parametrize("dof", [1.0, 4.0, 100.0])
def test_the_noise_scale_is_integrated_out(size, sd, dof):
    shared = np.append([30.0, 0.3], np.zeros(size))[:size]
    errors = np.random.default_rng(0).normal(size=size) * np.sqrt(sd**2 + shared)
    variances = np.exp(-KNOTS)[:, None] + shared
    parts = np.log(variances), errors**2 / variances, np.ones_like(variances)
    found = jax.jit(integrate)(LogDensity(*(part.sum(axis=1) for part in parts)), dof)
    density, weight = by_quadrature(1.0, shared, errors, dof)
    assert found[0] == pytest.approx(density, abs=0.02)
    assert found[1] == pytest.approx(weight, rel=0.01)


def by_definition(system, y):
    """One segment, an activity at a time: a mixture over its noise scale, and with a one-off."""
    weights, total, size = [], 0.0, y[0].size

    def density(values, earlier, dof, spread=1.0):
        seen, count = np.flatnonzero(~np.isnan(values)), len(earlier)
        given, wanted = np.append(earlier, [np.nan] * size), count * size + seen
        (mean, both), (_, shared) = (
            conditional(
                *joint(system, count + 1, LENGTH, weights=[*weights[:count], w], spread=spread),
                given,
                wanted,
            )
            for w in (1.0, np.inf)
        )
        relative, axes = linalg.eigh(shared, both - shared)
        found, weight = by_quadrature(1.0, relative.clip(0), axes.T @ (values[seen] - mean), dof)
        return found + np.linalg.slogdet(axes)[1], weight

    for n, values in enumerate(y.reshape(len(y), -1)):
        usual, weight = density(values, y[:n], 4)
        freaks = density(values, y[:n], 1)[0], density(values, y[:0], 1, spread=3)[0]
        terms = np.log([0.9, 0.02, 0.08]) + np.array([usual, *freaks])
        seen = np.isfinite(values).sum()
        weights.append(special.softmax(terms)[0] * weight * (4 + seen) / (6 + seen))
        total += special.logsumexp(terms)
    return total


@pytest.mark.parametrize(("gaps", "noiseless"), [(False, False), (True, False), (True, True)])
def test_the_likelihood_is_the_documented_one(gaps, noiseless):
    system = without_segment_noise(SYSTEM) if noiseless else SYSTEM
    y = draw(system, [4], 0) * np.array([1, 2.5, 1, 1])[:, None, None]
    y = with_gaps(y, 0) if gaps else y
    found = jaxcp.segment_log_likelihood(jaxcp.HeavyTailed(system), y)
    assert found == pytest.approx(by_definition(system, y), abs=0.02)  # the splines' error


@pytest.mark.slow
def test_the_pool_and_the_information_agree_under_heavy_tails():
    y = draw(SYSTEM, [6, 6], 0)
    padded = np.concatenate([y, np.nan * y[:1]])  # a gap, which calls for the information
    pooled, informed = (jaxcp.detect(ROBUST, data, paths=True) for data in (y, padded))
    np.testing.assert_allclose(informed.probability[:-1], pooled.probability, atol=1e-8)
    for name in ("probability", "one_off_probability", "expected", "scale"):
        found, expected = (getattr(result.paths, name)[:12] for result in (informed, pooled))
        np.testing.assert_allclose(found, expected, atol=1e-7, err_msg=name)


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


@pytest.mark.parametrize("jitter", [0.0, 1e-3])
@pytest.mark.parametrize(
    "stuck", [np.arange(3, 63, 6), np.arange(10, 20)], ids=["apart", "together"]
)
def test_a_stuck_sensor_does_not_capture_the_fit(stuck, jitter):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(64, 30, 1)) + 2 * (np.arange(64) >= 32)[:, None, None]
    y[stuck] = y[stuck, :1] + jitter * rng.normal(size=(10, 30, 1))
    fit = jaxcp.fit(
        jaxcp.HeavyTailed(Composed(1, segment=Offset(), activity=AR())), y, tolerance=1e-3
    )
    result = jaxcp.detect(fit.model, y)
    assert result.changepoints.tolist() == [32]
    assert np.flatnonzero(result.one_off_probability > 0.95).tolist() == stuck.tolist()
    assert "leaves out 10 activities" in fit.notes[-1]
    assert fit.log_likelihood == pytest.approx(result.log_likelihood)


@pytest.mark.slow
def test_smoothed_probabilities_are_calibrated():
    """experiments/calibration.py measures this closely, and for more models."""
    model = jaxcp.HeavyTailed(Composed(1, segment=Offset(), activity=AR(0.5, 0.5)))
    changed = np.random.default_rng(0).random(48_000) < 0.1  # for sampling errors under 0.015
    y = jaxcp.simulate(
        model, activities=len(changed), length=6, changepoints=np.flatnonzero(changed), key=0
    ).values
    forecast = jaxcp.detect(model, y, hazard=0.1, particles=8).smoothed_probability
    for lower, upper in [(0.05, 0.3), (0.3, 0.7), (0.7, 1.0)]:
        chosen = (lower < forecast) & (forecast <= upper)
        assert changed[chosen].mean() == pytest.approx(forecast[chosen].mean(), abs=0.05)
