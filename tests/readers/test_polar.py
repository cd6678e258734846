import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcp
from tests.readers.files import START, polar, polar_csv, polar_series, read, samples, series, write


@pytest.mark.parametrize("lag", [0, 4827])
def test_speed_from_a_route_on_any_clock(tmp_path, lag):
    result = read(tmp_path, "a.json", polar(samples(keys=("hr", "lat", "lon")), route_lag=lag))
    assert result.starts == (START,)
    assert_allclose(series(result, "speed")[1:], 3)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('{"steps": 9000}', "not a Polar training session"),
        ('[{"steps": 9000}]', "not a Polar training session"),
        ('{"exercises": [{"sport": "RUNNING"}]}', "no samples"),
        ('{"exercises": [{"samples": {"samples": []}}]}', "no samples"),
        (polar(samples())[:-9], "not valid JSON"),
        (polar(samples()).replace(": 102", ': "high"'), r"samples\.heartRate\[2\]"),
        (polar(samples(), sport="ROAD_BIKING"), "its sport is cycling"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(tmp_path, text, reason):
    with pytest.raises(jaxcp.InputError, match=rf"a\.json: .*{reason}"):
        read(tmp_path, "a.json", text)


def test_the_summary_above_a_csv_gives_sport_and_start(tmp_path):
    write(tmp_path, "run.csv", polar_csv(samples(), day="01-02-2024"))
    write(tmp_path, "ride.csv", polar_csv(samples(), sport="CYCLING"))
    result = jaxcp.read(tmp_path)
    assert result.ids == ("run.csv",)
    assert result.starts == (START.replace(month=2, day=1, hour=8),)
    assert result.channels == ("heart_rate", "speed")
    assert result.skipped == (("ride.csv", "its sport is cycling, not running"),)
    assert result.warnings == ()


@pytest.mark.parametrize("gap", [float("nan"), "NaN", None])
def test_evenly_spaced_series(tmp_path, gap):
    text = polar_series(HEART_RATE=[gap, 120, 130], SPEED=[10.8, gap, 7.2], TEMPERATURE=[9])
    result = read(tmp_path, "a.json", text.replace(": 1000", ": 5000"), duration=15, step=5)
    assert (result.starts, result.warnings) == ((START,), ())
    assert_allclose(result.values, [[[np.nan, 3], [120, np.nan], [130, 2]]])


def test_speed_from_a_route_timed_from_the_start(tmp_path):
    session = json.loads(polar_series(HEART_RATE=[120] * 40))
    points = [
        {"elapsedMillis": 1000 * row["t"], "latitude": row["lat"], "longitude": row["lon"]}
        for row in samples(keys=("lat", "lon"))
    ]
    session["exercises"][0]["routes"] = {"route": {"wayPoints": points}}
    assert_allclose(series(read(tmp_path, "a.json", json.dumps(session)), "speed")[1:], 3)


def test_numbered_sports(tmp_path):
    for day, sport in enumerate(["1", 17, "2", "999"]):
        text = polar_series(sport=sport, HEART_RATE=[120, 121]).replace("-14T", f"-1{day}T")
        write(tmp_path, f"{sport}.json", text)
    result = jaxcp.read(tmp_path)
    assert (result.ids, result.indoor) == (("1.json", "17.json"), (None, True))
    assert dict(result.skipped)["999.json"] == "its sport is Polar sport 999, not running"
