"""Apple Health's export."""

from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcp
from jaxcp import InputError, limits
from tests.readers.files import (
    START,
    gpx,
    health_record,
    health_workout,
    health_xml,
    read,
    samples,
    series,
    write,
    zipped,
)

DAY = 86_400
ROUTE = samples(keys=("lat", "lon"))
BEATS = [health_record(day + t, 100 + t) for day in (0, DAY) for t in range(-5, 45)]
HEART_RATES = 100 + np.arange(40)
RUN = health_workout(0, route="route_1.gpx")


def export(log, name="export.xml"):
    files = {
        name: log,
        "export_cda.xml": "<ClinicalDocument/>",
        "workout-routes/route_1.gpx": gpx(ROUTE, sport=""),
        "workout-routes/route_2.gpx": gpx(ROUTE, sport="", start=START + timedelta(days=1)),
    }
    return {f"apple_health_export/{path}": content for path, content in files.items()}


@pytest.mark.parametrize("name", ["export.xml", "导出.xml"])
@pytest.mark.parametrize("is_zipped", [True, False])
def test_each_workout_has_its_heart_rate_and_its_route(tmp_path, name, is_zipped):
    ride = health_workout(DAY, kind="Cycling", route="route_2.gpx")
    members = export(health_xml(*reversed(BEATS), RUN, ride), name)
    for path, content in ({"export.zip": zipped(members)} if is_zipped else members).items():
        write(tmp_path, path, content)
    result = jaxcp.read(tmp_path, duration=50, step=1)
    assert (result.ids, result.starts, result.warnings) == (("route_1.gpx",), (START,), ())
    assert_array_equal(series(result, "heart_rate"), [*HEART_RATES, *[np.nan] * 10])
    assert_allclose(series(result, "speed")[1:40], 3)
    assert dict(result.skipped) == {
        "route_2.gpx": "its sport is cycling, not running",
        "export_cda.xml": "it is one of an Apple Health export's medical records",
    }


def test_an_indoor_run_that_two_apps_logged(tmp_path):
    run = health_workout(0, inside='<MetadataEntry key="HKIndoorWorkout" value="1"/>')
    speeds = [health_record(t, 10.8, "RunningSpeed", "km/hr") for t in range(40)]
    result = read(tmp_path, "export.xml", health_xml(*BEATS, *speeds, run, health_workout(1)))
    assert (result.ids, result.indoor) == (("2024-03-14 07:30",), (True,))
    assert_allclose(series(result, "speed"), 3)
    assert "same run" in result.skipped[0].reason


def test_the_faults_of_ios_16(tmp_path):
    run = health_workout(0, inside='<WorkoutStatistics startDate="a" startDate="b" note="\x0b"/>')
    result = read(tmp_path, "export.xml", health_xml(*BEATS, run, dtd="<!ATTLIST Eye\n<!ELEMENT"))
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert result.warnings == ()


def test_the_log_is_streamed_past_the_limit_on_a_file(tmp_path, monkeypatch):
    steps = [health_record(t, 1, "StepCount", "count") for t in range(9_000)]
    log = health_xml(*steps, *BEATS, RUN)
    monkeypatch.setattr(limits, "FILE_BYTES", limits.MIB)
    assert len(log) > limits.MIB
    result = read(tmp_path, "export.zip", zipped(export(log)))
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)


def test_what_is_damaged_absent_or_unclaimed_is_named(tmp_path):
    log = health_xml(*BEATS, health_record(3, "high"), health_workout(0, route="lost.gpx"))
    members = export(log[:-5])
    del members["apple_health_export/workout-routes/route_1.gpx"]
    result = read(tmp_path, "export.zip", zipped(members))
    assert result.ids == ("lost.gpx", "route_2.gpx")
    for words in (
        "cut short",
        "1 unreadable",
        "its route: it is absent",
        "2.gpx: its sport is not",
    ):
        assert sum(words in warning for warning in result.warnings) == 1


def test_entities_are_not_expanded(tmp_path):
    log = health_xml(health_record(0, "&x;"), RUN, dtd='<!ENTITY x "123">')
    with pytest.raises(InputError, match=r"export\.xml: .*undefined entity"):
        read(tmp_path, "export.xml", log)
