"""What a table's times mean, and where its activities end."""

from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxcp import InputError
from tests.readers import files
from tests.readers.files import START

HOURLY = {"duration": 3 * 3600, "step": 3600}


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **options):
        text = "\n".join([header, *rows.split("|")]) + "\n"
        return files.read(tmp_path, "a.csv", text, **{"duration": 20, "step": 10} | options)

    return read


def assert_values(result, expected):
    assert_array_equal(result.values[..., 0], expected)


@pytest.mark.parametrize(
    ("header", "rows", "step", "guess"),
    [
        ("date,time,x", "2024-03-14,00:00,100|2024-03-14,01:00,101", 3600, "hh:mm"),
        ("date,time,hr", "2024-03-14,07:30,100|2024-03-14,07:31,101", 60, "hh:mm"),
        ("time,x", "08:00,100|08:15,101", 900, "hh:mm"),
        ("time,x", "00:00,100|00:01,101", 1, "mm:ss"),
        ("date,time,hr", "2024-03-14,00:00,100|2024-03-14,00:01,101", 1, None),
        ("time (hh:mm),hr", "0:00,100|0:01,101", 60, None),
        ("time (mm:ss),x", "08:00,100|08:15,101", 15, None),
        ("time,hr", "0,100|1.157407407e-05,101", 1, "fractions of a day"),
        ("time,x", "0.5,100|0.500694444,101", 60, "fractions of a day"),
        ("time,x", "0,100|0.001,101", 0.001, None),
        ("time,x", "0,100|0.1,101", 0.1, None),
        ("time,hr", "45365.3125,100|45365.31251157,101", 1, None),
        ("time (days),x", "0,100|1,101", 86_400, None),
        ("timestamp,hr", "17217869,100|17217879,101", 10, None),
        ("timestamp,hr", "40000,100|40010,101", 10, None),
        ("time (ms),hr", "900000000,100|900001000,101", 1, None),
        ("timestamp_ms,hr", "1710401400000,100|1710401401000,101", 1, None),
    ],
)
def test_the_unit_of_time(read, header, rows, step, guess):
    result = read(header, rows, duration=2 * step, step=step)
    assert_values(result, [[100, 101]])
    assert [guess in warning for warning in result.warnings] == ([True] if guess else [])


def test_a_guess_can_be_overruled(read):
    result = read("time,x", "08:00,1|08:15,2", units={"time": "mm:ss"})
    assert_values(result, [[1, 2]])
    assert result.warnings == ()


def test_the_fit_epoch(read):
    rows = f"{files.fit_time(0)},120|{files.fit_time(10)},130"
    guessed = read("timestamp,hr", rows)
    assert guessed.starts == (START,)
    assert "--unit time=unix" in guessed.warnings[0]
    assert read("timestamp,hr", rows, units={"time": "unix"}).starts[0].year == 2004
    assert read("timestamp,x", rows).starts[0].year == 2004
    assert read("timestamp,x", rows, units={"time": "fit"}).starts == (START,)


def twice(pattern):
    """Two activities of two rows each, on the 14th and the 15th."""
    cases = [(14, 0, 120), (14, 10, 121), (15, 0, 140), (15, 10, 141)]
    return "|".join(pattern.format(day=day, t=t, late=t + day / 10, x=x) for day, t, x in cases)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("timestamp,hr", "2024-03-{day} 07:00:{t:02},{x}"),
        ("timestamp,hr", "2024-03-14 {day}:00:{t:02},{x}"),
        ("date,time,hr", "2024-03-{day},{late},{x}"),
        ("date,time,hr", "2024-03-{day},{day}:00:{t:02},{x}"),
        ("timestamp,t,hr", "2024-03-{day} 07:00:{t:02},{t},{x}"),
        ("activity,timestamp,hr", "Run,2024-03-{day} 07:00:{t:02},{x}"),
        ("date,cycle,t,x", "2024-03-{day},1,{t},{x}"),
        ("start,t,x", "2024-03-14 07:{day},{t},{x}"),
    ],
)
def test_activities_that_no_label_tells_apart(read, header, pattern):
    rows = twice(pattern).replace("14 15:", "14 19:")
    assert_values(read(header, rows), [[120, 121], [140, 141]])


def test_a_date_on_the_first_row_only(read):
    result = read("date,t,hr", "2024-03-14,0,120|,10,121|2024-03-15,0,140|,10,141")
    assert_values(result, [[120, 121], [140, 141]])


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("timestamp,hr", "2024-03-14 07:00:00,120|2024-03-14 07:00:10,121|2024-03-14 08:00:00,99"),
        ("date,t,hr", "2024-03-14,0,120|2024-03-14,5,120|2024-03-15,10,121|2024-03-15,15,121"),
        ("timestamp,hr", "1970-01-01 00:00:00,99|2024-03-14 07:00:00,120|2024-03-14 07:00:10,121"),
    ],
    ids=["a pause", "midnight", "a wild time"],
)
def test_what_does_not_end_an_activity(read, header, rows):
    assert_values(read(header, rows), [[120, 121]])


def test_days_that_lack_their_first_rows(read):
    hours = [(4, 0), (4, 1), (4, 2), (5, 1), (5, 2), (4, 12), (4, 23), (5, 12), (5, 23)]
    rows = "|".join(
        f"2024-03-0{day},{hour:02}:00:00,{100 * (day - 3) + hour}" for day, hour in hours
    )
    plain = read("date,time,load", rows, **HOURLY)
    assert_values(plain, [[100, 101, 102], [201, 202, np.nan]])
    assert "begin at different times" in plain.warnings[0]
    for columns in ({}, {"activity": "date"}):
        aligned = read("date,time,load", rows, period="day", columns=columns, **HOURLY)
        assert_values(aligned, [[100, 101, 102], [np.nan, 201, 202]])
        assert aligned.ids == ("2024-03-04", "2024-03-05")
        assert aligned.starts[1] == datetime(2024, 3, 5, tzinfo=UTC)


def test_an_unbroken_series_is_split_only_by_a_column_of_dates_or_a_period(read):
    stamps = [(f"2024-03-0{day}", hour) for day in (4, 5) for hour in (0, 8, 16)]
    rows = "|".join(f"{day},{day} {hour}:00:00,{n}" for n, (day, hour) in enumerate(stamps))
    grid = {"duration": 86_400, "step": 28_800}
    assert_values(read("date,timestamp,x", rows, **grid), [[0, 1, 2], [3, 4, 5]])
    rows = "|".join(row.partition(",")[2] for row in rows.split("|"))
    assert_values(read("timestamp,x", rows, period="day", **grid), [[0, 1, 2], [3, 4, 5]])
    (warning,) = read("timestamp,x", rows, **grid).warnings
    assert "3 of 6 rows" in warning
    assert "--period" in warning


@pytest.mark.parametrize("hour", ["", " 07:30:00"])
def test_a_diary_is_not_samples(read, hour):
    days = [(5, "00:45:30"), (6, "00:34:39"), (8, "00:42:57")]
    rows = "|".join(f"2024-03-0{day}{hour},7.4,{time},133" for day, time in days)
    with pytest.raises(InputError, match="one row for each activity"):
        read("Date,Distance,Time,Avg HR", rows)
