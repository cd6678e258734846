import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxcp import InputError
from tests.readers import files
from tests.readers.files import DECLARATION, START, gpx, read, samples, series, tcx

ROWS = samples(keys=("hr", "lat", "lon"))
HEART_RATES = 100 + np.arange(40)
both_formats = pytest.mark.parametrize("encode", [tcx, gpx])


@both_formats
@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda text: " " * 10 + text, id="leading spaces"),
        pytest.param(lambda text: text.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(lambda text: text.encode("utf-16"), id="UTF-16"),
        pytest.param(lambda text: re.sub(r"<(/?)(\w+[ >])", r"<\1ns9:\2", text), id="prefixed"),
        pytest.param(lambda text: text.replace("urn:", "urn:unusual:"), id="other namespace"),
        pytest.param(lambda text: re.sub(r' xmlns\S*="[^"]*"', "", text), id="no namespace"),
        pytest.param(lambda text: text.replace("Z<", ".000+00:00<"), id="offset"),
        pytest.param(lambda text: text + "\0\0", id="padding"),
    ],
)
def test_spellings_of_one_file(tmp_path, encode, change):
    result = read(tmp_path, "a.xml", change(encode(ROWS)))
    assert result.starts == (START,)
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert result.warnings == ()


@both_formats
def test_points_with_no_position(tmp_path, encode):
    result = read(tmp_path, "a.xml", encode(samples(10, keys=["hr"]) + ROWS[10:]))
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert_allclose(series(result, "speed"), [np.nan] * 11 + [3] * 29)


@both_formats
def test_a_new_segment_is_a_pause(tmp_path, encode):
    speed = series(read(tmp_path, "a.xml", encode(ROWS[:10], ROWS[12:])), "speed")
    assert_array_equal(np.flatnonzero(np.isnan(speed)), [0, 10, 11, 12])


def test_a_new_lap_is_not_a_pause(tmp_path):
    text = tcx(ROWS[:10], ROWS[10:]).replace("</Track><Track>", "</Track></Lap><Lap><Track>")
    assert_allclose(series(read(tmp_path, "a.tcx", text), "speed")[1:], 3)


@both_formats
def test_an_entry_with_no_samples(tmp_path, encode):
    with pytest.raises(InputError, match=r"a\.xml: it has no recorded samples"):
        read(tmp_path, "a.xml", encode([]))


def test_a_planned_route(tmp_path):
    with pytest.raises(InputError, match="no times"):
        read(tmp_path, "a.gpx", re.sub("<time>.*?</time>", "", gpx(ROWS)))


def test_several_activities_in_one_file(tmp_path):
    ride = files.tcx_activity(samples(400), sport="Biking")
    run = files.tcx_activity(samples(first=420))
    result = read(tmp_path, "a.tcx", files.tcx_file(ride, run, files.tcx_activity([])))
    assert result.ids == ("a.tcx#2",)
    assert_array_equal(series(result, "heart_rate"), HEART_RATES)
    assert dict(result.skipped) == {
        "a.tcx#1": "its sport is cycling, not running",
        "a.tcx#3": "it has no samples",
    }


@both_formats
@pytest.mark.parametrize("count", [40, 1000])
def test_a_truncated_file(tmp_path, encode, count):
    result = read(tmp_path, "a.xml", encode(samples(count))[:-150])
    assert_array_equal(series(result, "heart_rate")[:35], HEART_RATES[:35])
    assert "cut short" in result.warnings[0]


@both_formats
def test_parsing_stops_at_the_window(tmp_path, encode):
    late = files.stamp(900)
    text = encode(samples(1000)).replace(late, f"<<{late}")
    assert read(tmp_path, "a.xml", text).warnings == ()
    assert "damaged at line 902" in read(tmp_path, "a.xml", text, duration=1000).warnings[0]


def test_an_unreadable_value_is_counted(tmp_path):
    result = read(tmp_path, "a.tcx", tcx(ROWS).replace(">105<", ">high<"))
    assert np.isnan(series(result, "heart_rate")[5])
    assert result.warnings == ("a.tcx: left out 1 unreadable time or value",)


@pytest.mark.parametrize("entity", ['"123"', 'SYSTEM "other.txt"'])
def test_entities_are_not_expanded(tmp_path, entity):
    text = gpx(ROWS).replace(DECLARATION, f"<!DOCTYPE gpx [<!ENTITY x {entity}>]>")
    with pytest.raises(InputError, match="entities"):
        read(tmp_path, "a.gpx", text.replace(">105<", ">&x;<"))


@pytest.mark.parametrize(
    ("text", "reason"), [("<gpx>" + "<a>" * 100, "nested deeper"), ("<html/>", "not TCX or GPX")]
)
def test_other_xml(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        read(tmp_path, "a.gpx", text)


@pytest.mark.parametrize(
    "spelling",
    [r"<bpm>\1</bpm>", r"<x:Pulse>\1</x:Pulse>", r"<hr><value>\1</value></hr>", r'<hr bpm="\1"/>'],
)
def test_heart_rate_in_other_extensions(tmp_path, spelling):
    text = re.sub(r"<g:hr>(\d+)</g:hr>", spelling, gpx(ROWS))
    assert_array_equal(series(read(tmp_path, "a.gpx", text), "heart_rate"), HEART_RATES)


@pytest.mark.parametrize("before", ["<trk>", "</gpx>"])
def test_heart_rate_in_a_list_beside_the_track(tmp_path, before):
    beats = "".join(f'<x:heartRate time="{files.stamp(r["t"])}" bpm="{r["hr"]}"/>' for r in ROWS)
    text = gpx(samples(500, keys=("lat", "lon")))
    text = text.replace(before, f"<extensions>{beats}</extensions>{before}")
    assert_array_equal(series(read(tmp_path, "a.gpx", text), "heart_rate"), HEART_RATES)


@pytest.mark.parametrize(("plain", "running"), [(0, 85), (40, 85), (85, 0)])
def test_run_cadence_wins_unless_it_is_zero(tmp_path, plain, running):
    text = tcx([row | {"cadence": running} for row in ROWS])
    text = text.replace("</Trackpoint>", f"<Cadence>{plain}</Cadence></Trackpoint>")
    assert_array_equal(series(read(tmp_path, "a.tcx", text), "cadence"), 85)
