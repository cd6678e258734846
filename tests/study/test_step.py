import re

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxcp
from jaxcp.study import step
from jaxcp.study.config import load_study
from tests.study import tiny


def check_lowers_for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search("callback|lapack|xla_cpu", text)


def test_the_study_step_lowers_for_cuda_with_learning_and_monitoring(tmp_path):
    config = tiny.write(tmp_path, particles="particles = 8\nlearn = true\nlearn_hazard = true")
    arrays, rest = eqx.partition(step.Step.of(load_study(config).cells[0]), eqx.is_array)
    mesh = step.mesh_of(1)
    check_lowers_for_cuda(
        lambda arrays, numbers: jax.tree.leaves(
            step.run_batch(eqx.combine(arrays, rest), numbers, mesh)
        ),
        arrays,
        np.arange(2),
    )


@pytest.mark.parametrize("lookahead", [None, 2])
def test_the_monitor_lowers_for_cuda(config, lookahead):
    model = jaxcp.load(config.with_name("model.toml"))
    check_lowers_for_cuda(
        lambda y: jaxcp.probability_paths(model, y, lookahead=lookahead).probability,
        np.zeros((5, 6, 1)),
    )


def test_the_gradient_of_the_likelihood_lowers_for_cuda():
    def likelihood(rho):
        return jaxcp.log_likelihood(jaxcp.presets.Simulation(rho=rho), np.zeros((5, 6, 2)))

    check_lowers_for_cuda(jax.grad(likelihood), 0.5)
