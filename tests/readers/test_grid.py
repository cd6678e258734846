"""What every format shares: the grid, the clock, and where speed comes from."""

import gzip
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcp
from jaxcp.readers.channels import impossible, plausible_range
from tests.readers.files import (
    START,
    csv,
    fit,
    gpx,
    polar,
    polar_csv,
    read,
    samples,
    series,
    tcx,
    write,
)

HEART_RATES = 100.0 + np.arange(40)
devices = pytest.mark.parametrize("encode", [fit, tcx])


@pytest.mark.parametrize("gzipped", [False, True])
@pytest.mark.parametrize(
    ("name", "encode"),
    [
        ("a.FIT", fit),
        ("a.Tcx", tcx),
        ("a.gpx", gpx),
        ("a.JSON", polar),
        ("a.csv", csv),
        ("a.CSV", polar_csv),
    ],
)
def test_every_format_gives_the_same_bins(tmp_path, name, encode, gzipped):
    content = encode(samples(100, keys=("hr", "speed", "lat", "lon")))
    path = write(tmp_path, name, content)
    if gzipped:
        path.rename(f"{path}.GZ").write_bytes(
            gzip.compress(content if encode is fit else content.encode())
        )
    result = jaxcp.read(tmp_path, duration=25, step=10)
    assert result.channels == ("heart_rate", "speed")
    assert result.values.dtype == np.float64
    assert_allclose(result.values, [[[104.5, 3], [114.5, 3], [122, 3]]])


@pytest.mark.parametrize("encode", [fit, tcx, gpx, csv])
def test_all_five_channels_and_no_position(tmp_path, encode):
    rows = samples(keys=("power", "lat", "lon", "altitude", "cadence", "speed", "hr"))
    result = read(tmp_path, "a", encode(rows))
    assert result.channels == ("heart_rate", "speed", "cadence", "altitude", "power")
    assert_allclose(result.values[0, 5], [105, 3, 85, 250, 300])


def test_fractional_steps_do_not_slip(tmp_path):
    rows = [{"t": f"{t / 10}", "x": t} for t in range(30)]
    result = read(tmp_path, "a.csv", csv(rows), duration=2.1, step=0.1)
    assert_array_equal(series(result, "x"), np.arange(21))


@devices
@pytest.mark.parametrize("keys", [["distance"], ["lat", "lon"]])
def test_a_pause_is_a_gap_with_no_speed_across_it(tmp_path, encode, keys):
    rows = samples(keys=["hr", *keys])
    result = read(tmp_path, "a", encode(rows[:10] + rows[30:]))
    assert_array_equal(np.flatnonzero(np.isnan(series(result, "heart_rate"))), np.arange(10, 30))
    expected = [np.nan, *[3] * 9, *[np.nan] * 21, *[3] * 9]
    assert_allclose(series(result, "speed"), expected, rtol=0.01)


def test_sparse_sampling_is_not_a_pause(tmp_path):
    result = read(tmp_path, "a", tcx(samples(100, keys=["distance"])[::15]), duration=60, step=15)
    assert_allclose(series(result, "speed"), [np.nan, 3, 3, 3])


@devices
@pytest.mark.parametrize(
    ("speed", "metres_a_second", "expected"), [(2, 4, 2), (0, 4, 4), (None, 4, 4), (None, 0, 3)]
)
def test_speed_is_recorded_else_distance_else_gps(
    tmp_path, encode, speed, metres_a_second, expected
):
    recorded = {} if speed is None else {"speed": speed}
    rows = samples(keys=("lat", "lon"))
    rows = [row | recorded | {"distance": metres_a_second * row["t"]} for row in rows]
    assert_allclose(series(read(tmp_path, "a", encode(rows)), "speed")[1:], expected, rtol=0.01)


@devices
def test_one_second_split_over_two_records(tmp_path, encode):
    pairs = zip(samples(keys=("lat", "lon")), samples(keys=["hr"]), strict=True)
    result = read(tmp_path, "a", encode([row for pair in pairs for row in pair]))
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert_allclose(series(result, "speed")[1:], 3, rtol=0.01)


@devices
def test_duplicate_and_backward_timestamps(tmp_path, encode):
    rows = samples(keys=("hr", "distance"))
    result = read(
        tmp_path, "a", encode(rows[:10] + rows[9:20] + rows[25:30] + rows[20:25] + rows[30:])
    )
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert_allclose(series(result, "speed")[1:], 3)


@devices
@pytest.mark.parametrize("at", [0, 1, 35])
@pytest.mark.parametrize("wild", [-3e8, -5000, 3e8])
def test_a_wild_timestamp_moves_nothing(tmp_path, encode, at, wild):
    rows = samples(100)
    rows.insert(at, {"t": int(wild), "hr": 200})
    result = read(tmp_path, "a", encode(rows))
    assert result.starts == (START,)
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert result.warnings == ("a: left out 1 sample timed far from the others",)


@devices
def test_a_timestamp_past_the_window_does_not_end_the_reading(tmp_path, encode):
    rows = samples(100)
    rows.insert(35, {"t": 900, "hr": 200})
    assert_array_equal(series(read(tmp_path, "a", encode(rows)), "heart_rate"), HEART_RATES)


@devices
def test_heart_rate_zero_or_absent_is_missing(tmp_path, encode):
    rows = samples(4)
    rows[1]["hr"] = 0
    del rows[2]["hr"]
    result = read(tmp_path, "a", encode(rows), duration=4, step=4)
    assert series(result, "heart_rate") == [101.5]
    assert result.warnings == ("left out 1 impossible heart_rate value as missing",)


def test_impossible_values_are_left_out_before_averaging(tmp_path):
    text = "t,hr,speed\n0,120,3\n1,0,95\n2,130,inf\n3,125,4\n"
    result = read(tmp_path, "a.csv", text, duration=4, step=4)
    assert_array_equal(result.values, [[[125, 3.5]]])
    assert "left out 2 impossible speed values as missing" in result.warnings


def test_what_is_possible_depends_on_the_sport():
    assert impossible("speed", 20.0)
    assert not impossible("speed", 20.0, "cycling")
    assert_array_equal(impossible("x", np.array([np.nan, -1e9, np.inf])), [False, False, True])
    assert plausible_range("x") == (-math.inf, math.inf)


@devices
@pytest.mark.parametrize("error", [-20 * 86_400, 3600, 20 * 86_400])
def test_a_clock_that_is_set_during_the_run(tmp_path, encode, error):
    rows = [row | {"t": row["t"] + error * (row["t"] < 10)} for row in samples(100)]
    result = read(tmp_path, "a", encode(rows))
    assert result.starts == (START,)
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert result.warnings == ("a: its clock was set after 10 samples; kept them all",)


@devices
def test_an_end_that_is_written_first_is_not_a_new_clock(tmp_path, encode):
    rows = samples(800)
    result = read(tmp_path, "a", encode(rows[790:] + rows[:790]), duration=800)
    assert_array_equal(series(result, "heart_rate"), 100 + np.arange(800) % 60)


@pytest.mark.parametrize("encode", [fit, tcx, gpx, csv])
def test_one_time_on_every_point(tmp_path, encode):
    with pytest.raises(jaxcp.InputError, match="a: all 3 of its samples have one time"):
        read(tmp_path, "a", encode([row | {"t": 0} for row in samples(3)]))
