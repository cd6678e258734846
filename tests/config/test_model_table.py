import tomllib
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxcp.components import AR, VAR, Composed, DampedTrend, Level, Offset, Seasonal, Trend
from jaxcp.config.model_table import model_from_table
from jaxcp.errors import InputError
from jaxcp.model.learned import flatten
from jaxcp.model.parameters import Fixed
from jaxcp.model.structure import structure_of
from jaxcp.model.tails import Tails
from jaxcp.presets import Simulation, Warmup
from jaxcp.storage.saving import load

CONFIGS = Path(__file__).parents[2] / "configs"
HERE = Path(__file__).parent
system_of = eqx.filter_jit(lambda model: model.system())


def edited(name, old, new):
    text = (CONFIGS / f"{name}.toml").read_text()
    assert old in text
    return tomllib.loads(text.replace(old, new, 1))


@pytest.mark.parametrize(("name", "preset"), [("simulation", Simulation()), ("warmup", Warmup())])
def test_the_papers_models_equal_their_presets_wherever_learning_takes_them(name, preset):
    model = load(CONFIGS / f"{name}.toml")
    assert list(model.parameters()) == list(preset.parameters())
    start, rebuild = flatten(preset)
    for shift in (0.0, np.random.default_rng(0).normal(size=len(start))):
        ours = system_of(flatten(model)[1](flatten(model)[0] + shift))
        theirs = system_of(rebuild(start + shift))
        jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-14, strict=True), ours, theirs)


def test_a_declared_model_has_the_structure_of_its_preset():
    assert structure_of(load(CONFIGS / "simulation.toml")) == structure_of(Simulation())


def test_channels_and_tails_come_from_the_file():
    assert load(CONFIGS / "simulation.toml").channels is None
    assert load(CONFIGS / "warmup.toml").channels == ("heart_rate", "speed")
    cadence = load(CONFIGS / "cadence.toml")
    assert cadence.channels == ("heart_rate", "speed", "cadence")
    assert eqx.filter_eval_shape(cadence.system).tails == Tails(dof=4, one_off=0.1)


def test_every_way_to_write_a_matrix():
    with jax.enable_x64(False):
        model = load(HERE / "version1" / "matrices.toml")
    system = system_of(model)
    assert list(model.parameters()) == ["q", "noise", "pull", "effects", "mean"]
    assert (system.length, system.covariates) == (3, 1)
    expected = [
        (system.segment.design, [[[1], [0]], [[1], [0.5]], [[1], [-0.3]]]),
        (system.segment.transition, [[0.9]]),
        (system.segment.noise_cov, [[0.1]]),
        (system.segment.initial_mean, [0.3]),
        (system.activity.transition, [[0.9, 0], [0, 0.3]]),
        (system.activity.noise_cov, [[0.4, 0.1], [0.1, 0.8]]),
        (system.activity.initial_mean, [0, 0]),
        (system.activity.initial_cov, [[4, 0.2], [0.2, 2]]),
        (system.noise_cov, [[2, 0.1], [0.1, 1]]),
        (system.offset, [120, 3]),
        (system.regression, [[0.7], [-0.1]]),
        (system.coupling, [[0.3], [0]]),
    ]
    for found, by_hand in expected:
        assert_allclose(found, np.array(by_hand, float), rtol=1e-14, strict=True)


def test_components_equal_those_made_in_python():
    declared = load(HERE / "version1" / "components.toml")
    composed = Composed(
        ["a", "b"],
        segment=[
            Trend(Fixed(0), 0.2, initial_var=3, initial_slope_var=0.4, channels=["a"]),
            DampedTrend(damping=0.7, channels=[1]),
            Seasonal(6.5, harmonics=1, noise_var=Fixed(0), shared=True, name="laps"),
        ],
        activity=[Level([0.5, 0.6]), Offset(Fixed(2)), AR([0.5, -0.2]), VAR([[0.5, 1], [0, 0.3]])],
    )
    assert eqx.tree_equal(
        (declared.segment, declared.activity), (composed.segment, composed.activity)
    )


def test_the_activity_level_may_be_left_out():
    table = {"channels": 1, "noise_cov": 2, "segment": {"components": [{"kind": "offset"}]}}
    system = system_of(model_from_table(table))
    assert system.activity.states == 0
    assert_array_equal(system.noise_cov, [[2]])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "warmup",
            "transition",
            "transtion",
            "segment.transtion: unknown key; did you mean 'transition'?",
        ),
        ("warmup", "[activity]", "[activty]", "activty: unknown key; did you mean 'activity'?"),
        (
            "warmup",
            '"rho"]',
            '"roh"]',
            "activity.transition[1]: unknown parameter 'roh'; did you mean 'rho'?",
        ),
        (
            "warmup",
            '"bounded"',
            '"bound"',
            "parameters.rho.constraint: 'bound' is not a choice; did you mean 'bounded'?",
        ),
        (
            "warmup",
            '"rho"]',
            '"exp(rho)"]',
            "activity.transition[1]: expected a number without quotes",
        ),
        ("warmup", '"rho"]', '"rho / 0"]', "'rho / 0' is not a finite number"),
        (
            "warmup",
            '"rho"]',
            '"noise_cov"]',
            "expected one number, but 'noise_cov' has shape (2, 2)",
        ),
        ("warmup", '"rho"]', "0.5]", "parameters.rho: no matrix uses this parameter"),
        ("warmup", "rho =", "hazard =", "parameters.hazard: a fit uses this name"),
        ("warmup", "0.8", "1.2", "parameters.rho.value must be strictly inside (-1, 1)"),
        ("warmup", ", upper = 1", "", "needs the keys lower and upper"),
        (
            "warmup",
            'constraint = "bounded", ',
            "",
            'rho.lower: this key needs constraint = "bounded"',
        ),
        (
            "warmup",
            "[[4, 0]",
            "[[-4, 0]",
            "parameters.activity_cov.value must be positive semi-definite",
        ),
        (
            "warmup",
            '"covariance"',
            '"free"',
            "noise_cov: a learned variance must not turn negative",
        ),
        ("warmup", "[1, 1, 0]", "[1, 1]", "segment.transition: expected rows of one shape"),
        (
            "warmup",
            "[1, 1, 0], ",
            "",
            "segment.transition must have shape (3, 3) or (T, 3, 3), not (2, 3)",
        ),
        (
            "warmup",
            "[80, 0, 0]",
            "[80, nan, 0]",
            "initial_mean: expected a finite number or a parameter's name at [1]",
        ),
        (
            "warmup",
            "[100, 1, 100]",
            "[100, 1]",
            "initial_cov: expected a diagonal of length 3, not 2",
        ),
        ("warmup", "initial_cov = 10", "", "activity.initial_cov: this key is required"),
        (
            "warmup",
            "version = 1",
            "version = 2\nnew = 1",
            "version 2, but this release reads up to 1",
        ),
        (
            "warmup",
            "version = 1",
            "offset = [[0, 0]]\ncoupling = [[[0,0,0],[0,0,0]],[[0,0,0],[0,0,0]]]",
            "coupling: expected 1 steps, as in offset, not 2",
        ),
        ("simulation", '"segment_var / 2", 0', "0.025, 0", "the same parameters on both sides"),
        (
            "simulation",
            "channels = 2",
            "channels = 1_000_000_000",
            "channels: 1,000,000,000 channels are more than",
        ),
        (
            "simulation",
            "design = [[1, 0], [0, 1]]",
            f"design = {[[1] * 5000] * 2}",
            "5,000 states of activity are more than",
        ),
        (
            "cadence",
            '"damped_trend"',
            '"damp_trend"',
            "components[0].kind: 'damp_trend' is not a choice; did you mean 'damped_trend'?",
        ),
        ("cadence", 'kind = "var"', "", "activity.components[1].kind: this key is required"),
        (
            "cadence",
            "damping",
            "dampng",
            "segment.components[0].dampng: unknown key; did you mean 'damping'?",
        ),
        ("cadence", "fixed = 0", "fix = 0", "level_var: unknown key 'fix'; did you mean 'fixed'?"),
        (
            "cadence",
            "damping = 0.8",
            "damping = 2",
            "segment.components[0]: damping must be strictly inside",
        ),
        ("cadence", '["heart_rate"]', '["heartrate"]', "did you mean 'heart_rate'?"),
        (
            "cadence",
            "[tails]",
            "[activity]\ndesign = 1\n[tails]",
            "activity.design: expected matrices or components, not both",
        ),
        ("cadence", "one_off = 0.1", "one_off = 1", "tails.one_off: expected a number less than 1"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(name, old, new, message):
    with pytest.raises(InputError, match=r"^mine\.toml: ") as refusal:
        model_from_table(edited(name, old, new), "mine.toml")
    assert message in str(refusal.value)
