from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxcp.errors import InputError
from jaxcp.readers.activities import Skipped
from jaxcp.storage.profile import find_twin, merge
from tests.storage.profile.histories import FIRST_DAY, runs


@pytest.mark.parametrize("dated", [False, True])
def test_adding_again_changes_nothing(dated):
    history = runs([1, 2, 3], dated=dated)
    merged = merge(history, runs([2, 3], dated=dated))
    assert (merged.added, merged.improved, merged.known) == ([], [], ["2", "3"])
    assert_array_equal(merged.activities.values, history.values)


def test_an_older_run_is_put_in_its_place():
    merged = merge(runs([2, 5], "ba", dated=True), runs([1, 3, 9], "zyx", dated=True))
    assert merged.activities.ids == tuple("zbyax")
    assert_array_equal(merged.activities.values, runs([1, 2, 3, 5, 9]).values)


def test_undated_runs_follow_their_numbers_or_their_neighbours():
    assert merge(runs([8, 10]), runs([9])).activities.ids == ("8", "9", "10")
    week = runs([1, 3], ["mon", "wed"])
    assert merge(week, runs([5], ["fri"])).activities.ids == ("mon", "wed", "fri")
    assert merge(week, runs([2, 3], ["tue", "wed"])).activities.ids == ("mon", "tue", "wed")


def test_a_dated_run_goes_after_an_undated_history():
    assert merge(runs([5, 6]), runs([1], ["a.fit"], dated=True)).activities.ids[-1] == "a.fit"


def test_two_tables_that_number_from_one_are_kept_apart():
    second = runs([11, 12, 13], [1, 2, 3])
    both = merge(runs([1, 2]), second).activities
    assert both.ids == ("1", "2", "1 (2)", "2 (2)", "3")
    assert_array_equal(both.values, runs([1, 2, 11, 12, 13]).values)
    assert merge(both, second).known == ["1 (2)", "2 (2)", "3"]
    assert merge(both, runs([1, 11], ["a.csv:1", "b.csv:1"])).known == ["1", "1 (2)"]


def test_featureless_runs_are_told_apart_by_name():
    def steady(name):
        return runs([1], [name], values=np.full((1, 60, 2), (140.0, 3.0)))

    assert merge(steady("mon.csv"), steady("tue.csv")).added == ["tue.csv"]
    assert merge(steady("mon.csv"), steady("week/mon.csv")).known == ["mon.csv"]


@pytest.mark.parametrize("lag", [timedelta(seconds=4), timedelta(hours=2)], ids=["utc", "local"])
def test_the_same_run_in_another_format_counts_once(lag):
    history = runs([1], ["a.fit"], dated=True)
    other = runs([1], ["b.csv"], values=history.values.round(), starts=(history.starts[0] + lag,))
    assert merge(history, other).known == ["a.fit"]
    assert find_twin(history, other, 0) == 0
    later = runs([2], starts=(history.starts[0] + timedelta(hours=2),))
    assert merge(history, later).added == ["2"]


def test_a_fuller_copy_replaces_the_values_and_keeps_the_id():
    full = runs([1], ["a.fit"], dated=True)
    poor = runs([1], ["a.gpx"], dated=True, values=full.values * [[[np.nan, 1]]])
    merged = merge(poor, full)
    assert merged.improved == ["a.gpx"]
    assert_array_equal(merged.activities.values, full.values)
    assert_array_equal(merge(full, poor).activities.values, full.values)


def test_a_dated_copy_lends_its_date():
    merged = merge(runs([2, 1], "ab"), runs([1, 2], "xy", dated=True))
    assert merged.activities.ids == ("b", "a")
    assert merged.activities.starts == runs([1, 2], dated=True).starts


def test_what_was_left_out_is_remembered_until_it_is_added():
    history = runs([1], skipped=(Skipped("a.fit", "damaged"), Skipped("b.fit", "empty")))
    new = runs([2], ["a.fit"], skipped=(Skipped("c.fit", "cycling"),))
    assert [id for id, _ in merge(history, new).activities.skipped] == ["b.fit", "c.fit"]


def test_arrays_of_another_length_are_padded_or_refused():
    short = runs([2], values=runs([2]).values[:, :40])
    assert np.isnan(merge(runs([1]), short).activities.values[1, 40:]).all()
    with pytest.raises(InputError, match="60 time bins, but the profile's have 40"):
        merge(short, runs([1]))


def test_indoors_stays_with_its_run():
    history = runs([1, 3], dated=True, indoor=(True, False))
    assert merge(history, runs([2], dated=True)).activities.indoor == (True, None, False)
    new = runs([0], dated=True, indoor=(True,))
    assert merge(runs([1, 3], dated=True), new).activities.indoor == (True, None, None)
    assert replace(history, values=history.values[:1], ids=("1",)).indoor == ()


def test_cycles_of_a_machine_that_start_seconds_apart_are_not_one_run():
    starts = [(FIRST_DAY + timedelta(seconds=second),) for second in (0, 10)]
    first, second = (replace(runs([n], starts=starts[n]), channels=("a", "b")) for n in (0, 1))
    assert merge(first, second).added == ["1"]
    assert merge(first, first).known == ["0"]
