"""The commands and the report under `Runner`, in one file because they share compiled code."""

import dataclasses
import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcp
from jaxcp import report
from jaxcp.analysis.profile import analysed, recipe_of
from jaxcp.analysis.summary import summarise
from jaxcp.presets.athlete import demo_athlete
from jaxcp.storage.profile import read_profile, write_profile
from tests.cli.commands import jaxcp_command, strict_json, write_table

VERSION1 = Path(__file__).parents[1] / "storage" / "version1"
ATHLETE = demo_athlete()
RUNS = ATHLETE.values
MARKUP = "<script>[red]$\\frac{$\x1b[2J\u8d70\udcff"


def probabilities(findings):
    return [run["probability"] for run in findings["activities"]]


@pytest.fixture
def profile(tmp_path):
    """The demo athlete's first 36 runs, as version 1 stored them."""
    return Path(shutil.copy(VERSION1 / "profile.jaxcp", tmp_path))


@pytest.fixture(scope="module")
def detection():
    return jaxcp.detect(jaxcp.load(VERSION1 / "runner.npz"), RUNS[:37], hazard=0.02, particles=32)


def test_the_demo_finds_the_truth_and_writes_its_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, _ = jaxcp_command("demo")
    assert status == 0
    assert re.search(r"23 +heart rate \+12 bpm +heart rate \+1\d bpm", out)
    assert re.search(r"34 +one-off +one-off", out)
    page = (tmp_path / "jaxcp-demo.html").read_text(encoding="utf-8")
    assert out.count("not a medical device") == page.count("not a medical device") == 1
    assert "bpm lower at the same speed" in page
    sources = re.findall(r'(?:src|srcset|href)="([^"]*)"', page)
    assert len(sources) >= 8
    assert all(source.startswith("data:") for source in sources)


def test_detect_places_and_sizes_each_change_as_a_grown_profile_does(profile, tmp_path):
    (tmp_path / "empty.fit").touch()
    paths = tmp_path / "empty.fit", write_table(tmp_path / "runs.csv", RUNS)
    found = jaxcp_command("detect", *paths, "--json").json()
    jaxcp_command("add", profile, *paths, "--particles", "auto")
    assert jaxcp_command("status", profile, "--json").json() == found
    assert found["changepoints"] == ["23", "43"]
    assert "34" in found["one_offs"]
    assert [item["id"] for item in found["skipped"]] == ["empty.fit"]
    assert (found["hazard"], found["too_short"]) == (0.02, False)
    for change, truth in zip(found["changes"], ATHLETE.shifts, strict=True):
        heart = change["shifts"][0]
        assert change["probability"] > 0.95
        assert heart["at_same_speed"]
        assert heart["lower"] < truth < heart["upper"] < heart["lower"] + 6
    runs = found["activities"]
    assert [run["segment"] for run in runs] == [0] * 22 + [1] * 20 + [2] * 18
    assert [run["recent_change"] is None for run in runs] == [True] * 7 + [False] * 53
    assert found["recent_change"] == runs[-1]["recent_change"]


def test_the_demo_s_json_has_the_truth(monkeypatch):
    monkeypatch.setattr("jaxcp.cli.results.write_report", lambda *_: None)
    truth = jaxcp_command("demo", "--json").json()["truth"]
    assert truth == {"changepoints": ["23", "43"], "one_offs": ["34"]}


def test_analyse_gives_what_detect_prints_however_the_runs_come(tmp_path):
    with_cadence = np.concatenate([np.full((60, 60, 1), 85.0), RUNS[..., ::-1]], axis=-1)
    path = write_table(tmp_path / "a.csv", with_cadence, channels=["cadence", "speed", "hr"])
    printed, analysis = jaxcp_command("detect", path, "--json").json(), jaxcp.analyse(path)
    assert analysis.findings == printed
    assert analysis.detection.probability.tolist() == probabilities(printed)
    assert analysis.changepoints.tolist() == list(ATHLETE.changepoints)

    assert jaxcp.analyse(jaxcp.read(path)).findings == printed
    copy = dataclasses.replace(analysis.activities, values=analysis.activities.values.copy())
    assert jaxcp.analyse(copy, analysis.model, fit=False).findings == printed
    array = jaxcp.analyse(copy.values, "runner")
    assert probabilities(array.findings) == probabilities(printed)
    assert (array.activities.step, array.activities.channels) == (10, ("heart_rate", "speed"))

    copy.values[50:, :, 0] += 20
    raised = jaxcp.analyse(copy, analysis.model, fit=False)
    assert raised.changepoints.tolist() == [22, 42, 50]
    assert (raised.hazard, raised.findings["parameters"]) == (0.02, printed["parameters"])


def changes_in(values, model):
    ids = tuple(map(str, range(len(values))))
    history = jaxcp.Activities(values, ids, model.channels, (None,) * len(ids), 10.0, 600.0)
    return summarise(jaxcp.detect(model, values, hazard=0.02), history).changes


def test_a_faster_pace_is_not_counted_as_a_higher_heart_rate(detection):
    faster = RUNS[:40].copy()
    faster[22:] += np.array([[[18 * 0.5, 0.5]]])
    heart, speed = changes_in(faster, detection.model)[0].shifts
    assert heart.lower < ATHLETE.shifts[0] < heart.upper < 18
    assert speed.size > 0.3


def test_heart_rate_alone_is_enough(tmp_path):
    path = write_table(tmp_path / "a.csv", RUNS[..., :1], channels=["heart_rate"])
    changes = jaxcp_command("detect", path, "--json").json()["changes"]
    assert [[(s["channel"], s["at_same_speed"]) for s in c["shifts"]] for c in changes] == [
        [("heart_rate", False)]
    ] * 2


def test_markup_in_an_id_stays_text(profile, tmp_path):
    ids = [f"{n:02d}{MARKUP}" for n in range(36)]
    stored, page = read_profile(profile), tmp_path / "a.html"
    renamed = dataclasses.replace(stored.activities, ids=tuple(ids))
    write_profile(profile, analysed(renamed, "running", recipe_of(stored), stored)[0])
    status, out, _ = jaxcp_command("status", profile, "--report", page)
    shown = "22" + MARKUP.replace("\x1b", "\\x1b").replace("\udcff", "\\udcff")
    assert status == 0
    assert f"began at run {shown}" in out
    assert "\x1b" not in out
    assert "<script" not in page.read_text(encoding="utf-8")
    assert f"began at run {shown}" in html.unescape(page.read_text(encoding="utf-8"))


def test_a_version_1_profile_opens_and_grows(profile, tmp_path, detection):
    before = jaxcp_command("status", profile, "--json").json()
    assert before["changepoints"] == ["23"]
    assert_array_equal(read_profile(profile).activities.values, RUNS[:36])
    run = write_table(tmp_path / "a.csv", RUNS[36:37], [37])
    assert jaxcp_command("add", profile, run).out.startswith("Added 1 run: 37\n")
    after = jaxcp_command("status", profile, "--json").json()
    assert after["parameters"]["slope"] == pytest.approx(before["parameters"]["slope"], rel=1e-12)
    # Version 1 filled gaps and scaled the segment with the noise, so its probabilities differ.
    assert [after[key] for key in ("changepoints", "one_offs")] == [["23"], before["one_offs"]]
    assert_allclose(probabilities(after), detection.probability, atol=1e-8)

    stored = profile.read_bytes()
    assert jaxcp_command("add", profile, run).out.startswith("Already had 1 run: 37\n")
    assert profile.read_bytes() == stored


def test_a_version_1_runner_has_the_parameters_that_were_saved(profile, detection):
    saved = jaxcp_command("status", profile, "--json").json()["parameters"]
    assert detection.model.step == 10
    assert detection.model.parameters().keys() == saved.keys()
    for name, value in detection.model.parameters().items():
        assert_allclose(value, saved[name], rtol=1e-12)


def test_status_raises_the_alert_soon_after_a_change(profile, tmp_path):
    assert "Probably no lasting change" in jaxcp_command("status", profile).out
    jaxcp_command("add", profile, write_table(tmp_path / "a.csv", RUNS[:44]))
    assert "probably changed in the last 7 runs" in jaxcp_command("status", profile).out


def test_status_needs_neither_jax_nor_matplotlib(profile):
    script = (
        "import sys; from jaxcp.cli.main import main, build_parser\n"
        "build_parser()\n"
        "assert not {'numpy', 'rich', 'pydantic'} & set(sys.modules)\n"
        "assert main(['status', sys.argv[1]]) == 0\n"
        "import jaxcp; assert jaxcp.Profile(sys.argv[1]).findings['changepoints'] == ['23']\n"
        "assert not {'jax', 'matplotlib'} & set(sys.modules)\n"
    )
    assert subprocess.run([sys.executable, "-c", script, profile], check=False).returncode == 0


def test_watch_ends_where_detect_does(profile, tmp_path, detection):
    path = write_table(tmp_path / "a.csv", RUNS[36:37], [37])
    replayed = jaxcp_command("watch", profile, "--replay", path, "--json")
    lines = [strict_json(line) for line in replayed.out.splitlines()]
    assert [line["t"] for line in lines] == list(range(0, 600, 10))
    assert lines[-1]["probability"] == pytest.approx(detection.probability[-1], rel=1e-6)
    inside = [x["lower"]["speed"] < x["values"]["speed"] < x["upper"]["speed"] for x in lines]
    assert np.mean(inside) > 0.8

    garbled = path.read_text().replace("\n37,50,", "\n37,oops\n37,50,")
    streamed = jaxcp_command("watch", profile, "--json", stdin=garbled)
    assert streamed.out == replayed.out
    assert streamed.err == "warning: skipped line 7: it has 2 cells, but the header has 4\n"


def test_a_stored_run_is_replayed_against_those_before_it(profile, tmp_path, detection):
    path = write_table(tmp_path / "a.csv", RUNS[22:23])
    last = jaxcp_command("watch", profile, "--replay", path, "--json").out.splitlines()[-1]
    assert strict_json(last)["probability"] == pytest.approx(detection.probability[22], rel=1e-6)


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_watch_shows_values_beside_their_bands(profile, monkeypatch, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    status, out, _ = jaxcp_command("watch", profile, stdin='{"t": 0, "hr": 111, "speed": 99}')
    assert status == 0
    assert re.search(r"heart rate.* 111 .*\d+ to \d+", out)
    assert re.search(r"speed.* - .* to ", out)
    assert ("of 10:00" in out) == (terminal == "1")


def test_watch_refuses_a_stream_with_no_sample(profile):
    status, out, err = jaxcp_command("watch", profile, "--json", stdin="hello\n")
    assert (status, out) == (2, "")
    assert err.endswith("error: stdin: it had no sample that could be read\n")


def test_the_plots_draw_the_detection(detection):
    runs = RUNS[:37]
    heart = report.plot_runs(detection, runs).axes[0].lines
    assert len(heart) == 37
    assert heart[0].get_color() == heart[21].get_color() != heart[22].get_color()
    assert_array_equal(heart[-1].get_ydata(), runs[33, :, 0])
    alert = report.plot_probabilities(detection, runs).axes[0].lines[0]
    assert_array_equal(alert.get_ydata(), detection.recent_change(within=7)[7:])
    curve = report.plot_segments(detection, runs).axes[1].lines[1]
    assert_array_equal(curve.get_ydata(), detection.segments()[1].mean[:, 1])
    path = report.plot_latest(detection, runs).axes[-1].lines[0].get_ydata()
    assert path[-1] == pytest.approx(detection.probability[-1], rel=1e-6)
    with pytest.raises(jaxcp.InputError, match=r"shape \(37, 60, 2\), not \(60, 60, 2\)"):
        report.plot_runs(detection, RUNS)


@pytest.mark.parametrize("plot", [report.plot_runs, report.plot_segments, report.plot_latest])
def test_the_plots_name_the_channels_however_the_runs_come(detection, plot):
    runs = RUNS[:37].copy()
    runs[-1, 50:] = np.nan
    ragged = [*runs[:-1], runs[-1, :50]]
    wider = jaxcp.Activities(
        np.concatenate([runs[..., ::-1], runs[..., :1] / 2], axis=-1),
        tuple(map(str, range(37))),
        ("speed", "heart_rate", "cadence"),
        (None,) * 37,
        10.0,
        600.0,
    )
    expected, *others = (plot(detection, given).axes for given in (runs, ragged, wider))
    assert [axes.get_ylabel() for axes in expected[:2]] == ["heart rate (bpm)", "speed (m/s)"]
    for panels in others:
        for axes, same in zip(panels, expected, strict=True):
            assert axes.get_ylabel() == same.get_ylabel()
            for line, twin in zip(axes.lines, same.lines, strict=True):
                assert_array_equal(line.get_xydata(), twin.get_xydata())


def test_a_page_from_python_names_an_array_s_runs_by_index(detection, tmp_path):
    report.write_html(detection, RUNS[:37], tmp_path / "a.html")
    assert "began at run 22:" in (tmp_path / "a.html").read_text(encoding="utf-8")
