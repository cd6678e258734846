"""Long series cut into days, weeks and other periods."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxcp
from tests.readers import files

AUTO = {"duration": "auto", "step": "auto"}
HOURS = np.arange(24.0)


def hourly(first, count, zone=None):
    """Each value is the hour on the local clock."""
    index = pd.date_range(first, periods=count, freq="h", tz=zone)
    return pd.DataFrame({"timestamp": index, "x": index.hour})


def test_days_start_at_midnight_whatever_the_first_row():
    result = jaxcp.read(hourly("2024-03-14 22:00", 26)[::-1], period="day", **AUTO)
    assert (result.ids, result.warnings) == (("2024-03-14", "2024-03-15"), ())
    assert result.starts[0] == datetime(2024, 3, 14, tzinfo=UTC)
    assert_array_equal(result.values[..., 0], [[*[np.nan] * 22, 22, 23], HOURS])


def test_weeks_start_on_monday_and_need_only_dates():
    days = pd.date_range("2024-03-09", periods=9)
    result = jaxcp.read(pd.DataFrame({"date": days, "x": days.day}), period="week", **AUTO)
    assert result.ids == ("2024-03-04", "2024-03-11")
    assert_array_equal(result.values[..., 0], [[*[np.nan] * 5, 9, 10], range(11, 18)])


def test_a_period_in_seconds_on_a_plain_count():
    result = jaxcp.read(pd.DataFrame({"t": range(1, 6), "x": range(1, 6)}), period=3, **AUTO)
    assert_array_equal(result.values[..., 0], [[np.nan, 1, 2], [3, 4, 5]])


def test_the_clocks_go_forward():
    result = jaxcp.read(hourly("2024-03-30", 71, "Europe/Rome"), period="day", **AUTO)
    assert_array_equal(result.values[..., 0], [HOURS, np.where(HOURS == 2, np.nan, HOURS), HOURS])
    assert result.starts[2].isoformat() == "2024-04-01T00:00:00+02:00"


def test_the_clocks_go_back():
    frame = hourly("2024-10-26", 73, "Europe/Rome")
    result = jaxcp.read(frame, period="day", **AUTO)
    assert_array_equal(result.values[..., 0], [HOURS] * 3)
    assert result.warnings[0].startswith("2024-10-27: the clocks went back")
    assert len(jaxcp.read(frame, period=3600, **AUTO)) == 73


def test_a_day_may_span_files_but_two_meters_stay_apart(tmp_path):
    frame = hourly("2024-03-14", 48)
    frame[:30].to_csv(tmp_path / "a.csv", index=False)
    frame[30:].to_csv(tmp_path / "b.csv", index=False)
    assert_array_equal(jaxcp.read(tmp_path, period="day", **AUTO).values[..., 0], [HOURS] * 2)
    frame[:24].assign(x=7).to_csv(tmp_path / "c.csv", index=False)
    assert len(jaxcp.read(tmp_path, period="day", **AUTO)) == 3


def test_missing_days_are_counted():
    frame = pd.concat([hourly("2024-03-14", 24), hourly("2024-03-17", 24)])
    (warning,) = jaxcp.read(frame, period="day", **AUTO).warnings
    assert "no values for 2 periods" in warning


def test_a_device_file_is_read_to_its_end(tmp_path):
    result = files.read(tmp_path, "a.fit", files.fit(files.samples(180)), period=60, duration=60)
    assert result.ids == tuple(f"2024-03-14 07:3{minute}:00" for minute in range(3))
    assert_array_equal(result.values[..., 0], [range(100, 160)] * 3)


@pytest.mark.parametrize("options", [{"period": "month"}, {"period": 0}, {"layout": "tall"}])
def test_bad_options(options):
    with pytest.raises(jaxcp.InputError, match=f"{next(iter(options))} must be"):
        jaxcp.read(hourly("2024-03-14", 2), **options)
