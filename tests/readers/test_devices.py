"""Real files, where the public test data is checked out beside the repository."""

import csv
from datetime import datetime
from pathlib import Path

import fitdecode
import numpy as np
import pytest

import jaxcp
from tests.readers.files import series

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
DEVICES = DATA / "devices"
pytestmark = pytest.mark.skipif(not DEVICES.is_dir(), reason="../shared/data is absent")


def manifest():
    if not DEVICES.is_dir():
        return []
    lines = (DEVICES / "MANIFEST.tsv").read_text(encoding="utf-8").splitlines()
    return [pytest.param(row, id=row["file"]) for row in csv.DictReader(lines, delimiter="\t")]


def mean(activities, channel):
    return np.nanmean(series(activities, channel))


def plain_mean(path, field, session=0):
    """A field's mean over a FIT session's first 600 s, with each second counted once."""
    with fitdecode.FitReader(path, processor=None) as reader:
        messages = [frame for frame in reader if isinstance(frame, fitdecode.FitDataMessage)]
    start = [m.get_value("start_time") for m in messages if m.name == "session"][session]
    records = {m.get_value("timestamp"): m for m in messages if m.name == "record"}
    first = min(time for time in records if time >= start)
    window = (records[time] for time in range(first, first + 600) if time in records)
    values = [record.get_value(field, fallback=None) for record in window]
    return np.mean([value for value in values if value is not None])


@pytest.mark.parametrize("facts", manifest())
def test_each_file_gives_its_facts(facts):
    path = DEVICES / facts["file"]
    if not facts["n_records_600"]:
        reason = "index of a Strava export" if "index only" in facts["peculiar"] else "workout file"
        with pytest.raises(jaxcp.InputError, match=reason):
            jaxcp.read(path, sport="any")
        return
    result = jaxcp.read(path, step=1, sport="any")

    start = facts["start_utc"]
    assert result.starts[0] == (datetime.fromisoformat(start) if start else None)

    merged = facts["cross_check"].partition("merged by the SDK")[2].partition("mean_hr_600=")[2]
    if heart_rate := merged or facts["mean_hr_600"]:
        assert mean(result, "heart_rate") == pytest.approx(float(heart_rate), abs=1)
    else:
        assert "heart_rate" not in result.channels

    sources = ("mean_speed_600", "speed_from_distance_600", "speed_from_gps_600")
    speeds = [float(facts[source]) for source in sources if float(facts[source] or 0)]
    if "pool swim" in facts["peculiar"]:
        # Two of its 17 speeds are repeated records, which the manifest counts twice.
        assert mean(result, "speed") == pytest.approx(plain_mean(path, "speed"))
    elif speeds:
        assert mean(result, "speed") == pytest.approx(speeds[0], rel=0.1)


def test_the_run_is_taken_from_a_triathlon():
    path = DEVICES / "garmin_fr920xt_triathlon_chained.fit"
    result = jaxcp.read(path, step=1)
    assert result.ids == ("garmin_fr920xt_triathlon_chained.fit#5",)
    assert len(result.skipped) == 4
    for channel in ("heart_rate", "speed"):
        assert mean(result, channel) == pytest.approx(plain_mean(path, channel, session=-1))


def test_a_year_of_hourly_counts_by_day():
    path = DATA / "labelled" / "bridge_hourly.csv"
    result = jaxcp.read(path, period="day", duration="auto", step="auto")
    assert (result.values.shape, result.step, result.warnings) == ((335, 24, 3), 3600, ())
    assert (result.ids[0], result.ids[-1]) == ("2019-09-01", "2020-07-31")
    assert result.values[-1, -1].tolist() == [12, 7, 5]


def test_a_history_says_which_runs_were_indoors():
    assert jaxcp.read(DATA / "histories" / "dated_g.csv.gz").indoor.count(True) == 141


def test_the_folder_is_one_running_history():
    result = jaxcp.read(DEVICES)
    dated = [start for start in result.starts if start]
    assert dated == sorted(set(dated))
    twins = {name for name, reason in result.skipped if "same run" in reason}
    assert twins == {"garmin_fenix6_run_2.gpx", "strava_run.gpx"}
    assert not [name for name in result.ids if "bike" in name or "swim" in name or "ski" in name]
    assert "12866632127.fit.gz" in result.ids


@pytest.mark.parametrize(("name", "runs"), [("runner_a.csv", 82), ("runner_b.csv", 66)])
def test_histories(name, runs):
    result = jaxcp.read(DATA / "histories" / name)
    assert result.values.shape == (runs, 60, 2)
    assert result.ids == tuple(str(n + 1) for n in range(runs))
    assert np.nanmax(result.values[..., 1]) <= 12.5
    assert any("impossible speed" in warning for warning in result.warnings)
