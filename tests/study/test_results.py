"""`version1/` was written by the first release. Never write it again: it must keep opening."""

import shutil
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


def test_version_1_is_recognised_and_its_tables_are_rebuilt_from_its_chunks(out):
    kept = tiny.chunk_files(out)
    (out / "summary.csv").unlink()
    with pytest.raises(InputError, match=r"summary\.csv: it is missing or damaged; run the study"):
        _ = study.load(out).summary
    study.run(VERSION_1 / "study.toml", out=out)
    assert tiny.chunk_files(out) == kept
    for name in ("summary.csv", "replicates.csv"):
        assert (out / name).read_text() == (VERSION_1 / "out" / name).read_text()
    assert ",'=first," in (out / "summary.csv").read_text()  # a spreadsheet must not run it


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
