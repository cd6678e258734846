import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.arima_process import arma_acovf

from jaxcp.components import AR, VAR, DampedTrend, Level, Offset, Seasonal, Trend
from jaxcp.errors import InputError
from jaxcp.model.arrays import to_host
from jaxcp.model.learned import flatten
from jaxcp.model.parameters import Fixed

TRANSITION = np.array([[0.8, 12.0], [-0.01, 0.6]])  # stable, but far from a contraction
NOISE = np.array([[4.0, 0.1], [0.1, 0.04]])


def process_of(component, channels=1):
    return to_host(eqx.filter_jit(lambda c: c.process(channels))(component))


def covariance_over_time(process, length):
    """Cov(y[s], y[t]) of the first channel, from the matrices alone."""
    z, a, state = process.design[0], process.transition, process.initial_cov
    cov = np.empty((length, length))
    for s in range(length):
        for t in range(s, length):
            cov[s, t] = cov[t, s] = z @ np.linalg.matrix_power(a, t - s) @ state @ z
        state = a @ state @ a.T + process.noise_cov
    return cov


def wandered(component, draws=200):
    """The parameters and the process at unconstrained values drawn far from the start."""
    start, rebuild = flatten(component)
    points = np.random.default_rng(0).normal(size=(draws, len(start)))
    evaluate = jax.vmap(lambda x: (rebuild(x).parameters(), rebuild(x).process(2)))
    return to_host(jax.jit(evaluate)(points))


def test_an_offset_is_constant():
    assert_allclose(covariance_over_time(process_of(Offset(3.0)), 4), np.full((4, 4), 3.0))


def test_a_level_is_a_random_walk():
    steps = np.arange(5)
    cov = covariance_over_time(process_of(Level(0.3, initial_var=2.0)), 5)
    assert_allclose(cov, 2.0 + 0.3 * np.minimum.outer(steps, steps))


def test_a_trend_has_a_block_for_each_channel():
    trend = Trend([1.0, 2.0], Fixed(0.0), initial_var=5.0, initial_slope_var=[3.0, 4.0])
    process = process_of(trend, 2)
    assert_array_equal(process.design, [[1, 0, 0, 0], [0, 0, 1, 0]])
    assert_array_equal(process.transition, np.kron(np.eye(2), [[1, 1], [0, 1]]))
    assert_allclose(process.noise_cov, np.diag([1, 0, 2, 0]))
    assert_allclose(process.initial_cov, np.diag([5, 3, 5, 4]))


def test_the_steps_of_a_damped_trend_are_a_stationary_autoregression_plus_noise():
    cov = covariance_over_time(process_of(DampedTrend(0.2, 0.5, 0.7, initial_var=9.0)), 6)
    lags = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    assert_allclose(cov[0, 0], 9.0)
    assert_allclose(np.diff(np.diff(cov), axis=0), 0.5 * 0.7**lags / 0.51 + 0.2 * np.eye(5))


@pytest.mark.parametrize("period", [2, 4, 5])
def test_a_full_season_spans_every_pattern_that_repeats_and_sums_to_zero(period):
    process = process_of(Seasonal(period, noise_var=Fixed(0.0)))
    cov = covariance_over_time(process, 2 * period)
    assert process.states == np.linalg.matrix_rank(cov, tol=1e-9) == period - 1
    assert_allclose(cov[:period], cov[period:], atol=1e-12)
    assert_allclose(cov[:period].sum(axis=0), 0, atol=1e-12)


def test_a_season_may_have_a_fractional_period_and_drift():
    season = Seasonal(7.5, harmonics=2, noise_var=0.1, initial_var=2.0)
    s, t = np.indices((9, 9))
    waves = sum(np.cos(2 * np.pi * j * (s - t) / 7.5) for j in (1, 2))
    expected = (2.0 + 0.1 * np.minimum(s, t)) * waves
    assert_allclose(covariance_over_time(process_of(season), 9), expected, atol=1e-12)


@pytest.mark.parametrize("wrap", [np.array, Fixed])
@pytest.mark.parametrize("coefficients", [[-0.9], [1.2, -0.5, 0.1, 0.05]])
def test_an_autoregression_has_the_theoretical_autocovariances(coefficients, wrap):
    theory = arma_acovf(np.r_[1, -np.array(coefficients)], [1], nobs=8, sigma2=1.5)
    cov = covariance_over_time(process_of(AR(wrap(coefficients), 1.5)), 8)
    assert_allclose(cov, theory[np.abs(np.subtract.outer(range(8), range(8)))], rtol=1e-10)


def test_an_autoregression_reports_the_usual_coefficients():
    coefficients = [[1.2, -0.5, 0.1], [0.0, 0.3, -0.2]]
    assert_allclose(AR(coefficients).parameters()["coefficients"], coefficients, atol=1e-14)


@pytest.mark.parametrize("component", [AR([0.5, 0.2, 0.1]).sized(2), VAR(TRANSITION, NOISE)])
def test_no_unconstrained_value_leaves_the_stationary_region(component):
    _, process = wandered(component)
    a, start = process.transition, process.initial_cov
    assert np.abs(np.linalg.eigvals(a)).max() < 1
    assert_allclose(a @ start @ a.mT + process.noise_cov, start, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    ("transition", "noise"), [(np.array, np.array), (Fixed, np.array), (np.array, Fixed)]
)
def test_a_vector_autoregression_starts_from_its_stationary_covariance(transition, noise):
    process = process_of(VAR(transition(TRANSITION), noise(NOISE)), 2)
    assert_allclose(process.transition, TRANSITION, rtol=1e-11)
    assert_allclose(process.noise_cov, NOISE, rtol=1e-11)
    assert_allclose(process.initial_cov, solve_discrete_lyapunov(TRANSITION, NOISE), rtol=1e-10)


def test_a_frozen_transition_stays_while_its_noise_is_learned():
    parameters, process = wandered(VAR(Fixed(TRANSITION), NOISE), draws=3)
    assert list(parameters) == ["noise_cov"]
    assert_array_equal(process.transition, [TRANSITION] * 3)
    for noise, start in zip(parameters["noise_cov"], process.initial_cov, strict=True):
        assert_allclose(start, solve_discrete_lyapunov(TRANSITION, noise), rtol=1e-10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Level(0.0), "noise_var cannot be learned from a start of 0"),
        (lambda: Level(-1.0), "noise_var must be positive"),
        (lambda: Level(Fixed(-1.0)), "noise_var must not be negative"),
        (lambda: Level([[1.0]]), "noise_var must be a number or one per channel"),
        (lambda: Level(channels=1), "channels must be a list of names or indices"),
        (lambda: Level(channels=[]), "channels must be a list of names or indices"),
        (lambda: Level(name="a.b"), "name must be made of letters"),
        (lambda: DampedTrend(damping=Fixed(1.0)), r"damping must be strictly inside \(0, 1\)"),
        (lambda: Seasonal(1), "period must be a number of steps from 2"),
        (lambda: Seasonal(6, harmonics=4), "harmonics must be at most half the period, 3"),
        (lambda: AR(1), "must describe a stationary process"),
        (lambda: AR([0.7, 0.4]), "must describe a stationary process"),
        (lambda: AR([]), "coefficients must have shape"),
        (lambda: VAR([0.5, 0.5]), "transition must be a square matrix"),
        (lambda: VAR([[1.0, 0], [0, 0.5]]), "eigenvalue of modulus 1"),
        (lambda: VAR(TRANSITION, np.eye(3)), r"noise_cov must have shape \(2, 2\)"),
        (lambda: VAR(TRANSITION, Fixed(np.ones((2, 2)))), "needs a positive definite noise_cov"),
    ],
)
def test_bad_arguments_are_refused_by_name(build, message):
    with pytest.raises(InputError, match=message):
        build()
