import io
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcp
from jaxcp.readers.request import Request
from jaxcp.readers.stream import in_bins, lines_of, samples_in

CHANNELS = ("heart_rate", "speed")
PLAIN = "t,heart_rate,speed\n0,100,2.5\n5,110,3.5\n10,120,\n"
PLAIN_BINS = [[105, 3], [120, np.nan]]


def binned(text, duration=60, **options):
    data, warnings = text if isinstance(text, bytes) else text.encode(), []
    request = Request(duration, 10, CHANNELS, **options)
    samples = samples_in(lines_of(io.BytesIO(data)), request, warnings.append)
    return np.array(list(in_bins(samples, request, warnings.append))), warnings


def test_a_stream_is_binned_as_its_file_is_read(tmp_path):
    generator = np.random.default_rng(0)
    times = 50 + np.cumsum(
        generator.choice([0.5, 1, 3, 25, 90], 150, p=[0.3, 0.4, 0.24, 0.04, 0.02])
    )
    rows = np.column_stack([times, generator.normal((140, 3), (60, 3), (150, 2))])
    text = "t,hr,speed\n" + "".join(f"{t},{hr:.0f},{speed:.2f}\n" for t, hr, speed in rows)
    (tmp_path / "run.csv").write_text(text)
    bins, warnings = binned(text, duration=295)
    assert_allclose(bins, jaxcp.read(tmp_path / "run.csv", duration=295).values[0])
    assert sum("impossible" in warning for warning in warnings) == len(CHANNELS)
    assert not any("skipped" in warning for warning in warnings)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", ";").replace(".5", ".500"),
        PLAIN.replace(",", ";").replace(".5", ",500"),
        PLAIN.replace(",", "\t") + "\n# the end\n",
        "Speed (km/h),Pulse,Time,note\n9,100,23:59:55,a\n12.6,110,00:00:00,b\nNA,120,0:00:05,c\n",
        "date,hr,pace (min/km)\n2024-03-01T07:00:00Z,105,5:33.33333\n2024-03-01T07:00:10Z,120,",
        '{"t": 0, "hr": 105, "speed": 3, "more": [1]},\n{"t": 10, "hr": 120, "speed": null}',
    ],
)
def test_spellings(text):
    bins, warnings = binned(text)
    assert_allclose(bins, PLAIN_BINS)
    assert warnings == []


def test_options_name_columns_and_units():
    options = {"columns": {"time": "wann", "speed": "v"}, "units": {"speed": "km/h"}}
    bins, warnings = binned("wann,v\n0,10.8\n", **options)
    assert_allclose(bins, [[np.nan, 3]])
    assert warnings == ["the header has no heart_rate: it is all missing"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("6,high,3", "'high' is not a number"),
        ("6,140", "2 cells, but the header has 3"),
        ("6,140,3,5", "4 cells"),
        ('6,"140,3', "not valid CSV"),
        (",140,3", "no time"),
        ("soon,140,3", "not a time"),
        ("inf,140,3", "too large"),
        ("-20,140,3", "a bin that has passed"),
        ("6000,140,3", "far ahead"),
        ('{"t": 6, "hr": 14', "not valid JSON"),
        ('{"t": 6, "speed": true}', "'True' is not a number"),
        ('{"t": 6, "cadence": 80}', "no heart_rate or speed"),
        pytest.param("6" * 200_000 + ",140,3", "1 cell", id="endless"),
        pytest.param('{"t":' + "[" * 50_000, "not valid JSON", id="deep"),
    ],
)
def test_a_malformed_line_is_reported_and_skipped(line, cause):
    bins, (warning,) = binned(PLAIN.replace("\n10,", f"\n{line}\n10,"))
    assert_allclose(bins, PLAIN_BINS)
    assert warning.startswith("skipped line 4: ")
    assert cause in warning


def test_samples_need_a_header():
    bins, (warning,) = binned("0,100,2.5\n")
    assert not bins.size
    assert "a header such as t,heart_rate,speed" in warning


def test_samples_without_times_are_one_a_second():
    bins, (warning,) = binned("\n".join(json.dumps({"hr": 100 + n}) for n in range(12)))
    assert_allclose(bins[:, 0], [104.5, 110.5])
    assert "one a second" in warning


def test_a_bin_is_given_as_soon_as_it_is_complete_and_the_end_is_final():
    lines = iter(["t,hr,speed", "0,100,3", "10,110,3", "20,120,3", "unread"])
    request = Request(20, 10, CHANNELS)
    bins = in_bins(samples_in(lines, request, pytest.fail), request, pytest.fail)
    assert next(bins)[0] == 100
    assert lines.__length_hint__() == 2
    assert [values[0] for values in bins] == [110]
    assert list(lines) == ["unread"]


def test_a_stream_with_a_period_starts_on_the_local_clock():
    lines = ["timestamp,Power (kW)", "2024-03-14T08:00+01:00,5000", "2024-03-14T16:00+01:00,6000"]
    request, warnings = Request(86_400, 28_800, ["power_kw"], period="day"), []
    bins = list(in_bins(samples_in(lines, request, warnings.append), request, warnings.append))
    assert_allclose(bins, [[np.nan], [5000], [6000]])
    assert warnings == []
