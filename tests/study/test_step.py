import re

import jax
import numpy as np
import pytest

import jaxcp
from jaxcp.filter.unrolling.hints import fence
from jaxcp.model import constant_entries
from jaxcp.model.arrays import precision
from jaxcp.study import step
from jaxcp.study.batched import Batched
from jaxcp.study.batches import Layout, sharded
from jaxcp.study.config import load_study
from tests.study import tiny


def check_lowers_for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search("callback|@lapack|xla_cpu|optimization_barrier", text)
    return text


def lowered_study(config):
    """Its engine, and the text of its two steps: drawing a batch, and all that follows."""
    cell, layout = load_study(config).cells[0], Layout.of(2, 2)
    whole = Batched.of(cell, layout).step
    leaves, tree = jax.tree.flatten((whole, cell.simulator()))

    def both(leaves, numbers):
        whole, simulator = tree.unflatten(leaves)
        data = sharded(step.draw, (simulator, whole.key), layout.mesh, numbers)
        return jax.tree.leaves(sharded(step.Step.replicate, whole, layout.mesh, numbers, data))

    with jax.enable_x64(cell.settings.dtype == "float64"):
        return whole.engine, check_lowers_for_cuda(both, leaves, np.arange(2))


def test_a_study_with_a_fit_coverage_and_planted_changes_lowers_for_cuda(tmp_path):
    _, text = lowered_study(tiny.write(tmp_path, **tiny.EVERYTHING))
    assert "cusolver_syevd" in text  # for the standard errors


@pytest.mark.parametrize(("missing", "summary"), [(0, "pool"), (0.2, "information")])
def test_the_study_step_lowers_for_cuda_with_full_float32_products(tmp_path, missing, summary):
    detector = "particles = 8\nlearn = true\nlearn_hazard = true"
    gaps = {"missing": f"missing = {missing}", "ragged": "", "dropouts": ""}
    config = tiny.write(tmp_path, seed='dtype = "float32"', particles=detector, **gaps)
    with jax.enable_x64(False):
        engine, text = lowered_study(config)
    assert engine.choice.traits.name == summary
    products = re.findall("stablehlo.dot_general.*", text)
    assert products
    assert all("[HIGHEST, HIGHEST]" in product for product in products)


def test_the_verbs_ask_for_full_float32_products():
    with precision("float32"):
        assert "HIGHEST" in jax.jit(lambda x: x @ x).lower(np.eye(2)).as_text()


def test_a_fence_is_a_barrier_on_a_cpu_alone():
    function = jax.jit(jax.vmap(jax.grad(lambda x: fence(x * x) * x)))
    x = np.arange(3.0)
    assert function(x).tolist() == [0, 3, 12]
    for platform in ("cpu", "cuda"):
        text = jax.export.export(function, platforms=[platform])(x).mlir_module()
        assert ("optimization_barrier" in text) == (platform == "cpu")


def test_a_trace_that_is_not_understood_makes_every_entry_unknown(monkeypatch):
    monkeypatch.setattr(constant_entries, "_evaluate", lambda jaxpr, _: jaxpr.no_longer_there)
    found = constant_entries.known_outputs(lambda x: {"twice": 2 * x}, np.zeros(3))
    np.testing.assert_array_equal(found["twice"], np.full(3, np.nan))


@pytest.mark.parametrize("lookahead", [None, 2])
def test_the_monitor_lowers_for_cuda(config, lookahead):
    model = jaxcp.load(config.with_name("model.toml"))
    check_lowers_for_cuda(
        lambda y, x: (
            jaxcp.probability_paths(model, y, covariates=x, lookahead=lookahead).probability
        ),
        *np.zeros((2, 5, 6, 1)),
    )


def test_the_gradient_of_the_likelihood_lowers_for_cuda():
    def likelihood(rho):
        return jaxcp.log_likelihood(jaxcp.presets.Simulation(rho=rho), np.zeros((5, 6, 2)))

    check_lowers_for_cuda(jax.grad(likelihood), 0.5)
