import numpy as np
import pytest

import jaxcp
from jaxcp.presets import Runner
from jaxcp.presets.athlete import demo_athlete
from jaxcp.presets.baseline import median_curve
from tests.presets.faults import FAULTS

ATHLETE = demo_athlete(wanders=False)
STEADY = np.concatenate([demo_athlete(seed, wanders=False).values[:20] for seed in (1, 2)])


def analysed(y):
    return jaxcp.analyse(y, "runner").detection


@pytest.fixture(scope="module")
def unspoilt():
    return analysed(STEADY)


def test_it_finds_the_demo_athletes_changes_and_one_off():
    result = analysed(ATHLETE.values)
    np.testing.assert_allclose(result.changepoints, ATHLETE.changepoints, atol=1)
    assert result.one_off_probability[list(ATHLETE.one_offs)] > 0.5
    assert result.model.parameters()["slope"] == pytest.approx(18, rel=0.3)


@pytest.mark.parametrize("spoil", FAULTS.values(), ids=FAULTS)
@pytest.mark.parametrize("index", [0, 10])
def test_a_failed_sensor_or_a_walk_is_a_one_off_that_splits_nothing(unspoilt, spoil, index):
    y = STEADY.copy()
    y[index] = spoil(y[index])
    result = analysed(y)
    assert set(result.changepoints) <= set(unspoilt.changepoints) - {index, index + 1}
    assert result.one_off_probability[index] > 0.5


def test_a_faster_run_with_a_matching_heart_rate_is_no_news(unspoilt):
    model = unspoilt.model
    matching, bare = STEADY.copy(), STEADY.copy()
    matching[-1] += [0.4 * 18, 0.4]
    bare[-1] += [0.4 * 18, -0.4]
    calm, alarmed = (jaxcp.detect(model, y, hazard=0.02) for y in (matching, bare))
    assert calm.probability[-1] + calm.one_off_probability[-1] < 0.2
    assert alarmed.probability[-1] + alarmed.one_off_probability[-1] > 0.5


@pytest.mark.parametrize("lost", ["all but five runs", "heart rate", "speed"])
def test_little_data_raises_no_alarm(lost):
    y = STEADY.copy()
    y[{"heart rate": np.s_[..., 0], "speed": np.s_[..., 1]}.get(lost, np.s_[5:])] = np.nan
    result = analysed(y)
    assert result.changepoints.size == 0
    assert 2 < np.sqrt(result.model.parameters()["run_var"][0]) < 10


def test_the_baseline_keeps_a_line_bridges_gaps_and_ignores_an_outlier():
    line = 100 + 2.0 * np.arange(30)
    series = np.stack([line, line, line + 80])
    series[:, 10:20] = np.nan
    np.testing.assert_allclose(median_curve(series, width=2.0), line)


def test_other_shapes_are_refused():
    with pytest.raises(jaxcp.InputError, match="heart rate and speed"):
        Runner.from_data(np.ones((4, 60, 3)))
    with pytest.raises(jaxcp.InputError, match="step"):
        Runner.from_data(STEADY, step=0)
