import re

import equinox as eqx
import jax
import numpy as np
import optax
import pytest

import jaxcp
from jaxcp.model.learned import flatten
from tests.oracles import finite_difference
from tests.systems import LENGTH, Everything, draw, random_system, with_gaps

SYSTEM = random_system(1, 1, 1, 1)
MODEL, Y = Everything(SYSTEM), draw(SYSTEM, [4, 4], 1)
POINT, REBUILD = flatten(MODEL)


def at(point, y):
    return jaxcp.log_likelihood(REBUILD(point), y, hazard=0.2, particles=4)


def test_it_composes_with_jit_vmap_and_grad_and_matches_finite_differences():
    histories = np.stack([Y, with_gaps(Y, 0)])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(at), (None, 0)))(POINT, histories)
    for y, value, gradient in zip(histories, values, gradients, strict=True):

        def detected(point, y=y):
            return jaxcp.detect(REBUILD(point), y, hazard=0.2, particles=4).log_likelihood

        assert value == pytest.approx(detected(POINT), abs=1e-9)
        np.testing.assert_allclose(gradient, finite_difference(detected, POINT), atol=1e-6)


@pytest.mark.slow
def test_a_long_history_has_the_same_gradient_in_blocks(monkeypatch):
    y = with_gaps(np.tile(Y, (3, 1, 1)), 0)
    expected = finite_difference(
        lambda x: jaxcp.detect(REBUILD(x), y, hazard=0.2, particles=4).log_likelihood, POINT
    )
    monkeypatch.setattr("jaxcp.inference.engine._MOST_STORED_NUMBERS", 0)
    np.testing.assert_allclose(jax.grad(at)(POINT, y), expected, atol=1e-6)


def test_the_gradient_over_very_many_activities_compiles():
    """On older JAX, a sum of this many terms cannot be part of a fused kernel."""
    y = np.tile(Y, (512, 1, 1))

    def segment(point):
        return jaxcp.segment_log_likelihood(REBUILD(point), y)

    expected = finite_difference(segment, POINT)
    np.testing.assert_allclose(jax.grad(segment)(POINT), expected, rtol=1e-5, atol=1e-4)


@pytest.mark.slow
def test_second_derivatives_and_forward_mode_work():
    def segment(point):
        return jaxcp.segment_log_likelihood(REBUILD(point), Y)

    gradient = jax.jit(jax.grad(segment))
    expected = finite_difference(gradient, POINT)
    np.testing.assert_allclose(jax.jit(jax.hessian(segment))(POINT), expected, atol=1e-5)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(segment))(POINT), gradient(POINT), atol=1e-9)


@pytest.mark.slow
def test_a_users_optax_loop_learns_in_float32():
    with jax.enable_x64(False):
        truth = jaxcp.presets.Simulation()
        y = jaxcp.simulate(truth, activities=30, length=60, changepoints=2, key=0).values
        model, optimiser = jaxcp.presets.Simulation(1, 1, 1, 0), optax.adam(0.1)

        @eqx.filter_jit
        def step(model, state):
            loss, gradient = eqx.filter_value_and_grad(
                lambda model: -jaxcp.log_likelihood(model, np.asarray(y), particles=4)
            )(model)
            updates, state = optimiser.update(gradient, state)
            return eqx.apply_updates(model, updates), state, loss

        model = jax.tree.map(jax.numpy.asarray, model)
        state = optimiser.init(model)
        for _ in range(100):
            previous, (model, state, loss) = model, step(model, state)
    assert loss.dtype == np.float32
    exact = jaxcp.detect(previous, y, particles=4).log_likelihood
    assert -loss == pytest.approx(exact, rel=1e-5)
    assert model.parameters()["rho"] == pytest.approx(0.8, abs=0.05)


def test_a_false_promise_of_no_gaps_gives_no_number():
    y = with_gaps(Y, 0)
    with pytest.raises(jaxcp.InputError, match="gaps=False"):
        jaxcp.segment_log_likelihood(SYSTEM, y, gaps=False)
    assert np.isnan(jax.jit(lambda y: jaxcp.segment_log_likelihood(SYSTEM, y, gaps=False))(y))


def test_the_gradient_and_the_monitor_lower_for_cuda_without_callbacks():
    within = jaxcp.Detector(SYSTEM, length=LENGTH, particles=4).monitor(lookahead=2)._within
    sample = (np.zeros(1), np.ones(1, bool), np.zeros(0))
    for function, arguments in [
        (jax.grad(at), (POINT, Y)),
        (lambda *sample: jax.tree.leaves(within.step(within.start(), *sample)), sample),
    ]:
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
        assert not re.search(r"custom_call @\S*callback", text)
        assert "xla_cpu" not in text
