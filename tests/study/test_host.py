"""Simulated replicates that the host leads: fits and coverage."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcp
from jaxcp import study
from jaxcp.errors import InputError
from jaxcp.study import analysers, host
from jaxcp.study.config import load_study
from tests.study import tiny

COVERAGE = {"thresholds": "thresholds = [0.2, 0.5]\ncoverage = true"}
ONE_CELL = {"detector.hazard": "detector.hazard = [0.1]"}


def scores_of(config, replicate):
    scores = host.replicate(load_study(config).cells[0], replicate).scores
    return {measure.metric: value for measure, value in scores.items()}


def test_the_host_agrees_with_the_device_and_exact_bands_cover(reference, tmp_path):
    config = tiny.write(tmp_path, replicates="replicates = 40", **COVERAGE, **ONE_CELL)
    results = study.run(config, out=tmp_path / "out")
    found = results.probabilities()
    for name, expected in reference.probabilities(0).items():
        assert_allclose(found[name][:7], expected, atol=1e-6)  # noise is drawn in float32

    bands = results.replicates.query("estimate == 'band'").groupby("metric")["value"]
    held = round(5 * bands.sum()["coverage"])  # each of 5 segments is one constant, held or not
    assert stats.binomtest(held, 5 * 40, 0.95).pvalue > 1e-3
    drawn = tiny.history(config, 0)
    seen = np.bincount(drawn.is_changepoint.cumsum() - 1, np.isfinite(drawn.values).sum((1, 2)))
    width = 2 * stats.norm.ppf(0.975) / np.sqrt(1 + seen)
    assert bands.first()["width"] == pytest.approx(width.mean())


def test_a_fitted_replicate_is_fit_and_then_detect(tmp_path):
    start = 'model = { file = "model.toml", parameters = { noise_var = 3 } }'
    config = tiny.write(tmp_path, seed=f"seed = 3\n{start}\nfit.restarts = false", **COVERAGE)
    scores, drawn = scores_of(config, 1), tiny.history(config, 1)
    shared = {"covariates": drawn.covariates, "hazard": 0.1, "particles": 8}
    model = load_study(config).cells[0].fitted.model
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


def test_each_method_gets_its_settings_and_a_refusal_fails_one_replicate(
    tmp_path, monkeypatch, caplog
):
    def refuse(*_, method, passes, online=None, **settings):
        raise InputError(f"{method}, {passes}, {online and online.warm_start}")

    monkeypatch.setattr(analysers, "fit", refuse)
    grid = 'fit.method = ["em", "online-em"]\nfit.passes = [2]\ndetector.warm_start = [5]'
    config = tiny.write(tmp_path, replicates="replicates = 1", **{"detector.hazard": grid})
    results = study.run(config, out=tmp_path / "out")
    expected = [{"It failed: em, 1, None": 1}, {"It failed: online-em, 2, 5": 1}]
    assert [results.warnings(cell) for cell in range(2)] == expected
    assert results.failed == 2
    assert "1 replicate, first in cell 1: It failed: online-em" in caplog.text
