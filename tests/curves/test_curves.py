"""`Curves` on simulated histories."""

import dataclasses
import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcp
from experiments import curve_cases
from experiments.curve_cases import CASES, finds, is_right
from jaxcp.curves import estimation, statistics
from jaxcp.presets import Curves

CHANGE = 100


def history(case, seed=0, shape=None):
    return curve_cases.history(case, seed, shape)[0]


@functools.cache
def analysed(case):
    return curve_cases.analysed(case, seed=0)[0]


@pytest.mark.parametrize("case", CASES)
def test_changes_are_found_and_nothing_else_is(case):
    assert is_right(case, analysed(case), curve_cases.history(case, 0)[2])
    assert analysed(case).findings["model"] == "curves"
    assert analysed(case).warnings == ()


@pytest.mark.parametrize(("case", "kind"), [("shorter", "length"), ("correlation", "correlation")])
def test_a_change_of_length_or_correlation_is_named(case, kind):
    assert analysed(case).findings["changes"][0]["kinds"][0] == kind


def test_the_hazard_is_learned_unless_it_is_given():
    assert analysed("switch").hazard == pytest.approx(19 / 120, rel=0.3)
    assert analysed("steady").hazard < 0.01
    assert jaxcp.analyse(history("switch"), hazard=0.1).hazard == 0.1


def test_a_last_activity_that_is_unfinished_is_nothing_unusual():
    y = history("steady")
    y[-1, 10:] = np.nan
    result = jaxcp.analyse(y)
    assert (result.changepoints.tolist(), result.findings["one_offs"]) == ([], [])
    assert result.detection.probability[-1] < 0.1


@pytest.mark.parametrize("period", [2, 3, 5])
def test_a_rhythm_is_found_and_hides_no_step(period):
    y = history("steady", shape=(120, 24, 2))
    y[::period, :12] += 6
    y[60:] += 2
    result = jaxcp.analyse(y)
    assert (result.model.features.period, result.changepoints.tolist()) == (period, [60])


def test_a_regular_staircase_is_no_rhythm():
    y = history("steady", shape=(200, 24, 2)) + 3 * (np.arange(200) // 10)[:, None, None]
    assert Curves.from_data(y).features.period == 1


def test_a_rhythm_that_is_out_of_step_is_warned_of():
    model, y = analysed("weekends").model, history("weekends")
    assert any("out of step" in text for text in jaxcp.detect(model, y[3:]).warnings)
    assert "rhythm of 7" in " ".join(jaxcp.Detector(model, length=24).warnings)


def test_several_histories_share_their_features():
    one, other = history("steady", 1, (60, 24, 2)), history("steady", 2, (70, 20, 2))
    other[35:, :, 1] += 2
    model = Curves.from_data([one, other])
    other = np.pad(other, [(0, 0), (0, 4), (0, 0)], constant_values=np.nan)
    assert [jaxcp.detect(model, y).changepoints.tolist() for y in (one, other)] == [[], [35]]


def test_the_grids_filter_is_a_dense_gaussian():
    y, opens = np.random.default_rng(0).normal(size=(9, 1)), np.arange(9) % 5 == 0
    regime, rate, memory, ones = np.array([3.0]), np.array([0.4]), np.array([2.5]), np.ones((9, 1))
    log_det, quadratic, _ = estimation._filtered(
        y, 1e12 * ones, opens, ones, regime, 1.0, rate, memory
    )
    kept, segment, lags = np.exp(-1 / 2.5), np.cumsum(opens), np.subtract.outer(*[np.arange(9)] * 2)
    cov = np.equal.outer(segment, segment) * (3 + 0.4 / (1 - kept**2) * kept ** abs(lags)) + np.eye(
        9
    )
    found = -(log_det + quadratic + 9 * np.log(2 * np.pi)) / 2
    assert_allclose(found, stats.multivariate_normal.logpdf(y[:, 0], cov=cov), rtol=1e-9)


@pytest.mark.parametrize(
    ("case", "kind", "before", "after"),
    [("spread", "spread", 1, 2.5), ("autocorrelation", "autocorrelation", 0, 0.85)],
)
def test_the_findings_say_what_kind_of_change_it_was(case, kind, before, after):
    (change,) = analysed(case).findings["changes"]
    assert change["kinds"] == [kind]
    found = change["differences"][0]
    assert_allclose([found["before"], found["after"]], [before, after], atol=0.15)


def test_the_findings_say_where_and_by_how_much():
    y = history("steady", seed=1)
    y[CHANGE:, 10:18] += 2
    (change,) = jaxcp.analyse(y).findings["changes"]
    (found,) = change["differences"]
    assert (change["id"], found["kind"], found["start"], found["stop"]) == ("100", "level", 10, 18)
    assert found["after"] - found["before"] == pytest.approx(2, abs=0.3)
    assert change["shifts"][0]["lower"] < 2 * 8 / 40 < change["shifts"][0]["upper"]


def test_the_trend_follows_a_drift():
    level, sd = analysed("drift").detection.trend().average(np.ones(1))
    error = level - history("steady", seed=0).mean() - np.linspace(0, 3, len(level))
    assert np.mean(np.abs(error) < 2 * sd) > 0.9
    assert sd.max() < 0.2


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e7)])
def test_units_do_not_matter(scale, offset):
    other = jaxcp.analyse(scale * history("spread", seed=0) + offset).detection
    assert_allclose(other.probability, analysed("spread").detection.probability, atol=0.01)


def test_a_large_change_that_fixed_features_miss_is_warned_of():
    model, y = analysed("steady").model, history("steady", seed=1)
    blind = dataclasses.replace(model.features, weights=0 * model.features.weights)
    blind = dataclasses.replace(
        model, features=dataclasses.replace(blind, remainder=np.array([0, 1e9]))
    )
    assert jaxcp.analyse(y, blind, 0.002, fit=False).warnings == ()
    y[CHANGE:] += 2
    missed = jaxcp.analyse(y, blind, 0.002, fit=False)
    assert not len(missed.changepoints)
    assert [f"From index {CHANGE} on" in text for text in missed.warnings] == [True]


def test_the_remainder_shows_a_change_outside_the_features():
    model, y = analysed("steady").model, history("steady", seed=1)
    axes = np.asarray(model.features.shape_axes)
    y[CHANGE:, :, 0] += 3 * np.sqrt(40) * np.linalg.svd(axes)[0][:, -1]
    features = dataclasses.replace(model.features, weights=0 * model.features.weights)
    found = jaxcp.detect(dataclasses.replace(model, features=features), y, hazard=0.02)
    assert found.changepoints.tolist() == [CHANGE]


@pytest.mark.parametrize("size", [3, 100, 1e4, 1e6])
def test_a_model_of_a_quiet_history_follows_a_change_of_any_size(size):
    y = history("steady", seed=1)
    y[CHANGE:] += size
    found = jaxcp.detect(analysed("steady").model, y, hazard=analysed("steady").hazard)
    assert found.changepoints.tolist() == [CHANGE]


def test_far_more_one_offs_than_expected_are_warned_of():
    y = history("steady")
    y[np.random.default_rng(0).random(len(y)) < 0.15] *= 100
    assert any("called one-offs" in text for text in jaxcp.analyse(y).warnings)


def test_one_wild_value_is_a_one_off_and_hides_nothing():
    y = history("spread", seed=0)
    y[30, 5] = 1e9
    result = jaxcp.analyse(y)
    assert finds("spread", result.changepoints, [CHANGE])
    assert result.findings["one_offs"] == ["30"]


def test_gaps_are_weighed_as_a_dense_gaussian_would():
    """Three steps have no texture, so the features are linear in the values."""
    generator = np.random.default_rng(0)
    y = generator.normal(size=(200, 3, 10)) + generator.normal(size=(200, 1, 10)).cumsum(axis=0)
    features = Curves.from_data(y).features
    features = dataclasses.replace(features, rest=np.full_like(features.rest, 0.3))
    axes, loadings, seen = features.shape_axes, features.loadings, generator.random((3, 10)) > 0.4
    x = np.where(seen, (y[0] - features.centre) / features.unit, 0.0).ravel()
    shares = np.append(seen.ravel(), 1.0)  # the last is that of the length
    linear, curvature = statistics.joint(np, features, x @ axes, shares)

    own = features.nuisance + 1e-3 * loadings @ loadings.T
    cov = axes @ own @ axes.T + 0.3 * (np.eye(len(axes)) - axes @ axes.T)
    x, kept = x[seen.ravel()], seen.ravel()
    points = generator.normal(size=(3, loadings.shape[1]))
    dense = [
        stats.multivariate_normal.logpdf(x, (axes @ loadings @ f)[kept], cov[np.ix_(kept, kept)])
        for f in points
    ]
    ours = points @ linear - np.sum(points @ curvature * points, axis=1) / 2
    assert_allclose(np.diff(ours), np.diff(dense), rtol=1e-5)


def test_a_saved_detector_and_its_monitor_agree_with_detect(tmp_path):
    y, result = history("spread", seed=0), analysed("spread")
    jaxcp.save(result.model, tmp_path / "model.npz")
    model = jaxcp.load(tmp_path / "model.npz")
    detector = jaxcp.Detector(model, length=40, hazard=result.hazard, particles=64)
    for activity in y[:CHANGE]:
        detector = detector.update(activity)
    jaxcp.save(detector, tmp_path / "detector.npz")
    path = jaxcp.load(tmp_path / "detector.npz").monitor().replay(y[CHANGE])
    assert path.probability[-1] == pytest.approx(result.detection.probability[CHANGE], abs=1e-5)
    lower, upper = detector.monitor().replay(y[0]).band()
    assert np.mean((lower < y[0]) & (y[0] < upper)) >= 0.85


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 5, 1), (20, 1, 1), (20, 30, 100), (400, 4, 90)])
def test_any_shape_gives_finite_features(shape):
    y = np.random.default_rng(0).poisson(0.3, shape).astype(float)
    y[..., -1], y[0, 1:] = 7, np.nan
    for array in vars(Curves.from_data(y).features).values():
        assert array is None or np.isfinite(array).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Curves.from_data(np.zeros((5, 5))), "must have shape"),
        (lambda: Curves.from_data(np.full((5, 5, 1), np.nan)), "no value"),
        (lambda: jaxcp.HeavyTailed(Curves.from_data(np.eye(5)[..., None])).system(), "wrapped"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jaxcp.InputError, match=message):
        call()


@pytest.mark.parametrize("gaps", [pytest.param(0, marks=pytest.mark.slow), 0.2])
def test_it_has_one_likelihood_which_is_neither_exact_nor_comparable(gaps):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(30, 8, 1)) + 2 * (np.arange(30) >= 15)[:, None, None]
    y[rng.random(y.shape) < gaps] = np.nan
    fit = jaxcp.fit(Curves.from_data(y), y, max_iterations=2, standard_errors=False)
    found, traced = jaxcp.detect(fit.model, y, exact=True), jaxcp.posterior(fit.model, y)
    others = [fit.log_likelihood, traced.log_likelihood, jaxcp.log_likelihood(fit.model, y)]
    assert_allclose(others, found.log_likelihood, rtol=1e-10)
    assert not any(x.exact for x in (traced, found, found.trend(), *found.segments()))
    assert "exact=True was ignored" in found.warnings[0]
    assert "AIC and BIC cannot be compared" in fit.summary()
