import pytest
from numpy.testing import assert_allclose

import jaxcp
from tests.readers.files import START, polar, polar_csv, read, samples, series, write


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
        ('{"exercises": [{"samples": {"samples": []}}]}', "not supported"),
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
