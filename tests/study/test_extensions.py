"""Wander and regime parameters in studies."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcp
from jaxcp.errors import InputError
from jaxcp.model.structure import structure_of
from jaxcp.study import coverage
from jaxcp.study.config import load_study
from jaxcp.study.draws import Drawn, Keys
from tests.study import tiny

DATA = {"activities": 30, "length": 6, "changepoints": 4}
TABLES = "[wander]\nvar = 0.3\nmemory = 5\n[regimes]\nnoise_scale = [1, 3]\n"


def cells(truth, **changes):
    return load_study({"replicates": 1, "data": DATA, "truth": truth} | changes).cells


@pytest.fixture
def file(tmp_path):
    (tmp_path / "model.toml").write_text(tiny.MODEL + TABLES)
    return {"file": str(tmp_path / "model.toml")}


def test_they_are_grid_axes_for_presets_and_zero_switches_wander_off():
    grid = {"truth.wander.var": [0, 0.5], "model.regimes.noise_scale": [[1, 2], [1, 2, 4]]}
    preset = {"preset": "simulation"}
    found = cells(preset, model=preset | {"tails": {"dof": 5}}, grid=grid)
    assert [cell.truth.model.parameters().get("wander.var") for cell in found[::2]] == [None, 0.5]
    assert [structure_of(cell.fitted.model).kinds for cell in found] == [2, 3, 2, 3]
    assert structure_of(found[0].fitted.model).tails.dof == 5
    assert len({cell.fingerprint for cell in found}) == 4
    assert found[0].truth.definition == cells(preset)[0].truth.definition


def test_they_are_laid_over_a_file_key_by_key(file):
    def model(**changes):
        return cells(file | changes)[0].truth.model

    changed = model(wander={"var": {"fixed": 2}}, regimes={"probabilities": [3, 1]}).system()
    assert_allclose([changed.wander.var, changed.wander.memory], [[2], [5]])
    assert_allclose([one.noise_cov[0, 0] for one in changed.systems], [1, 9])
    assert_allclose(changed.probabilities, [3, 1])
    assert set(model(wander={"random_walk": True}).parameters()) == {"noise_var", "wander.var"}
    assert set(model(wander={"var": 0}).parameters()) == {"noise_var"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"preset": "auto", "wander": {}}}, "chooses its own wander and regimes"),
        ({"grid": {"truth.wander.memry": [1]}}, "truth.wander.memry: unknown key; did you mean"),
        ({"grid": {"truth.regimes.learn": [["noise_scale"]]}}, "truth: regimes: expected noise_"),
        ({"grid": {"truth.wander.var": [1], "data.length": [300]}}, "model: wander needs a seg"),
    ],
)
def test_mistakes_are_refused_before_any_work(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        cells({"preset": "simulation"}, **changes)


def test_a_saved_models_own_wander_is_not_replaced(tmp_path):
    jaxcp.save(jaxcp.Wandering(jaxcp.presets.Simulation()), tmp_path / "saved.npz")
    with pytest.raises(InputError, match="truth: wander: the saved model has its own"):
        cells({"file": str(tmp_path / "saved.npz"), "wander": {"var": 1}})


def test_the_true_curves_wander_and_have_no_noise_in_any_kind_of_regime(file):
    changes = {"wander": {"var": 0.3, "random_walk": True}}
    (cell,) = cells(file | changes, data=DATA | {"activities": 400})
    keys = Keys.of(np.zeros(2, np.uint32), 0)
    drawn = Drawn(None, np.full((400, 6, 1), 2.0), np.arange(400) == 0, None)
    curves = coverage.true_curves(cell.simulator().without_noise(), keys, drawn, True)
    assert np.ptp(curves, axis=1).max() == 0
    steps = np.diff(curves[:, 0, 0]) / np.sqrt(0.3)
    assert stats.kstest(steps, "norm").pvalue > 1e-4  # all but four are the wander's


@pytest.mark.parametrize(("wanders", "expected"), [(True, (1 / 2 + 1) / 2), (False, 1 / 4)])
def test_each_activity_is_held_to_its_band_at_the_bands_covariates(config, wanders, expected):
    def band(*middles):
        middle = np.reshape(middles, (-1, 1, 1) if wanders else (1, 1))
        return SimpleNamespace(band=lambda: (middle - 0.1, middle + 0.1))

    detection = SimpleNamespace(
        model=jaxcp.load(config.with_name("model.toml")),
        wanders=wanders,
        trend=lambda starts: starts == [0, 3] and band(3, 0, 0, 6),
        segments=lambda starts: starts == [0, 3] and [band(1), band(6)],
    )
    covariates, levels = np.reshape([[0, 1, 2, 9], [0, 1, 2, 3]], (2, 4, 1, 1))
    drawn = Drawn(None, covariates, np.array([1, 0, 0, 1], bool), np.array([0, 0, 1, 0], bool))
    noiseless = SimpleNamespace(draw=lambda _, x: SimpleNamespace(values=levels + x))
    truth = np.asarray(coverage.true_curves(noiseless, None, drawn, wanders))
    limits = coverage.limits_in(detection, drawn)
    scores = [score for _, score in coverage.of_bands(*limits, truth, drawn)]
    assert_allclose(scores, [expected, 0.2])


def test_bands_that_hold_no_true_curve_are_left_out_with_a_reason(config):
    model = jaxcp.load(config.with_name("model.toml"))
    assert not coverage.why_no_bands(model, model)
    assert "heavy tails" in coverage.why_no_bands(jaxcp.HeavyTailed(model), model)[0]
    curves = jaxcp.presets.Curves.from_data(np.random.default_rng(0).normal(size=(30, 6, 1)))
    assert "Curves" in coverage.why_no_bands(curves, model)[0]
    assert "without its noise" in coverage.why_no_bands(model, curves)[0]
