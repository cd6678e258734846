import numpy as np
import pandas as pd
import pytest

from jaxcp.analysis.intake import deferred, take_in
from tests.power import rides

USUAL = {"heart_rate": 140, "speed": 3, "cadence": 85, "power": 200, "torque": 9}


def chosen(data, **options):
    recipe, activities = take_in(deferred(data, options, False), "auto", options)
    return recipe.name, " ".join(activities.channels)


def history(**levels):
    return rides(np.full((16, 3, len(levels)), list(levels.values()), float), tuple(levels))


@pytest.mark.parametrize(
    ("channels", "model", "used"),
    [
        ("heart_rate speed", "fitness", "heart_rate speed"),
        ("cadence speed power heart_rate", "fitness", "heart_rate speed"),
        ("heart_rate", "fitness", "heart_rate speed"),
        ("heart_rate power", "cycling", "heart_rate power"),
        ("speed", "runner", "heart_rate speed"),
        ("power", "curves", "power"),
        ("heart_rate torque", "curves", "heart_rate torque"),
        ("speed torque", "curves", "speed torque"),
    ],
)
def test_the_model_goes_by_the_channels(channels, model, used):
    assert chosen(history(**{name: USUAL[name] for name in channels.split()})) == (model, used)


def test_a_machines_speed_and_a_bare_array_are_curves():
    assert chosen(history(speed=1500)) == ("curves", "speed")
    assert chosen(np.ones((4, 3, 2))) == ("curves", "channel_0 channel_1")


def test_every_channel_that_is_asked_for_is_used():
    names = ["heart_rate", "speed", "cadence"]
    assert chosen(history(**USUAL), channels=names) == ("curves", " ".join(names))


def test_rides_use_power_if_they_have_it():
    table = pd.DataFrame({"t": range(600), "activity": 1, "sport": "cycling", **USUAL})
    assert chosen(table, sport="cycling") == ("cycling", "heart_rate power")
    assert chosen(table.drop(columns="power"), sport="cycling") == ("fitness", "heart_rate speed")
