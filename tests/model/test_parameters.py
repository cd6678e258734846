import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import jaxcp
from jaxcp.model.learned import flatten
from tests.systems import random_system


@given(arrays(float, (3, 3), elements=st.floats(-5, 5)))
def test_a_covariance_returns_its_starting_value(root):
    cov = root @ root.T + 0.1 * np.eye(3)
    np.testing.assert_allclose(jaxcp.Covariance(cov, floor=0.01).value, cov, atol=1e-10)


@given(arrays(float, 6, elements=st.floats(-8, 8)))
def test_constraints_hold_wherever_an_optimiser_goes(raw):
    def moved(parameter):
        return np.asarray(eqx.tree_at(lambda p: p.raw, parameter, raw).value)

    assert moved(jaxcp.Positive(1.0, floor=0.5)).min() > 0.5
    assert np.abs(moved(jaxcp.Bounded(0.0, -2, 2))).max() < 2
    assert np.linalg.eigvalsh(moved(jaxcp.Covariance(np.eye(3), floor=0.5))).min() > 0.499


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jaxcp.Positive(0.0), "must be positive"),
        (lambda: jaxcp.Bounded(1.0, -1, 1), r"inside \(-1, 1\)"),
        (lambda: jaxcp.Bounded(0.0, 1, -1), "bounds in order"),
        (lambda: jaxcp.Covariance(np.ones((2, 2))), "positive definite"),
        (lambda: jaxcp.Covariance([1.0, 2.0]), "square"),
        (lambda: jaxcp.Fixed("fast"), "real numbers"),
        (lambda: jaxcp.Hazard(1.0), "hazard must be strictly inside"),
        (lambda: jaxcp.presets.Simulation(activity_var=-1), "activity_var must be positive"),
        (lambda: jaxcp.HeavyTailed(jaxcp.presets.Warmup(), dof=0), "dof"),
        (lambda: jaxcp.HeavyTailed(jaxcp.presets.Warmup(), one_off=1), "one_off"),
    ],
)
def test_invalid_values_are_refused(build, message):
    with pytest.raises(jaxcp.InputError, match=message):
        build()


class Mixed(jaxcp.Model):
    free: np.ndarray
    nested: dict
    frozen: jaxcp.Fixed
    base: jaxcp.System
    number: float = 2.0

    def system(self):
        return self.base


def test_only_float_arrays_outside_fixed_and_system_are_learned():
    model = Mixed(np.ones(2), {"var": jaxcp.Positive(0.05)}, jaxcp.Fixed(3.0), random_system(0))
    assert list(model.parameters()) == ["free", "nested.var"]
    assert flatten(model)[0].size == 3


def test_parameters_keep_double_precision_when_jax_does_not():
    with jax.enable_x64(False):
        value = jaxcp.presets.Simulation(segment_var=0.05).parameters()["segment_var"]
    assert abs(value - 0.05) < 1e-16
