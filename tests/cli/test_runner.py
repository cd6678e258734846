"""The commands and the report for runs, in one file because they share compiled code."""

import dataclasses
import html
import re
import shutil
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from matplotlib.dates import date2num
from numpy.testing import assert_allclose, assert_array_equal

import jaxcp
from jaxcp import report
from jaxcp.analysis.effort import at_usual_effort
from jaxcp.analysis.profile import analysed, recipe_of
from jaxcp.cli import watch
from jaxcp.presets.athlete import demo_athlete
from jaxcp.storage.profile import read_profile, write_profile
from tests.cli.commands import jaxcp_command, strict_json, write_table

VERSION1 = Path(__file__).parents[1] / "storage" / "version1"
ATHLETE = demo_athlete()
RUNS, STARTS = ATHLETE.values, ATHLETE.starts
STEADY = demo_athlete(wanders=False).values
MARKUP = "<script>[red]$\\frac{$\x1b[2J\u8d70\udcff"


def probabilities(findings):
    return [run["probability"] for run in findings["activities"]]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """The demo athlete, with the columns of a watch that records more than is used."""
    values = np.concatenate([np.full((60, 60, 1), 85.0), RUNS[..., ::-1]], axis=-1)
    path = tmp_path_factory.mktemp("table") / "a.csv"
    return write_table(path, values, channels=["cadence", "speed", "hr"], starts=STARTS)


@pytest.fixture(scope="module")
def analysis(table):
    return jaxcp.analyse(table)


@pytest.fixture
def demo(analysis, tmp_path, monkeypatch):
    """The command, which is spared a second fit to the same runs."""

    def analyse(activities, progress):
        assert_array_equal(activities.values, analysis.activities.values)
        assert activities.starts == analysis.activities.starts
        return analysis

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxcp.api.analysis.analyse", analyse)
    return lambda *flags: jaxcp_command("demo", *flags)


@pytest.fixture(scope="module")
def refit(tmp_path_factory):
    """The version 1 profile, refitted on 59 steady runs with dates, and what that warned of."""
    folder = tmp_path_factory.mktemp("refit")
    path = shutil.copy(VERSION1 / "profile.jaxcp", folder)
    runs = write_table(folder / "a.csv", STEADY[:59], starts=STARTS)
    return path, jaxcp_command("add", path, runs, "--refit", "--particles", "auto").err


@pytest.fixture
def stored(refit):
    return refit[0]


@pytest.fixture
def profile(tmp_path):
    """The first 36 steady runs, as version 1 stored them."""
    return Path(shutil.copy(VERSION1 / "profile.jaxcp", tmp_path))


@pytest.fixture(scope="module")
def detection():
    model = jaxcp.load(VERSION1 / "runner.npz")
    return jaxcp.detect(model, STEADY[:37], hazard=0.02, particles=32)


def test_the_demo_finds_the_truth_and_writes_its_page(demo, tmp_path):
    status, out, _ = demo("--pace", "mi")
    assert status == 0
    assert re.search(rf"23 +{STARTS[22].date()} +heart rate \+12 bpm +heart rate \+\d+ bpm", out)
    assert re.search(rf"34 +{STARTS[33].date()} +one-off +one-off", out)
    page = (tmp_path / "jaxcp-demo.html").read_text(encoding="utf-8")
    assert out.count("not a medical device") == page.count("not a medical device") == 1
    assert "bpm lower at the same pace" in page
    changes = [f"{STARTS[n].date()}: a change" for n in (42, 22)]
    order = [page.index(text) for text in ("<img", "no lasting change", "five runs", *changes)]
    assert order == sorted(order)
    sources = re.findall(r'(?:src|srcset|href)="([^"]*)"', page)
    assert len(sources) >= 8
    assert all(source.startswith("data:") for source in sources)
    assert "<script" not in page
    assert len(page) < 500_000


def test_the_demo_s_json_has_the_truth(demo, monkeypatch):
    monkeypatch.setattr("jaxcp.cli.results.write_report", lambda *_: None)
    truth = demo("--json").json()["truth"]
    assert truth == {"changepoints": ["23", "43"], "one_offs": ["34"]}


def test_the_demo_athlete_wanders_as_real_runners_do():
    def wander(seed):
        athletes = demo_athlete(seed), demo_athlete(seed, wanders=False)
        return np.nanmean(np.subtract(*(each.values[:30, :, 0] for each in athletes)), axis=1)

    paths = np.array([wander(seed) for seed in range(60)])
    assert paths.std() == pytest.approx(4, rel=0.2)
    assert np.diff(paths).std() == pytest.approx(4 * np.sqrt(2 * 2.5 / 60), rel=0.1)


def test_the_default_model_places_and_sizes_each_change(analysis):
    found = analysis.findings
    assert (found["model"], found["subject"]) == ("fitness", "run")
    assert found["changepoints"] == ["23", "43"]
    assert "34" in found["one_offs"]
    assert (found["hazard"], found["too_short"]) == (0.02, False)
    for change, truth in zip(found["changes"], ATHLETE.shifts, strict=True):
        heart = change["shifts"][0]
        assert change["probability"] > 0.95
        assert heart["at_same_speed"]
        assert heart["lower"] < truth < heart["upper"] < heart["lower"] + abs(truth)
    runs = found["activities"]
    assert [run["segment"] for run in runs] == [0] * 22 + [1] * 20 + [2] * 18
    assert [run["recent_change"] is None for run in runs] == [True] * 7 + [False] * 53
    assert found["recent_change"] == runs[-1]["recent_change"]


def test_the_fitted_model_repeats_the_analysis_however_the_runs_come(analysis, table):
    assert analysis.detection.probability.tolist() == probabilities(analysis.findings)
    assert jaxcp.analyse(jaxcp.read(table), analysis.model, fit=False).findings == analysis.findings
    copy = dataclasses.replace(analysis.activities, values=analysis.activities.values.copy())
    copy.values[50:, :, 0] += 20
    raised = jaxcp.analyse(copy, analysis.model, fit=False)
    assert raised.changepoints.tolist() == [22, 42, 50]
    assert (raised.hazard, raised.findings["parameters"]) == (0.02, analysis.findings["parameters"])


def test_a_faster_pace_is_not_counted_as_a_higher_heart_rate(analysis):
    faster = dataclasses.replace(ATHLETE.activities, values=RUNS.copy())
    faster.values[22:] += np.array([[[18 * 0.5, 0.5]]])
    heart = jaxcp.analyse(faster, analysis.model, fit=False).findings["changes"][0]["shifts"][0]
    assert heart["lower"] < ATHLETE.shifts[0] < heart["upper"] < ATHLETE.shifts[0] + 18 * 0.5


def test_heart_rate_alone_is_enough(analysis, tmp_path):
    path = write_table(tmp_path / "a.csv", RUNS[..., :1], channels=["heart_rate"], starts=STARTS)
    changes = jaxcp.analyse(path, analysis.model, fit=False).findings["changes"]
    assert changes
    for change in changes:
        assert [(s["channel"], s["at_same_speed"]) for s in change["shifts"]] == [
            ("heart_rate", False)
        ]


def test_the_terminal_leads_with_the_answer_and_shows_ten_runs_unless_asked(stored):
    brief, whole = (jaxcp_command("status", stored, *flag).out for flag in ((), ("--all",)))
    assert brief.startswith("Probably no lasting change in the last 7 runs")
    rows = [re.findall(r"^\d{4}-\d\d-\d\d +(\d+) ", out, re.MULTILINE) for out in (brief, whole)]
    assert rows == [[str(n) for n in range(first, 60)] for first in (50, 1)]


def test_a_version_1_profile_reports_and_markup_stays_text(profile, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxcp.report.plots.plot_latest", report.plot_runs)  # spares a compilation
    ids = [f"{n:02d}{MARKUP}" for n in range(36)]
    stored, page = read_profile(profile), tmp_path / "a.html"
    renamed = dataclasses.replace(stored.activities, ids=tuple(ids))
    write_profile(profile, analysed(renamed, "running", recipe_of(stored), stored)[0])
    status, out, _ = jaxcp_command("status", profile, "--report", page)
    shown = "22" + MARKUP.replace("\x1b", "\\x1b").replace("\udcff", "\\udcff")
    assert status == 0
    assert f"run {shown}: a change" in out
    assert "\x1b" not in out
    assert "<script" not in page.read_text(encoding="utf-8")
    assert f"run {shown}: a change" in html.unescape(page.read_text(encoding="utf-8"))


def test_a_version_1_profile_opens_and_grows(profile, tmp_path, detection):
    before = jaxcp_command("status", profile, "--json").json()
    assert before["changepoints"] == ["23"]
    assert_array_equal(read_profile(profile).activities.values, STEADY[:36])
    run = write_table(tmp_path / "a.csv", STEADY[36:37], [37])
    _, out, err = jaxcp_command("add", profile, run)
    assert out.startswith("Added 1 run: 37\n")
    assert "keeps the model runner; add --refit moves it to the default, fitness" in err
    after = jaxcp_command("status", profile, "--json").json()
    assert after["model"] == "runner"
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


def test_a_refit_moves_a_version_1_profile_to_the_default_and_says_so(refit):
    path, err = refit
    assert "now uses the model fitness; add --model runner goes back" in err
    after = jaxcp_command("status", path, "--json").json()
    assert (after["model"], after["changepoints"]) == ("fitness", ["23", "43"])
    assert len(after["activities"]) == 59


def test_status_raises_the_alert_soon_after_a_change(profile, tmp_path):
    assert "Probably no lasting change" in jaxcp_command("status", profile).out
    jaxcp_command("add", profile, write_table(tmp_path / "a.csv", STEADY[:44]))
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


def followed(*args, stdin=""):
    outcome = jaxcp_command("watch", *args, "--json", stdin=stdin)
    return [strict_json(line) for line in outcome.out.splitlines()], outcome.err


def test_watch_ends_where_detect_does_after_a_long_rest(stored, tmp_path):
    model, values = jaxcp.Profile(stored).analysis().model, STEADY.copy()
    values[59, :, 0] += 10

    def probability(starts):
        history = dataclasses.replace(ATHLETE.activities, values=values, starts=starts)
        return jaxcp.detect(model, history, hazard=0.02).probability[-1]

    rested = (*STARTS[:59], STARTS[58] + timedelta(days=90))
    expected = probability(rested)
    assert expected != pytest.approx(probability(STARTS), rel=0.01)
    path = write_table(tmp_path / "a.csv", values[59:], starts=rested[59:])
    lines, _ = followed(stored, "--replay", path)
    assert [line["t"] for line in lines] == list(range(0, 600, 10))
    assert lines[-1]["probability"] == pytest.approx(expected, rel=1e-6)
    seen = [line for line in lines if line["values"]["speed"] is not None]
    inside = [x["lower"]["speed"] < x["values"]["speed"] < x["upper"]["speed"] for x in seen]
    assert np.mean(inside) > 0.8


def test_a_stream_is_followed_as_a_run_with_no_date_is(stored, tmp_path):
    path = write_table(tmp_path / "a.csv", RUNS[59:], [60])
    garbled = path.read_text().replace("\n60,50,", "\n60,oops\n60,50,")
    lines, err = followed(stored, stdin=garbled)
    assert lines == followed(stored, "--replay", path)[0]
    assert err == "warning: skipped line 7: it has 2 cells, but the header has 4\n"


def test_a_stored_run_is_replayed_against_those_before_it(stored, tmp_path):
    lines, _ = followed(stored, "--replay", write_table(tmp_path / "a.csv", STEADY[22:23]))
    expected = probabilities(jaxcp.Profile(stored).findings)[22]
    assert lines[-1]["probability"] == pytest.approx(expected, rel=1e-6)


def test_watch_tells_the_model_the_place():
    mixed = dataclasses.replace(ATHLETE.activities, indoor=(True,) * 15 + (False,) * 45)
    model = jaxcp.presets.Fitness.from_data(mixed)
    assert watch._place(model, said=None, recorded=None) is None
    assert watch._place(model, said=None, recorded=True).item() == 0.75
    assert watch._place(model, said=False, recorded=True).item() == -0.25


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_watch_shows_values_beside_their_bands(stored, monkeypatch, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    status, out, _ = jaxcp_command("watch", stored, stdin='{"t": 0, "hr": 111, "speed": 99}')
    assert status == 0
    assert re.search(r"heart rate.* 111 .*\d+ to \d+", out)
    assert re.search(r"speed.* - .* to ", out)
    assert ("of 10:00" in out) == (terminal == "1")


def test_watch_refuses_a_stream_with_no_sample(stored):
    status, out, err = jaxcp_command("watch", stored, "--json", stdin="hello\n")
    assert (status, out) == (2, "")
    assert err.endswith("error: stdin: it had no sample that could be read\n")


def test_the_trend_chart_draws_heart_rate_at_the_usual_pace(analysis):
    usual = at_usual_effort(analysis.detection, analysis.activities)
    (axes,) = report.plot_trend(analysis.detection, analysis.activities, pace="mi").axes
    dots, trend, *one_offs = axes.lines
    odd, days = analysis.detection.one_off_probability > 0.5, date2num(STARTS)
    assert_allclose(dots.get_xydata(), np.column_stack([days, usual.each])[~odd], rtol=1e-12)
    assert_array_equal(trend.get_ydata(), np.insert(usual.trend, [22, 42], np.nan))
    assert_allclose(sorted(x for line in one_offs for x in line.get_xdata()), days[odd], rtol=1e-12)
    marked = [line[0, 0] for line in axes.collections[-1].get_segments()]
    assert_allclose(marked, days[[22, 42]], rtol=1e-12)
    minutes, seconds = re.search(r"at (\d+):(\d\d) min/mi", axes.get_ylabel()).groups()
    assert 1609.344 / (60 * int(minutes) + int(seconds)) == pytest.approx(
        np.nanmean(RUNS[..., 1]), rel=0.03
    )


def test_the_plots_draw_the_detection(detection, analysis):
    runs = STEADY[:37]
    heart = report.plot_runs(detection, runs).axes[0].lines
    assert len(heart) == 37
    assert heart[0].get_color() == heart[21].get_color() != heart[22].get_color()
    assert_array_equal(heart[-1].get_ydata(), runs[33, :, 0])
    alert = report.plot_probabilities(detection, runs).axes[0].lines[0]
    assert_array_equal(alert.get_ydata(), detection.recent_change(within=7)[7:])
    curve = report.plot_segments(detection, runs).axes[1].lines[1]
    assert_array_equal(curve.get_ydata(), detection.segments()[1].mean[:, 1])
    path = report.plot_latest(analysis.detection, RUNS).axes[-1].lines[0].get_ydata()
    assert path[-1] == pytest.approx(analysis.detection.probability[-1], rel=1e-6)
    with pytest.raises(jaxcp.InputError, match=r"shape \(37, 60, 2\), not \(60, 60, 2\)"):
        report.plot_runs(detection, STEADY)


@pytest.mark.parametrize("plot", [report.plot_runs, report.plot_segments, report.plot_latest])
def test_the_plots_name_the_channels_however_the_runs_come(analysis, plot):
    detection, runs = analysis.detection, RUNS.copy()
    runs[-1, 50:] = np.nan
    ragged = [*runs[:-1], runs[-1, :50]]
    wider = jaxcp.Activities(
        np.concatenate([runs[..., ::-1], runs[..., :1] / 2], axis=-1),
        tuple(map(str, range(60))),
        ("speed", "heart_rate", "cadence"),
        (None,) * 60,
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


def test_a_page_from_python_names_an_array_s_runs_by_index(analysis, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxcp.report.page.pictures", lambda _: {"wide": "", "narrow": ""})
    report.write_html(analysis.detection, RUNS, tmp_path / "a.html")
    assert "run 22: a change" in (tmp_path / "a.html").read_text(encoding="utf-8")
