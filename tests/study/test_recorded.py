"""Studies of a file, and the automatic model."""

import dataclasses
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcp
from jaxcp import study
from jaxcp.analysis.recipe import Recipe
from jaxcp.cli.main import main
from jaxcp.errors import InputError
from jaxcp.inference.results import checks
from jaxcp.study import metrics, planting
from jaxcp.study.config import load_study

COUNT, CHANNELS = 30, ["heart_rate", "speed"]
LABELS = np.arange(COUNT) == 10
VALUES = np.random.default_rng(0).normal([140, 3], [2, 0.1], (COUNT, 6, 2))
VALUES[10:, :, 0] += 25

CONFIG = """
model.preset = "auto"
metrics = { recent = 3, start = 14, thresholds = [0.5] }

[cases.planted]
data.file = "runs.csv"
data.read = { duration = 60, step = 10 }
plant = { channel = "heart_rate", rises = [0, 30], length = 3, every = 8, offsets = 2 }

[cases.labelled]
data.file = "runs.npz"
data.read.step = 10

[cases.shuffled]
replicates = 2
fit.method = "em"
data = { file = "runs.npz", shuffle = true, read.step = 10 }
"""


@pytest.fixture
def folder(tmp_path):
    np.savez(tmp_path / "runs.npz", values=VALUES, is_changepoint=LABELS, channels=CHANNELS)
    frame = pd.DataFrame(VALUES.reshape(-1, 2), columns=CHANNELS)
    frame.assign(activity=frame.index // 6, t=frame.index % 6 * 10).to_csv(
        tmp_path / "runs.csv", index=False
    )
    (tmp_path / "study.toml").write_text(CONFIG)
    return tmp_path


def test_auto_is_analyse_on_labelled_shuffled_and_planted_histories(folder, capsys, monkeypatch):
    def without_fitting(recipe, start, activities, progress):
        """A fit would only add its compilation: the start already depends on the data."""
        calls.append(recipe.method)
        return SimpleNamespace(model=start, converged=True, notes=())

    def noted(*_):
        calls.append("checks")
        return ()

    calls = []
    monkeypatch.setattr(Recipe, "fit", without_fitting)
    monkeypatch.setattr(checks, "as_many_when_shuffled", noted)
    command = ["study", str(folder / "study.toml"), "--out", str(folder / "out")]
    assert main(command) == 0
    assert calls == ["ml", "checks", "ml", "checks", "em", "em"]
    results = study.load(folder / "out")

    def scores(case):
        rows = results.replicates.query(f"case == '{case}' and estimate != 'filtered'")
        return rows.query("estimate != 'smoothed'").set_index("metric")["value"]

    labelled = jaxcp.analyse(VALUES, fit=False, channels=CHANNELS, step=10)
    assert_allclose(results.probabilities(1)["filtered"], [labelled.detection.probability])
    assert labelled.changepoints.tolist() == [10]
    assert scores("labelled")["f1"] == 1
    assert "f1 1.000, changes_per_100 3.333" in capsys.readouterr().out

    mixed = jaxcp.analyse(planting.shuffled(labelled.activities, replicate=1), fit=False)
    found = results.probabilities(2)
    assert_allclose(found["smoothed"][1], mixed.detection.smoothed_probability)
    assert not found["is_changepoint"][:, 1:].any()
    rate = scores("shuffled")["changes_per_100"].iloc[1]
    assert rate == pytest.approx(100 * len(mixed.changepoints) / COUNT)

    first = jaxcp.analyse(folder / "runs.csv", fit=False, duration=60, step=10)
    recent = first.detection.recent_change(3)[14:]
    level, hits = np.percentile(recent, 95), {0: [], 30: []}
    for rise, starts in ((rise, starts) for rise in hits for starts in ([14, 22], [18, 26])):
        values = first.activities.values.copy()
        values[np.add.outer(starts, range(3)).ravel(), :, 0] += rise
        raised = dataclasses.replace(first.activities, values=values)
        again = jaxcp.analyse(raised, first.model, first.hazard, fit=False)
        hits[rise] += [again.detection.recent_change(3)[n + 2] > level for n in starts]
    expected = [np.mean(recent > 0.5), level, np.mean(hits[0]), np.mean(hits[30])]
    assert_allclose(
        scores("planted")[["alert_share", "alert_level", "found[+0]", "found[+30]"]], expected
    )
    assert np.mean(hits[0]) < np.mean(hits[30])
    assert "f1" not in scores("planted")
    assert metrics.alert_level(results.probabilities(0)["recent"][0], start=14) == level

    np.savez(folder / "runs.npz", values=VALUES, is_changepoint=LABELS[::-1], channels=CHANNELS)
    assert main(command) == 2
    assert "the content of data.file has changed" in capsys.readouterr().err


def test_auto_takes_simulated_data_by_the_truths_channels():
    data = {"activities": COUNT, "length": 6, "changepoints": 1}
    models = {"truth": jaxcp.presets.Runner.from_data(VALUES), "model": {"preset": "auto"}}
    (cell,) = load_study({"replicates": 1, "data": data} | models).cells
    recipe, activities = cell.take_in(VALUES)
    assert (recipe.name, activities.step) == ("fitness", 10)
    assert_array_equal(activities.values, VALUES)


def test_gaps_are_added_to_a_file_and_each_value_counts_in_its_fingerprint(folder):
    config = {"data": {"file": str(folder / "runs.npz"), "missing": 0.5}}
    config |= {"model": {"preset": "warmup"}}
    (cell,) = load_study(config).cells
    activities, truth = cell.recorded_history(0), cell.recorded_truth
    seen = np.isfinite(activities.values)
    assert 0.4 < seen.mean() < 0.6
    assert_array_equal(activities.values[seen], VALUES[seen])
    assert np.flatnonzero(truth).tolist() == [0, 10]

    changed = VALUES.copy()
    changed[7, 3, 1] += 1e-9
    np.savez(folder / "runs.npz", values=changed, is_changepoint=LABELS, channels=CHANNELS)
    assert load_study(config).cells[0].fingerprint != cell.fingerprint


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"y": VALUES}, "it has no array named 'values'"),
        ({"values": VALUES[0]}, "values must be (activities, steps, channels), not (6, 2)"),
        ({"values": VALUES[:1]}, "at least 2 activities"),
        ({"values": VALUES * np.inf}, "values must be finite"),
        ({"values": VALUES.astype(object)}, "holds Python objects"),
        ({"values": VALUES, "is_changepoint": [10]}, "true or false for each of 30"),
        ({"values": VALUES, "is_changepoint": range(COUNT)}, "true or false for each of 30"),
        ({"values": VALUES, "channels": [1, 2]}, "channels must be a list of texts"),
        ({"values": VALUES, "channels": ["speed"]}, "should have 1: speed"),
        (None, "it is damaged"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, arrays, message):
    path = tmp_path / "bad.npz"
    np.savez(path, **arrays) if arrays else path.write_bytes(b"PK")
    with pytest.raises(InputError, match=f"data.file: .*{re.escape(message)}"):
        load_study({"data": {"file": str(path)}, "model": {"preset": "warmup"}})
