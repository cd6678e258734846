import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from jaxcp.model.constant_entries import known_outputs
from jaxcp.model.structure import FIXED, FREE, ONE, ZERO, structure_of

NAN = np.nan


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x[0] * jnp.eye(2), [[NAN, 0], [0, NAN]]),
        (lambda x: jnp.diag(jnp.exp(x)) @ jnp.diag(x), [[NAN, 0], [0, 0]]),
        (lambda x: jnp.eye(2).at[0, 1].set(x[0]), [[1, NAN], [0, 1]]),
        (lambda x: jnp.kron(jnp.eye(2), x[None, :1]), [[NAN, 0], [0, NAN]]),
        # Zero for most inputs, but not for all: these must not be taken for structure.
        (lambda x: jax.nn.relu(x[:1] - 100), [NAN]),
        (lambda x: jnp.where(x[:1] > 100, 1.0, 0.0), [NAN]),
        (lambda x: jnp.eye(2)[jnp.argmax(x)], [NAN, NAN]),
        (lambda x: jnp.nan_to_num(x[:1]), [NAN]),
        (lambda x: x[:1].astype(int).astype(float), [NAN]),
    ],
)
def test_known_outputs_are_never_wrong(function, expected):
    found = jax.jit(lambda x: known_outputs(function, x))(jnp.array([NAN, 0.0]))
    np.testing.assert_array_equal(found, expected)


def test_the_pattern_does_not_depend_on_where_learning_starts():
    structure = structure_of(jaxcp.presets.Simulation(1, 1, 1, rho=0))
    assert structure == structure_of(jaxcp.presets.Simulation())
    patterns = structure.patterns
    assert patterns.activity.coefficients.marks[:, 4:].tolist() == [[FREE, ZERO], [ZERO, FREE]]
    assert patterns.segment.coefficients.marks[:2, :2].tolist() == [[FIXED, ONE], [ZERO, FIXED]]


def test_a_traced_zero_is_not_structural():
    system, found = jaxcp.presets.Simulation().system(), []
    jax.eval_shape(lambda s: found.append(structure_of(s)), system)
    assert (found[0].patterns.segment.coefficients.marks == FREE).all()
