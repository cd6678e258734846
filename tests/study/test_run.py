import shutil
from types import SimpleNamespace

import filelock
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcp
from jaxcp import study
from jaxcp.errors import InputError
from jaxcp.study import batches, memory
from jaxcp.study.batched import Batched
from jaxcp.study.batches import Devices
from jaxcp.study.config import load_study
from tests.study import tiny


def test_a_replicate_is_simulate_and_detect_with_its_own_keys(reference, config):
    model = jaxcp.load(config.with_name("model.toml"))
    first, second = jax.random.split(jax.random.fold_in(jax.random.PRNGKey(3), 5))
    drawn = tiny.history(config, 5)
    x = drawn.covariates
    data = jaxcp.simulate(model, activities=30, length=6, changepoints=4, key=first, covariates=x)
    y = np.where(np.isnan(drawn.values), np.nan, data.values)
    assert 0.2 < np.isnan(y).mean() < 0.6
    found = jaxcp.detect(
        model,
        y,
        covariates=x,
        hazard=0.5,
        particles=8,
        resampling="optimal",
        key=second,
        paths=True,
    )
    stored = {name: array[5] for name, array in reference.probabilities(1).items()}
    assert_array_equal(stored["is_changepoint"], data.is_changepoint)
    assert_allclose(stored["filtered"], found.probability, atol=1e-10)
    assert_allclose(stored["recent"], found.recent_change(5), atol=1e-10)
    assert_allclose(stored["smoothed"], found.smoothed_probability, atol=1e-10)
    assert_allclose(stored["within"], found.paths.probability.T[[1, 5]], atol=1e-10)
    assert_array_equal(np.flatnonzero(stored["segmentation"])[1:], found.changepoints)

    rows = reference.replicates.query("cell == 1 and replicate == 5")
    (likelihood,) = rows.query("metric == 'log_likelihood'")["value"]
    assert likelihood == pytest.approx(found.log_likelihood)
    (early,) = rows.query("metric == 'specificity' and t == 2 and threshold == 0.2")["value"]
    assert early == pytest.approx(np.mean(found.paths.probability[~data.is_changepoint, 1] <= 0.2))


def test_the_summary_is_the_quantiles_of_the_replicates(reference):
    keys = ["cell", "estimate", "t", "metric", "threshold"]
    values = reference.replicates.groupby(keys, dropna=False, sort=False)["value"]
    expected = [*map(values.quantile, (0.5, 0.05, 0.95)), values.mean(), values.count()]
    found = reference.summary[["median", "lower", "upper", "mean", "defined"]]
    assert_allclose(found.to_numpy().T, expected, rtol=1e-5)
    assert reference.summary["detector.hazard"].unique().tolist() == [0.1, 0.5]


def test_the_folder_says_how_it_was_made(reference):
    figures = {path.name for path in (reference.path / "figures").iterdir()}
    assert figures == {"thresholds.png", "calibration.png", "within.png"}
    assert reference.cells[0]["settings"]["detector"]["learn"] is False
    (environment,) = reference.environments
    assert environment["jax"] == jax.__version__
    assert environment["device"] == jax.devices()[0].device_kind


class Interrupted(Exception):
    pass


def test_a_run_resumes_with_another_chunk_size_and_budget(reference, tmp_path):
    def interrupt(done, total):
        if done >= 4:
            raise Interrupted

    out = tmp_path / "out"
    with pytest.raises(Interrupted):
        study.run(tiny.write(tmp_path), out=out, progress=interrupt)
    with pytest.raises(InputError, match="10 replicates are not done"):
        study.load(out)
    kept, calls = tiny.chunk_files(out), []
    one = memory.working_bytes(load_study(tmp_path / "study.toml").cells[0]) / 1e6
    config = tiny.write(tmp_path, chunk=f"chunk = 7\nmemory_mb = {2.5 * one}")
    resumed = study.run(config, out=out, progress=lambda *call: calls.append(call))
    assert calls == [(4, 14), (7, 14), (14, 14)]
    assert kept.items() <= tiny.chunk_files(out).items()
    assert resumed.summary.equals(reference.summary)


def test_a_chunk_ends_early_when_it_is_time_to_save(reference, tmp_path):
    config = tiny.write(tmp_path, chunk="batch = 2\nsave_seconds = 0")
    results = study.run(config, out=tmp_path / "out")
    names = sorted(path.stem for path in (tmp_path / "out/chunks/0").iterdir())
    assert names == ["0-1", "2-3", "4-5", "6-6"]
    assert results.summary.equals(reference.summary)


def test_by_default_a_batch_fills_an_accelerator_and_a_chunk_holds_it(tmp_path, monkeypatch):
    def sizes(chunk="", workers=1):
        (cell, _), compute = load_study(tiny.write(tmp_path, chunk=chunk, **many))
        return (
            memory.batch_size(cell, compute, devices),
            memory.chunk_size(cell, compute, devices, workers),
        )

    many = {"replicates": "replicates = 6000"}
    one = memory.working_bytes(load_study(tiny.write(tmp_path)).cells[0])
    cards = [
        SimpleNamespace(platform="gpu", memory_stats=lambda n=n: {"bytes_limit": n * one})
        for n in (1112, 5000)
    ]
    with monkeypatch.context() as patch:
        patch.setattr(jax, "local_devices", lambda backend: cards)
        devices = Devices.local()
    assert sizes() == (2000, 2000)  # nine tenths of the smaller card, twice
    assert sizes(workers=6) == (2000, 1000)
    assert sizes("batch = 100") == (100, 100)
    assert sizes(f"memory_mb = {10.5 * one / 1e6}") == (10, 32)
    devices = Devices(is_cpu=True, count=2, memory=1e6 * one)
    assert sizes() == (16, 32)
    assert sizes("batch = 500") == (500, 500)
    devices = devices._replace(memory=0.9 * one)
    with pytest.raises(InputError, match="one replicate needs about"):
        sizes()


@pytest.mark.parametrize("size", [1, 5, 32, 100])
@pytest.mark.parametrize("most", [1, 3, 8, 1000])
@pytest.mark.parametrize("devices", [1, 3, 8])
def test_a_batch_stays_within_the_budget_and_divides_over_devices(size, most, devices):
    used, share = batches.divide(size, most, devices)
    assert used <= devices
    assert used * share <= most
    assert -size % (used * share) < used * np.ceil(size / (used * share))


def test_float32_is_close_and_failures_are_counted(reference, tmp_path, caplog, monkeypatch):
    def spoil_one(self, number, data, outcome, scored=Batched._scored):
        if number == 3:
            outcome = outcome._replace(log_evidence=np.nan * outcome.log_evidence)
        return scored(self, number, data, outcome)

    monkeypatch.setattr(Batched, "_scored", spoil_one)
    grid = 'dtype = ["float32"]\ntruth.parameters.noise_var = [1, 1e38]'  # its squares overflow
    changes = {"detector.hazard": grid, "particles": "particles = 8\nhazard = 0.1"}
    config = tiny.write(tmp_path, seed='seed = 3\nmodel.file = "model.toml"', **changes)
    results = study.run(config, out=tmp_path / "out")

    sound = np.arange(7) != 3
    single, double = (each.probabilities(0)["filtered"] for each in (results, reference))
    assert single.dtype == np.float32
    assert_allclose(single[sound], double[sound], atol=1e-4)
    assert np.isnan(single[3]).all()

    assert results.failed == 8
    assert "It failed: y has no finite likelihood" in next(iter(results.warnings(1)))
    assert "8 of 14 replicates failed numerically" in caplog.text
    assert_array_equal(results.replicates.query("metric == 'failed'").value, [*~sound, *[1] * 7])
    rows = results.summary.query("estimate == 'filtered' and metric == 'brier'")
    assert rows[["defined", "failed", "replicates"]].to_numpy().tolist() == [[6, 1, 7], [0, 7, 7]]
    others = reference.replicates.query(
        "cell == 0 and estimate == 'filtered' and metric == 'brier'"
    )
    assert_allclose(rows["median"], [others["value"][sound].median(), np.nan], atol=1e-4)


@pytest.fixture
def out(reference, tmp_path):
    return shutil.copytree(reference.path, tmp_path / "out")


def test_another_config_is_refused_and_changes_nothing(out, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in out.rglob("[!.]*.*")}

    before = contents()
    with pytest.raises(InputError, match=r"different study \(seed is 3 there, 4 here\)"):
        study.run(tiny.write(tmp_path, seed="seed = 4"), out=out)
    config = tiny.write(tmp_path)
    config.with_name("model.toml").write_text(tiny.MODEL.replace("1.0", "2.0"))
    with pytest.raises(InputError, match=r"noise_var.* is 1\.0 there, 2\.0 here"):
        study.run(config, out=out)
    assert contents() == before


def test_a_folder_in_other_use_is_refused(out, config):
    with pytest.raises(InputError, match="it holds other files"):
        study.run(config, out=config.parent)
    with pytest.raises(InputError, match="it is a file"):
        study.run(config, out=config)
    with filelock.FileLock(out / ".lock"), pytest.raises(InputError, match="another study is run"):
        study.run(config, out=out)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (None, "0/2-3.npz", "damaged"),
        ("1/2-3.npz", "0/2-3.npz", "belongs to another study"),
        ("0/2-3.npz", "0/1-2.npz", "does not fit with the other chunks"),
    ],
)
def test_a_bad_chunk_is_never_summarised(out, config, source, target, message):
    content = (out / "chunks" / (source or target)).read_bytes()
    (out / "chunks" / target).write_bytes(content if source else content[:-40])
    with pytest.raises(InputError, match=f"{message}.*delete it"):
        study.run(config, out=out)
