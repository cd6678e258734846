"""Many files together: order, twins, sports, channels and ids."""

from datetime import timedelta

import numpy as np
import pytest

import jaxcp
from jaxcp.readers.identity import Run, same_run
from jaxcp.readers.notices import by_cause
from jaxcp.readers.sports import sport_name
from tests.readers.files import START, csv, fit, gpx, polar_csv, samples, series, tcx, write

ROWS = samples(keys=("hr", "speed", "lat", "lon"))


def day(number):
    return START + timedelta(days=number)


def test_order_is_by_start_and_a_bad_file_stops_nothing(tmp_path):
    write(tmp_path, "a.fit", fit(ROWS, start=day(2)))
    write(tmp_path, "deep/er/b.tcx", tcx(ROWS, start=day(1)))
    write(tmp_path, "c.gpx", gpx(ROWS, start=day(3)))
    write(tmp_path, "undated.csv", csv(ROWS))
    write(tmp_path, "bad.fit", bytes(100))
    write(tmp_path, "photo.jpg", b"\xff\xd8")
    result = jaxcp.read(tmp_path)
    assert result.ids == ("b.tcx", "a.fit", "c.gpx", "undated.csv")
    assert result.starts == (day(1), day(2), day(3), None)
    assert {skipped.id for skipped in result.skipped} == {"bad.fit", "photo.jpg"}
    assert result.warnings == ("activities with no date are placed last: 1",)


def test_the_same_run_counts_once_and_the_richest_file_wins(tmp_path):
    write(tmp_path, "a.gpx", gpx(ROWS[5:]))
    write(tmp_path, "b.fit", fit(samples(keys=("hr", "speed", "power"))))
    write(tmp_path, "c.csv", polar_csv(ROWS, time="09:30:00"))  # local time
    result = jaxcp.read(tmp_path, step=1)
    assert result.ids == ("b.fit",)
    assert dict(result.skipped) == dict.fromkeys(["a.gpx", "c.csv"], "it is the same run as b.fit")


def test_same_run():
    rising, falling = {"heart_rate": np.arange(60.0)}, {"heart_rate": np.arange(60.0)[::-1]}
    local, midnight = START.replace(hour=9, tzinfo=None), START.replace(hour=0, minute=0)
    cases = [
        (Run("a", START, rising), Run("b", START + timedelta(seconds=90), falling), True),
        (Run("a", START, rising), Run("b", START + timedelta(hours=2), rising), False),
        (Run("a", START, rising), Run("b", local, rising), True),
        (Run("a", START, rising), Run("b", local, falling), False),
        (Run("a", midnight, rising), Run("b", midnight, falling), False),
        (Run("a.csv", None, rising), Run("a.xlsx", None, rising), True),
        (Run("a.csv", None, rising), Run("a.xlsx", None, falling), False),
        (Run("a.csv", None, rising), Run("b.csv", None, rising), False),
    ]
    for a, b, expected in cases:
        assert same_run(a, b, step=10) == same_run(b, a, step=10) == expected


def test_sports(tmp_path):
    write(tmp_path, "run.fit", fit(ROWS))
    write(tmp_path, "ride.fit", fit(ROWS, sport="cycling", start=day(1)))
    write(tmp_path, "ride.gpx", gpx(ROWS, sport="", start=day(1)))
    write(tmp_path, "unstated.tcx", tcx(ROWS, sport="Other", start=day(2)))
    assert jaxcp.read(tmp_path).ids == ("run.fit", "unstated.tcx")
    assert jaxcp.read(tmp_path, sport="Biking").ids == ("ride.fit", "unstated.tcx")
    assert jaxcp.read(tmp_path, sport="any").ids == ("run.fit", "ride.fit", "unstated.tcx")


@pytest.mark.parametrize(
    ("sport", "labels"),
    [
        ("running", ["Run", "TRAIL_RUNNING", "VirtualRun", "Lauf", "Course à pied", "9"]),
        ("cycling", ["Ride", "Biking", "E-Bike Ride", "Radfahrt"]),
        ("cross_country_skiing", ["Skilanglauf", "Nordic Ski"]),
        ("yoga", ["Yoga"]),
        (None, ["Other", "generic", "", None]),
    ],
)
def test_sport_names(sport, labels):
    assert {sport_name(label) for label in labels} == {sport}


def test_choosing_channels(tmp_path):
    write(tmp_path, "1.csv", csv(samples(keys=["hr", "cadence"])))
    write(tmp_path, "2.csv", csv(samples(keys=["speed"])))
    write(tmp_path, "3.csv", csv(samples(keys=["cadence"])))
    result = jaxcp.read(tmp_path, channels=("speed", "heart_rate", "power"), duration=40)
    assert result.channels == ("speed", "heart_rate", "power")
    assert np.isnan(result.values).all(axis=1).tolist() == [[1, 0, 1], [0, 1, 1]]
    assert series(result, "speed", 1).tolist() == [3] * 4
    assert result.skipped[0].reason.startswith("it has no speed or heart_rate or power")
    assert result.warnings == ("no activity has power: it is all missing",)
    with pytest.raises(jaxcp.InputError, match="it has no power"):
        jaxcp.read(tmp_path, channels=["power"])


def test_ids_are_unique(tmp_path):
    paths = [write(tmp_path, f"{n}/run.fit", fit(ROWS, start=day(n))) for n in (1, 2)]
    paths += [write(tmp_path, f"{n}.csv", f"activity,t,hr\n1,0,{n}\n") for n in (99, 100)]
    endings = [name.removeprefix(f"{tmp_path.as_posix()}/") for name in jaxcp.read(paths).ids]
    assert endings == ["1/run.fit", "2/run.fit", "99.csv:1", "100.csv:1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0}, "step must be a positive"),
        ({"duration": float("nan")}, "duration must be a positive"),
        ({"step": 1e-9}, "limit of 1,000,000 bins"),
        ({"channels": ["hr", "heart_rate"]}, "different names"),
        ({"units": {"speed": "knots"}}, "not a unit of speed"),
        ({"columns": {"time": "Zeit"}}, "no column 'Zeit'"),
        ({"date_order": "dym"}, "date_order must be one of"),
        ({"encoding": "klingon"}, "unknown"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(jaxcp.InputError, match=message):
        jaxcp.read(write(tmp_path, "a.csv", csv(ROWS)), **options)


def test_bad_paths(tmp_path):
    for path, message in [(tmp_path / "no.fit", r"no\.fit: "), (tmp_path, "empty"), (7, "a path")]:
        with pytest.raises(jaxcp.InputError, match=message):
            jaxcp.read(path)


def test_copies_of_a_ride_are_not_called_runs_and_share_one_line(tmp_path):
    for number, name in enumerate("abc"):
        ride = fit(ROWS, sport="cycling", start=START + timedelta(days=number))
        write(tmp_path, f"{name}.fit", ride)
        write(tmp_path, f"{name}_copy.fit", ride)
    lines = by_cause(jaxcp.read(tmp_path, sport="cycling"))
    assert lines == ["left out 3 like a_copy.fit: it is the same activity as a.fit"]
