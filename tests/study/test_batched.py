"""Fits, coverage, planted changes and files in batches, against the verbs that a user calls."""

import tomllib

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcp
from jaxcp import study
from jaxcp.components import AR, Composed, Offset
from jaxcp.errors import InputError
from jaxcp.study import analysers, host
from jaxcp.study.config import load_study
from tests.study import tiny


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    folder = tmp_path_factory.mktemp("everything")
    config = tiny.write(folder, replicates="replicates = 40", chunk="", **tiny.EVERYTHING)
    return config, study.run(config, out=folder / "out")


def scores_of(results, replicate):
    rows = results.replicates.query(f"replicate == {replicate}")
    names = rows[["estimate", "t", "metric", "threshold"]].astype(object)
    return dict(zip(map(tuple, names.where(names.notna(), None).values), rows.value, strict=True))


def check_against_the_host(config, results, replicate, tolerance=1e-5):
    """The host goes through `fit` and `detect`. Noise is drawn in float32."""
    (cell,) = load_study(config).cells
    assert cell.is_batched
    expected, found = host.replicate(cell, replicate), scores_of(results, replicate)
    assert not results.failed
    assert found == pytest.approx(expected.scores, rel=tolerance, abs=tolerance, nan_ok=True)
    for name, array in results.probabilities().items():
        assert_allclose(array[replicate], expected.arrays[name], atol=tolerance)
    return expected


def test_every_score_of_a_batch_is_what_the_verbs_give(everything):
    config, results = everything
    scores = check_against_the_host(config, results, 1).scores
    assert {"found[+4]", "coverage", "coverage.noise_var", "converged", "false_alarms"} < {
        measure.metric for measure in scores
    }


def test_a_fitted_replicate_is_fit_and_then_detect(everything):
    config, results = everything
    scores = {key[2]: value for key, value in scores_of(results, 1).items()}
    drawn, model = tiny.history(config, 1), load_study(config).cells[0].fitted.model
    shared = {"covariates": drawn.covariates, "hazard": 0.1, "particles": 8}
    fit = jaxcp.fit(model, drawn.values, restarts=False, **shared)
    _, key = jax.random.split(jax.random.fold_in(jax.random.PRNGKey(3), 1))
    found = jaxcp.detect(
        fit.model, drawn.values, resampling="optimal", key=key, paths=True, **shared
    )
    lower, upper = fit.intervals["noise_var"]
    assert scores["parameter.noise_var"] == pytest.approx(fit.parameters()["noise_var"])
    assert scores["log_likelihood"] == pytest.approx(found.log_likelihood)
    assert scores["coverage.noise_var"] == (lower <= 1 <= upper)
    assert not lower <= 3 <= upper  # so the start cannot have been taken for the truth
    assert scores["converged"] == 1
    alarms = study.metrics.alarms(
        found.paths.p_value, drawn.is_changepoint, false_alarms=0.2, start=12
    )
    assert_allclose([scores[name] for name in alarms._fields], alarms)


def test_bands_and_intervals_cover(everything):
    config, results = everything
    values = results.replicates.groupby("metric")["value"]
    held = round(5 * values.sum()["coverage"])  # each of 5 segments is one constant, held or not
    assert stats.binomtest(held, 5 * 40, 0.95).pvalue > 1e-3
    assert stats.binomtest(round(values.sum()["coverage.noise_var"]), 40, 0.95).pvalue > 1e-3
    drawn, first = tiny.history(config, 0), values.first()
    seen = np.bincount(drawn.is_changepoint.cumsum() - 1, np.isfinite(drawn.values).sum((1, 2)))
    width = 2 * stats.norm.ppf(0.975) / np.sqrt(1 + seen / first["parameter.noise_var"])
    assert first["width"] == pytest.approx(width.mean())
    assert values.mean()["found[+0.5]"] < values.mean()["found[+4]"]


def test_a_shuffled_file_under_a_given_model_is_batched(tmp_path):
    np.savez(tmp_path / "runs.npz", values=np.random.default_rng(0).normal(size=(30, 6, 1)))
    data = {"file": str(tmp_path / "runs.npz"), "shuffle": True, "missing": 0.2}
    config = {"replicates": 3, "data": data, "model": Composed(1, segment=Offset(1.0))}
    config |= {"metrics": {"start": 10}, "detector": {"particles": 8}}
    results = study.run(config, out=tmp_path / "out")
    check_against_the_host(config, results, 2)
    assert np.ptp(results.probabilities()["filtered"], axis=0).max() > 1e-3


def test_on_the_host_each_method_gets_its_settings_and_a_refusal_fails_one_replicate(
    tmp_path, monkeypatch, caplog
):
    def refuse(*_, method, passes, online=None, **settings):
        raise InputError(f"{method}, {passes}, {online and online.warm_start}")

    monkeypatch.setattr(analysers, "fit", refuse)
    np.savez(tmp_path / "runs.npz", values=np.random.default_rng(0).normal(size=(30, 6, 2)))
    grid = 'fit.method = ["em", "online-em"]\nfit.passes = [2]\ndetector.warm_start = [5]'
    config = {"data": {"file": str(tmp_path / "runs.npz")}, "model": {"preset": "warmup"}}
    results = study.run(config | {"grid": tomllib.loads(grid)}, out=tmp_path / "out")
    expected = [{"It failed: em, 1, None": 1}, {"It failed: online-em, 2, 5": 1}]
    assert [results.warnings(cell) for cell in range(2)] == expected
    assert results.failed == 2
    assert "1 replicate, first in cell 1: It failed: online-em" in caplog.text


LEVEL = Composed(1, segment=Offset(4.0), activity=AR(), offset=1.0)
COUNTS = Composed(1, segment=Offset(1.0), offset=1.0, observation=jaxcp.Poisson())
FOUR = jaxcp.Fixed(4.0)  # five segments cannot tell their own variance from a long wander
FIT = {"fit": {}, "metrics": {"coverage": True}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "changes"),
    [
        (jaxcp.Wandering(Composed(1, segment=Offset(FOUR)), var=0.3, memory=FOUR), FIT),
        (jaxcp.HeavyTailed(Composed(1, segment=Offset(4.0))), FIT),
        (jaxcp.Regimes(Composed(1, segment=Offset(4.0)), noise_scale=[1, 3]), FIT),
        (COUNTS, FIT),
        (jaxcp.presets.Simulation(), {"fit": {"restarts": False}}),
        (LEVEL, {"fit": {"method": "em"}, "detector": {"learn_hazard": True, "particles": 8}}),
        (LEVEL, {"fit": {"method": "online-em", "passes": 2}}),
        (LEVEL, {"plant": {"channel": 0, "rises": [3], "offsets": 2}, "detector": {"learn": True}}),
    ],
    ids=["wander", "tails", "regimes", "counts", "paper", "em", "online-em", "learning"],
)
def test_other_models_and_methods_agree_with_the_host(tmp_path, truth, changes):
    data = {"activities": 50, "length": 6, "changepoints": 4, "missing": 0.1}
    config = {"replicates": 2, "data": data, "truth": truth, "detector": {"particles": 8}} | changes
    check_against_the_host(config, study.run(config, out=tmp_path / "out"), 0, tolerance=2e-3)
