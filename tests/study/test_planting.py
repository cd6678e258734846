import dataclasses
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxcp import Activities
from jaxcp.errors import InputError
from jaxcp.study import planting

COUNT = 30
RUNS = Activities(
    np.broadcast_to(np.arange(COUNT, dtype=float)[:, None, None], (COUNT, 3, 2)),
    tuple(map(str, range(COUNT))),
    ("heart_rate", "speed"),
    tuple(datetime(2020, 1, n + 1, tzinfo=UTC) for n in range(COUNT)),
    10.0,
    30.0,
    indoor=tuple(n % 3 == 0 for n in range(COUNT)),
)


def test_shuffling_moves_each_activity_whole_and_leaves_the_dates():
    mixed = planting.shuffled(RUNS, seed=1, replicate=2)
    order = list(map(int, mixed.ids))
    assert order != sorted(order) == list(range(COUNT))
    assert_array_equal(mixed.values, RUNS.values[order])
    assert (mixed.indoor, mixed.starts) == (tuple(n % 3 == 0 for n in order), RUNS.starts)
    assert planting.shuffled(RUNS, seed=1, replicate=3).ids != mixed.ids


def test_rises_are_placed_at_even_offsets_wherever_they_fit():
    places = [at.tolist() for at in planting.placements(93)]
    assert places == [[40, 80], [44, 84], [48, 88], *([n] for n in range(52, 80, 4))]
    assert [at.tolist() for at in planting.placements(49)] == [[40], [44]]


def test_a_rise_touches_one_channel_of_a_copy():
    raised = planting.planted(RUNS, [3, 28], channel="speed", rise=0.5, length=2)
    added = raised.values - RUNS.values
    assert not added[..., 0].any()
    assert_array_equal(added[:, :, 1].T, [0.5 * np.isin(range(COUNT), [3, 4, 28, 29])] * 3)
    assert (raised.starts, raised.indoor) == (RUNS.starts, RUNS.indoor)


def test_found_counts_the_rises_whose_last_activity_beats_the_level():
    # They end at 6, 16, 26 and at 11, 21, where the statistic is then 100 more than the index.
    where = {"start": 4, "length": 3, "every": 10, "offsets": 2}
    found = planting.share_found(
        lambda runs: runs.values[:, 0, 0], RUNS, level=116, channel=0, rise=100, **where
    )
    assert found == 2 / 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel": "pulse"}, "'pulse' is not in heart_rate, speed"),
        ({"channel": 1}, "no activity has speed"),
        ({"length": 40}, "the rises would join up"),
        ({"offsets": 41}, "some would be equal"),
        ({"start": 26}, "does not fit in 30"),
        ({"level": np.nan}, "is NaN"),
    ],
)
def test_a_trial_that_makes_no_sense_is_refused(changes, message):
    runs = dataclasses.replace(RUNS, values=RUNS.values * [1, np.nan])
    settings = {"level": 0, "channel": 0, "rise": 1, "start": 0} | changes
    with pytest.raises(InputError, match=message):
        planting.share_found(lambda runs: runs.values[:, 0, 0], runs, **settings)
