"""The default for athletes. Every history has the demo's shape, so that one compilation serves."""

import dataclasses
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcp
from jaxcp.analysis.effort import at_usual_effort
from jaxcp.presets import Cycling, Fitness
from jaxcp.presets.athlete import demo_athlete
from jaxcp.study.planting import share_found
from tests.presets.faults import FAULTS

ATHLETE = demo_athlete()
COUNT = len(ATHLETE.values)


def steady(seed):
    athlete = demo_athlete(seed)
    for start, shift in zip(athlete.changepoints, athlete.shifts, strict=True):
        athlete.values[start:, :, 0] -= shift
    return athlete.activities


@pytest.fixture(scope="module")
def calm():
    return jaxcp.analyse(steady(1))


def again(analysis, change, **labels):
    values = analysis.activities.values.copy()
    change(values)
    copy = dataclasses.replace(analysis.activities, values=values, **labels)
    return jaxcp.analyse(copy, analysis.model, analysis.hazard, fit=False)


def add(where, amounts):
    return lambda values: np.add(values[where], amounts, out=values[where])


def test_wander_is_a_trend_and_no_change(calm):
    assert (calm.findings["model"], calm.changepoints.size, calm.warnings) == ("fitness", 0, ())
    levels = at_usual_effort(calm.detection, calm.activities)
    rest = np.delete(levels.each - levels.trend, ATHLETE.one_offs)
    assert abs(np.mean(rest)) < 1
    assert np.std(rest) < np.std(np.delete(levels.each, ATHLETE.one_offs))


@pytest.mark.parametrize("spoil", FAULTS.values(), ids=FAULTS)
@pytest.mark.parametrize("index", [0, 10])
def test_a_failed_sensor_or_a_walk_is_a_one_off_that_splits_nothing(calm, spoil, index):
    result = again(calm, lambda y: np.copyto(y[index], spoil(y[index])))
    assert result.changepoints.size == 0
    assert result.detection.one_off_probability[index] > 0.5


def test_a_new_pace_is_no_change_but_a_new_heart_rate_is(calm):
    faster = again(calm, add(np.s_[-12:], [0.5 * 18, 0.5]))
    assert faster.detection.recent_change(within=7)[-12:].max() < 0.5
    (change,) = again(calm, add(np.s_[-12:], [20, 0])).findings["changes"]
    assert change["shifts"][0]["lower"] < 20 < change["shifts"][0]["upper"]


def test_a_smooth_run_counts_for_no_more_than_a_usual_one(calm):
    usual = calm.detection.trend().mean[-1]
    wiggle = np.random.default_rng(0).normal([10, 0], [0.7, 0.1], usual.shape)
    result = again(calm, lambda y: np.copyto(y[-1], usual + wiggle))
    assert result.detection.probability[-1] < 0.2


def test_after_a_long_break_more_is_put_down_to_wander(calm):
    starts = calm.activities.starts
    later = (*starts[:-5], *(start + timedelta(days=200) for start in starts[-5:]))
    soon, late = (again(calm, add(np.s_[-5:], [10, 0]), starts=s) for s in (starts, later))
    assert late.findings["recent_change"] < soon.findings["recent_change"] / 2


def test_the_limit_is_where_planted_rises_begin_to_be_noticed(calm):
    def alert(activities):
        return jaxcp.detect(calm.model, activities, hazard=calm.hazard).recent_change(within=7)

    def noticed(rise):
        options = {"level": 0.5, "channel": 0, "rise": rise, "start": 15, "every": 20}
        return np.mean([share_found(alert, steady(seed), **options) for seed in (1, 2, 3)])

    assert noticed(calm.findings["limit"] - 2) < 0.5 < noticed(calm.findings["limit"] + 2)


def test_a_ride_is_a_run_with_power_in_hundreds_of_watts(calm):
    runs = calm.activities
    rides = dataclasses.replace(runs, values=runs.values * [1, 100], channels=Cycling.channels)
    ride, run = (kind.from_data(x).system() for kind, x in ((Cycling, rides), (Fitness, runs)))
    unit = np.diag([1.0, 100.0])
    assert_allclose(ride.offset, run.offset @ unit)
    assert_allclose(ride.noise_cov, unit @ run.noise_cov @ unit)
    for level in ("segment", "activity"):
        assert_allclose(getattr(ride, level).design, unit @ getattr(run, level).design)


def test_being_indoors_is_learned_only_from_both_places(calm):
    mixed = dataclasses.replace(calm.activities, indoor=(True, None) * (COUNT // 2))
    always = dataclasses.replace(calm.activities, indoor=(True,) * COUNT)
    assert "indoor" not in Fitness.from_data(always).parameters()
    model = Fitness.from_data(mixed)
    assert model.system().covariates == 1
    assert_allclose(model.covariate(np.array([1.0, 0.0])), [[0.5], [-0.5]])
