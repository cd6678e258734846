import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from jaxcp.components import AR, VAR, Composed, DampedTrend, Level, Offset, Seasonal, Trend
from jaxcp.errors import InputError
from jaxcp.model.learned import flatten
from jaxcp.model.parameters import Fixed
from jaxcp.model.structure import FREE, ONE, ZERO, structure_of

NAMES = ["heart_rate", "speed"]


def example():
    return Composed(
        NAMES,
        segment=[
            DampedTrend(Fixed(0), 0.19, 0.9, initial_var=Fixed(100), channels=["heart_rate"]),
            Offset([2.0, 3.0], channels=[1, "heart_rate"]),
        ],
        activity=AR([0.5, 0.0], 0.75, shared=True),
        noise_var=[4.0, 0.1],
        offset=Fixed([120, 3]),
        regression=[[0.3], [-0.1]],
    )


def test_the_system_equals_one_written_by_hand():
    system = eqx.filter_jit(Composed.system)(example())
    segment, activity, eye = system.segment, system.activity, np.eye(2)
    assert_array_equal(segment.design, [[1, 0, 0, 1], [0, 0, 1, 0]])
    assert_allclose(segment.transition, block_diag([[1, 1], [0, 0.9]], eye))
    assert_allclose(segment.noise_cov, np.diag([0, 0.19, 0, 0]))
    assert_allclose(segment.initial_cov, np.diag([100, 1, 2, 3]))
    assert_array_equal(activity.design, np.kron(eye, [[1, 0]]))
    assert_allclose(activity.transition, np.kron(eye, [[0.5, 0], [1, 0]]))
    assert_allclose(activity.noise_cov, np.diag([0.75, 0, 0.75, 0]))
    assert_allclose(activity.initial_cov, np.kron(eye, [[1, 0.5], [0.5, 1]]))
    assert_allclose(system.noise_cov, np.diag([4, 0.1]))
    assert_array_equal(system.offset, [120, 3])
    assert_array_equal(system.regression, [[0.3], [-0.1]])


def test_structural_zeros_and_ones_are_found():
    patterns = structure_of(example()).patterns
    assert ZERO == 0  # so that block_diag pads with it
    lags, eye = [[FREE, FREE], [ONE, ZERO]], np.eye(2)
    damped = [[ONE, ONE], [ZERO, FREE]]
    assert_array_equal(patterns.segment.coefficients.marks, block_diag(damped, ONE * eye))
    assert_array_equal(patterns.segment.cov.marks, np.diag([ZERO, FREE, ZERO, ZERO]))
    assert_array_equal(patterns.activity.coefficients.marks[:, 4:], block_diag(lags, lags))
    assert_array_equal(patterns.activity.cov.marks, np.diag([FREE, ZERO, FREE, ZERO]))
    assert_array_equal(patterns.activity_start.cov.marks, np.kron(eye, np.full((2, 2), FREE)))
    assert_array_equal(patterns.observation.cov.marks, FREE * eye)
    assert_array_equal(patterns.observation.coefficients.marks[0, :8], [1, 0, 0, 1, 1, 0, 0, 0])


def test_parameters_are_named_by_level_and_component_and_omit_what_is_fixed():
    model = example()
    assert model.channels == ("heart_rate", "speed")
    assert {name: value.shape for name, value in model.parameters().items()} == {
        "segment.damped_trend.slope_var": (1,),
        "segment.damped_trend.damping": (1,),
        "segment.offset.var": (2,),
        "activity.ar.coefficients": (1, 2),
        "activity.ar.noise_var": (1,),
        "noise_var": (2,),
        "regression": (2, 1),
    }


def test_one_starting_value_gives_each_channel_a_parameter_of_its_own():
    model = Composed(3, segment=Level(0.5, name="drift"), offset=7)
    assert model.channels is None
    assert_allclose(model.parameters()["segment.drift.noise_var"], [0.5] * 3)
    assert_allclose(model.parameters()["offset"], [7] * 3)


def test_the_jacobian_of_the_parameters_matches_finite_differences():
    model = Composed(2, segment=AR([0.5, 0.2]), activity=VAR([[0.5, 1], [0, 0.3]]))
    start, rebuild = flatten(model)

    @jax.jit
    def natural(x):
        return jax.numpy.concatenate([v.ravel() for v in rebuild(x).parameters().values()])

    steps = 1e-6 * np.eye(len(start))
    numeric = np.array([natural(start + h) - natural(start - h) for h in steps]).T / 2e-6
    assert_allclose(jax.jit(jax.jacfwd(natural))(start), numeric, atol=1e-7)
    assert np.linalg.matrix_rank(numeric, tol=1e-4) == len(start)


def test_a_model_built_in_single_precision_keeps_double():
    def build():
        activity = [AR([0.3, 0.1]), VAR([[0.1, 0.2], [0.3, 0.4]])]
        return Composed(
            2, segment=[Trend(), DampedTrend(), Seasonal(3)], activity=activity, offset=0.1
        )

    with jax.enable_x64(False):
        single = build()
    assert {leaf.dtype for leaf in jax.tree.leaves(single)} == {np.dtype("float64")}
    assert eqx.tree_equal(single, build())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channels": 0}, "number of channels must be a whole number of at least 1"),
        ({"channels": ["a", "a"]}, "channels must be distinct names"),
        ({"channels": 10**9}, "channels are more than the limit"),
        ({"segment": []}, "segment needs a component"),
        ({"segment": [Level]}, r"segment must be components, such as Level\(\)"),
        ({"segment": [Level(), Level()]}, "two components called 'level'"),
        ({"segment": Level(channels=["sped"])}, "segment.level: .*did you mean 'speed'"),
        ({"segment": Level(channels=[2])}, "unknown channel 2; .* heart_rate, speed"),
        ({"segment": Level(channels=[1, "speed"])}, "same channel twice"),
        ({"segment": Level([1, 2, 3])}, "noise_var is for 3 channels, but level acts on 2"),
        ({"segment": Level([1, 2], shared=True)}, "but level is shared"),
        ({"segment": Seasonal(10**8)}, "states of segment are more than the limit"),
        ({"activity": VAR([[0.5]])}, "activity.var: transition is for 1 channel"),
        ({"noise_var": 1, "noise_cov": np.eye(2)}, "not both"),
        ({"offset": [1, 2, 3]}, "offset is for 3 channels"),
        ({"regression": [1, 2]}, r"regression must have shape \(2, covariates\)"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        Composed(**{"channels": NAMES, "segment": Level()} | arguments)
