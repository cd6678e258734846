import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxcp
from jaxcp.model.history import as_history
from jaxcp.presets import Runner

VALUES = np.arange(24.0).reshape(2, 4, 3)


def named(*channels):
    return jaxcp.Activities(VALUES, ("a", "b"), channels, (None, None), 5.0, 20.0)


def test_channels_are_matched_by_name():
    history = as_history(named("cadence", "speed", "heart_rate"), ("Heart Rate", "speed"))
    assert_array_equal(history.values, VALUES[..., [2, 1]])
    assert history[1:3] == (("Heart Rate", "speed"), ())
    assert as_history(named("x", "y", "z"), None).channels == ("x", "y", "z")


def test_an_absent_channel_is_missing_with_a_word_unless_all_are():
    history = as_history(named("x", "y", "z"), ("y", "w"))
    assert np.isnan(history.values[..., 1]).all()
    assert history.warnings == ("The model's channel w counts as missing: the data have x, y, z.",)
    with pytest.raises(jaxcp.InputError, match="needs v or w, but the data have x, y, z"):
        as_history(named("x", "y", "z"), ("v", "w"))


def test_unequal_activities_are_padded_to_the_longest_or_the_models_length():
    ragged = [VALUES[0].tolist(), VALUES[1, :2]]
    assert np.isnan(as_history(ragged, None).values[..., 0]).sum(axis=1).tolist() == [0, 2]
    assert as_history(ragged, None, 6).values.shape == (2, 6, 3)


def test_runner_takes_its_channels_and_its_step_from_the_data():
    model = Runner.from_data(named("cadence", "speed", "heart_rate"))
    expected = Runner.from_data(VALUES[..., [2, 1]], step=5)
    assert model.step == 5
    assert_array_equal(model.baseline.raw, expected.baseline.raw)
