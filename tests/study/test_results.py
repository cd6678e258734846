"""Never write `version1/` or `version2/` again: they must keep opening."""

import shutil
import tomllib
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from jaxcp import study
from jaxcp.errors import InputError
from tests.study import tiny

VERSION_1 = Path(__file__).with_name("version1")


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(VERSION_1 / "out", tmp_path / "out")


def test_version_1_opens_whole():
    results = study.load(VERSION_1 / "out")
    assert results.cells[0]["label"] == {"case": "=first", "detector.hazard": 0.1}
    assert results.environments[0]["jaxcp"] == "0.1.0"
    assert results.failed == 0
    arrays = results.probabilities()
    assert arrays["within"].shape == (3, 1, 30)
    for estimate in ("filtered", "smoothed"):
        errors = (arrays[estimate] - arrays["is_changepoint"])[:, 1:] ** 2
        query = f"estimate == '{estimate}' and metric == 'brier'"
        assert_allclose(results.replicates.query(query)["value"], errors.mean(axis=1))
        assert_allclose(results.summary.query(query)["mean"], errors.mean(), rtol=1e-5)


def test_version_1_is_recognised_and_its_tables_are_rebuilt_from_its_chunks(out, caplog):
    kept = tiny.chunk_files(out)
    (out / "summary.csv").unlink()
    with pytest.raises(InputError, match=r"summary\.csv: it is missing or damaged; run the study"):
        _ = study.load(out).summary
    study.run(VERSION_1 / "study.toml", out=out)
    assert tiny.chunk_files(out) == kept
    for name in ("summary.csv", "replicates.csv"):
        assert (out / name).read_text() == (VERSION_1 / "out" / name).read_text()
    assert ",'=first," in (out / "summary.csv").read_text()  # a spreadsheet must not run it
    assert not caplog.text


def test_version_1_resumes_on_the_same_data_and_says_that_it_mixes_numerics(out, caplog):
    (out / "chunks/0/2-2.npz").unlink()
    kept = tiny.chunk_files(out)
    resumed, old = study.run(VERSION_1 / "study.toml", out=out), study.load(VERSION_1 / "out")
    assert kept.items() < tiny.chunk_files(out).items()
    assert caplog.text.count("mixes chunks of different numerics") == 1
    study.load(out)
    assert caplog.text.count("mixes chunks of different numerics") == 2

    assert resumed.replicates.drop(columns="value").equals(old.replicates.drop(columns="value"))
    now, then = resumed.probabilities(), old.probabilities()
    assert (now["is_changepoint"] == then["is_changepoint"]).all()
    # Until a particle is dropped, only the rounding of the float32 draws of noise can differ.
    assert_allclose(now["filtered"][:, :8], then["filtered"][:, :8], atol=1e-6)


def test_a_new_key_is_named_when_it_is_what_differs(out):
    table = tomllib.loads((VERSION_1 / "study.toml").read_text())
    table["truth"]["file"], table["data"]["ragged"] = str(VERSION_1 / "model.toml"), 0.5
    with pytest.raises(InputError, match=r"data\.ragged is None there, 0\.5 here"):
        study.run(table, out=out)


def test_version_2_opens_whole_and_resumes_on_the_same_shuffles(tmp_path):
    copy = shutil.copytree(VERSION_1.with_name("version2"), tmp_path / "copy")
    kept = tiny.chunk_files(copy / "out")
    results = study.run(copy / "study.toml", out=copy / "out")
    assert tiny.chunk_files(copy / "out") == kept
    assert [text[:16] for text in results.warnings()] == ["With 2 particles"] * 2
    arrays = results.probabilities()
    rates = 100 * arrays["segmentation"][:, 1:].sum(axis=1) / 30
    assert_allclose(results.replicates.query("metric == 'changes_per_100'")["value"], rates)

    max(kept).unlink()
    again = study.run(copy / "study.toml", out=copy / "out").probabilities()
    assert_allclose(again["filtered"][:, :3], arrays["filtered"][:, :3], atol=1e-9)  # none dropped


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study.json", '"version": 1', '"version": 2', "upgrade jaxcp"),
        ("summary.csv", "\n1,", "\n2,", "upgrade jaxcp"),
        ("study.json", '"cells"', '"sells"', "damaged"),
        ("study.json", '"replicates": 3', '"replicates": "3"', "damaged"),
        ("study.json", "{", "", "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(out, name, old, new, message):
    (out / name).write_text((out / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        _ = study.load(out).summary
