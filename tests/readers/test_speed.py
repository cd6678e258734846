"""Speed from sources that are uneven, held, mislabelled or still settling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.readers.files import csv, fit, gpx, read, samples, series, tcx

formats = pytest.mark.parametrize("encode", [fit, tcx, csv])
sources = pytest.mark.parametrize("keys", [["distance"], ["lat", "lon"]])


def test_a_derived_speed_is_weighted_by_time(tmp_path):
    rows = [{"t": t, "distance": x} for t, x in [(0, 0), (1, 9), (9, 27), (10, 36), (19, 57)]]
    result = read(tmp_path, "a", tcx(rows), duration=20, step=10)
    assert_allclose(series(result, "speed"), [3, 3])


@formats
@sources
@pytest.mark.parametrize("hold", [2, 5, 15])
def test_a_reading_that_is_held_and_then_jumps(tmp_path, encode, keys, hold):
    rows = samples(100, keys=keys)
    held = [rows[row["t"] // hold * hold] | {"t": row["t"]} for row in rows]
    assert_allclose(series(read(tmp_path, "a", encode(held)), "speed")[1:], 3, rtol=0.01)
    ending_in_a_hold = read(tmp_path, "a", encode(held[:30]), duration=20, step=10)
    assert_allclose(series(ending_in_a_hold, "speed"), 3, rtol=0.01)


def test_a_real_stop_is_still_a_stop(tmp_path):
    steps = [3] * 10 + [0] * 8 + [3] * 15 + [0] * 7
    rows = [{"t": t, "distance": x} for t, x in enumerate(np.cumsum(steps))]
    assert_allclose(series(read(tmp_path, "a", tcx(rows)), "speed")[1:], steps[1:])


@formats
@pytest.mark.parametrize("keys", [["hr"], ["lat", "lon"]])
@pytest.mark.parametrize("wobble", [0, 0.1])
def test_distance_per_point(tmp_path, encode, keys, wobble):
    rows = samples(keys=keys)[::2]
    rows = [row | {"distance": row["t"] and 6 + wobble * (-1) ** n} for n, row in enumerate(rows)]
    result = read(tmp_path, "a", encode(rows), step=10)
    assert_allclose(series(result, "speed"), 3, rtol=0.01)
    assert "do not add up" in result.warnings[0]


@formats
@sources
@pytest.mark.parametrize(("unit", "speed"), [("km/h", 10.8), ("mph", 6.711)])
def test_distance_shows_the_unit_of_a_recorded_speed(tmp_path, encode, keys, unit, speed):
    result = read(tmp_path, "a", encode([row | {"speed": speed} for row in samples(keys=keys)]))
    assert_allclose(series(result, "speed"), 3, rtol=0.001)
    assert result.warnings == (f"a: its speed was read as {unit}, as the distance covered shows",)


def test_a_spike_in_the_first_seconds(tmp_path):
    rows = samples(100, keys=("lat", "lon"))
    rows[0] = samples(1, first=-2, keys=("lat", "lon"))[0] | {"t": 0}  # the first fix is 6 m out
    result = read(tmp_path, "a", gpx(rows), step=10)
    assert_allclose(series(result, "speed"), 3)
    assert result.warnings == ("left out 1 speed spike in the first 30 s as missing",)


@pytest.mark.parametrize(("sprints", "first"), [([2], 3), ([2, 62, 63], 3.5)])
def test_an_opening_sprint_is_kept_if_the_run_has_others(tmp_path, sprints, first):
    rows = [row | {"speed": 8} if row["t"] in sprints else row for row in samples(100)]
    assert series(read(tmp_path, "a", csv(rows), duration=100, step=10), "speed")[0] == first
