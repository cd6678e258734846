import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxcp import InputError
from jaxcp.readers.formats.track import Track
from tests.readers import files
from tests.readers.files import (
    START,
    fit,
    fit_file,
    fit_records,
    fit_session,
    read,
    samples,
    series,
)

HEART_RATES = 100 + np.arange(40)


def test_enhanced_speed_alone(tmp_path):
    rows = [row | {"enhanced_speed": 3.25} for row in samples(keys=["hr"])]
    assert_allclose(series(read(tmp_path, "a.fit", fit(rows)), "speed"), 3.25)


def test_a_field_whose_size_does_not_fit_its_type(tmp_path):
    three_byte_uint32 = (29, 0x86, b"\1\2\3")
    result = read(tmp_path, "a.fit", fit_file(*fit_records(samples(), extra=[three_byte_uint32])))
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert result.warnings == ()


def test_a_channel_of_the_wrong_size_is_counted(tmp_path):
    result = read(
        tmp_path, "a.fit", fit_file(*fit_records(samples(), extra=[(7, 0x84, b"\1\2\3")]))
    )
    assert result.channels == ("heart_rate", "speed")
    assert result.warnings == ("a.fit: left out 40 unreadable times or values",)


def test_a_truncated_file_keeps_what_is_readable(tmp_path):
    whole = fit_file(*fit_records(samples()))
    result = read(tmp_path, "a.fit", whole[: -2 - 8 * 10 + 3])  # a record takes 8 bytes
    assert_array_equal(series(result, "heart_rate"), [*HEART_RATES[:30], *[np.nan] * 10])
    assert "cut short" in result.warnings[0]


@pytest.mark.parametrize(
    ("damage", "warning"),
    [
        (lambda data: data[:-2], "checksum is missing"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum is wrong"),
        (lambda data: data[:4] + bytes(4) + data[8:-2], "not finished"),
        (lambda data: data + b"junk", "not FIT"),
    ],
)
def test_a_bad_ending_keeps_everything_and_warns(tmp_path, damage, warning):
    result = read(tmp_path, "a.fit", damage(fit(samples())))
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert warning in result.warnings[0]


@pytest.mark.parametrize("first_has_session", [True, False])
def test_chained_files_continue_one_run(tmp_path, first_has_session):
    first = fit_file(*fit_records(samples(20)), *[fit_session()] * first_has_session)
    second = fit_file(*fit_records(samples(20, first=20)), fit_session(t=20))
    result = read(tmp_path, "a.fit", first + second)
    assert result.ids == ("a.fit",)
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)


def test_chained_files_of_different_days_are_two_runs(tmp_path):
    result = read(tmp_path, "a.fit", fit(samples()) + fit(samples(), start=START.replace(day=15)))
    assert result.ids == ("a.fit#1", "a.fit#2")
    assert [start.day for start in result.starts] == [14, 15]


def test_heart_rate_in_separate_messages(tmp_path):
    beats = fit_file(*files.fit_beats(list(range(100, 149))))
    result = read(tmp_path, "a.fit", fit(samples(41, keys=["speed"])) + beats)
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)


def test_the_run_inside_a_multisport_file(tmp_path):
    legs = [("swimming", 0), ("transition", 100), ("cycling", 110), ("running", 200)]
    data = fit_file(*fit_records(samples(240)), *(fit_session(*leg) for leg in legs))
    result = read(tmp_path, "a.fit", data)
    assert result.ids == ("a.fit#4",)
    assert (result.starts[0] - START).total_seconds() == 200
    assert_array_equal(series(result, "heart_rate"), 100 + np.arange(200, 240) % 60)
    assert result.skipped[0] == ("a.fit#1", "its sport is swimming, not running")


def test_speed_is_not_derived_across_a_timer_stop(tmp_path):
    records = fit_records(samples(keys=["distance"]))
    data = fit_file(*records[:10], files.fit_timer_stop(9), *records[13:])
    speed = series(read(tmp_path, "a.fit", data), "speed")
    assert_array_equal(np.flatnonzero(np.isnan(speed)), [0, 10, 11, 12, 13])


def test_a_device_clock_gives_no_date(tmp_path):
    result = read(tmp_path, "a.fit", fit(samples(), start=START.replace(year=1990)))
    assert result.starts == (None,)


@pytest.mark.parametrize(
    ("data", "reason"), [(fit_file(kind=5), "FIT workout file"), (fit([]), "no recorded samples")]
)
def test_a_file_with_no_samples(tmp_path, data, reason):
    with pytest.raises(InputError, match=rf"a\.fit: .*{reason}"):
        read(tmp_path, "a.fit", data)


def test_decoding_stops_at_the_window_but_finds_the_sport(tmp_path, monkeypatch):
    decoded, add = [], Track.add
    monkeypatch.setattr(Track, "add", lambda *args: decoded.append(add(*args)))
    with pytest.raises(InputError, match="its sport is cycling"):
        read(tmp_path, "a.fit", fit(samples(3000), sport="cycling"))
    assert 40 < len(decoded) < 100


@pytest.mark.parametrize(("keys", "expected"), [(["hr"], HEART_RATES), (["speed"], 77)])
def test_a_developer_field_serves_only_in_place_of_an_absent_one(tmp_path, keys, expected):
    records = fit_records(samples(keys=keys), extra=[(0, None, b"\x4d")])
    data = fit_file(*files.fit_developer_field("heart_rate"), *records)
    assert_array_equal(series(read(tmp_path, "a.fit", data), "heart_rate"), expected)


def test_a_device_clock_that_is_set_to_the_date(tmp_path):
    early = fit_records(samples(10), start=START.replace(year=1990))
    result = read(tmp_path, "a.fit", fit_file(*early, *fit_records(samples(30, first=10))))
    assert result.starts == (START,)
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
