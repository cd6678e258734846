"""Which sport an activity is, and whether it was indoors."""

from datetime import timedelta

import pytest

import jaxcp
from jaxcp.readers.sports import sport_name
from tests.readers import files
from tests.readers.files import ENUM, START, fit_field, gpx, read, samples, tcx, write


def moving(speed, day, hr=130):
    rows = [{"t": t, "hr": hr} | ({"speed": speed} if speed else {}) for t in range(40)]
    return rows, START + timedelta(days=day)


def fit_numbered(rows, start, sport, kind=0):
    session = 18, [fit_field(5, ENUM, sport), fit_field(6, ENUM, kind)]
    return files.fit_file(*files.fit_records(rows, start=start), session)


VAGUE = {
    "TCX Other": lambda rows, start: tcx(rows, start=start, sport="Other"),
    "FIT generic": lambda rows, start: fit_numbered(rows, start, 0),
    "FIT all": lambda rows, start: fit_numbered(rows, start, 254),
}


@pytest.mark.parametrize("encode", VAGUE.values(), ids=VAGUE)
def test_a_vague_sport_is_kept_only_if_it_is_like_the_runs(tmp_path, encode):
    for day, speed in enumerate([2.8, 3.0, 3.2]):
        write(tmp_path, f"run{day}.fit", fit_numbered(*moving(speed, day), 1))
    others = {"jog": (2.6, 3), "walk": (1.3, 4), "ride": (6, 5), "gym": (0, 6), "tram": (3, 7, 70)}
    for name, facts in others.items():
        write(tmp_path, f"{name}.fit", encode(*moving(*facts)))
    for channels in (None, ["heart_rate"]):
        result = jaxcp.read(tmp_path, channels=channels)
        assert result.ids == ("run0.fit", "run1.fit", "run2.fit", "jog.fit")
        assert result.warnings == (
            "jog.fit: its sport is not stated; kept, as it could be running",
        )
        assert len(result.skipped) == 4
    assert "speed of 1.3 m/s is unlike running" in dict(result.skipped)["walk.fit"]
    assert len(jaxcp.read(tmp_path, sport="any")) == 8


def test_with_no_known_run_a_vague_sport_needs_a_runners_speed(tmp_path):
    for day, speed in enumerate([1.3, 3, 8]):
        write(tmp_path, f"{speed}.tcx", VAGUE["TCX Other"](*moving(speed, day)))
    assert jaxcp.read(tmp_path).ids == ("3.tcx",)


def test_an_unknown_number_is_not_running(tmp_path):
    with pytest.raises(jaxcp.InputError, match="its sport is FIT sport 186, not running"):
        read(tmp_path, "a.fit", fit_numbered(*moving(3, 0), 186))


def test_words_for_running():
    words = "løping Běh juoksu Polkujuoksu futás Koşu alergare Τρέξιμο бягане ריצה วิ่ง Loopband"
    assert {sport_name(word) for word in [*words.split(), "Chạy bộ"]} == {"running"}
    for word in ("Běh na lyžích", "sífutás", "Treadmill walking", "wheelchair_push_run", "Tekken"):
        assert sport_name(word) != "running"


def test_indoors_is_kept_where_a_file_says(tmp_path):
    write(tmp_path, "1.fit", fit_numbered(*moving(3, 0), 1, kind=1))
    write(tmp_path, "2.fit", fit_numbered(*moving(3, 1), 1, kind=3))
    write(tmp_path, "3.fit", fit_numbered(*moving(3, 2), 1))
    write(tmp_path, "4.gpx", gpx(samples(), sport="VirtualRun", start=moving(3, 3)[1]))
    write(tmp_path, "5.csv", "run,t,sport,hr\n1,0,indoor_running,120\n2,0,running,130\n")
    assert jaxcp.read(tmp_path).indoor == (True, False, None, True, True, None)
    assert jaxcp.read(tmp_path / "3.fit").indoor == ()


def test_the_poorer_copy_of_a_run_may_be_the_one_that_says_indoors(tmp_path):
    write(tmp_path, "a.tcx", tcx(samples()))
    write(tmp_path, "b.gpx", gpx(samples(), sport="treadmill_running"))
    result = jaxcp.read(tmp_path)
    assert (result.ids, result.indoor) == (("a.tcx",), (True,))
