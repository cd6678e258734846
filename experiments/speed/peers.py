"""jaxcp beside statsmodels, dynamax and cuthbert, on the paper's model. The answers must agree."""

import cuthbert
import jax
import jax.numpy as jnp
import numpy as np
from cuthbert.gaussian import kalman
from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params
from jax.scipy.linalg import block_diag
from statsmodels.tsa.statespace import kalman_smoother

import jaxcp
from experiments.speed.timing import duration, timed
from jaxcp.presets import Simulation
from tests.oracles import stacked

# Only what an E-step needs.
MOMENTS = (
    kalman_smoother.SMOOTHER_STATE
    | kalman_smoother.SMOOTHER_STATE_COV
    | kalman_smoother.SMOOTHER_STATE_AUTOCOV
)


def simulated(activities, length, changepoints=0):
    data = jaxcp.simulate(
        Simulation(), activities=activities, length=length, changepoints=changepoints, key=0
    )
    return np.asarray(data.values), np.flatnonzero(data.is_changepoint)[1:]


def row(work, peer, ours, theirs, target):
    return {
        "work": work,
        "against": peer,
        "theirs": duration(theirs.seconds),
        "ours": duration(ours.seconds),
        "ratio": f"{theirs.seconds / ours.seconds:.0f}x",
        "target": target,
        "our compilation": duration(ours.compiling),
    }


def as_shipped(y):
    smoother = stacked(Simulation(), y)
    smoother.tolerance = 1e-19  # its default, which lets it stop updating converged gains
    return smoother


def segment(count, target):
    (y, _), model = simulated(count, 240), Simulation()
    ours, theirs = (
        timed(lambda: jaxcp.segment_log_likelihood(model, y)),
        timed(as_shipped(y).loglike),
    )
    np.testing.assert_allclose(ours.result, theirs.result, rtol=1e-9)
    return row(f"segment of {count}, T = 240", "statsmodels", ours, theirs, target)


def one_activity(system):
    def both(name):
        return block_diag(getattr(system.segment, name), getattr(system.activity, name))

    design = jnp.hstack([system.segment.design, system.activity.design])
    return both("initial_cov"), both("transition"), both("noise_cov"), design, system.noise_cov


def with_dynamax(system, y):
    parameters = make_lgssm_params(jnp.zeros(6), *one_activity(system))
    return lgssm_filter(parameters, y).marginal_loglik


def with_cuthbert(system, y):
    """It starts one step earlier, where the states are zero; it needs their root to be regular."""
    _, transition, shocks, design, noise = one_activity(system)
    dynamics = (transition, jnp.zeros(6), jnp.linalg.cholesky(shocks))
    observation = (design, jnp.zeros(2), jnp.linalg.cholesky(noise))
    method = kalman.build_filter(
        jnp.zeros(6), 1e-6 * jnp.eye(6), lambda _: dynamics, lambda sample: (*observation, sample)
    )
    return cuthbert.filter(method, y, method.init_prepare()).log_normalizing_constant[-1]


def filters():
    """Every filter has its own parameters, so none can share a covariance recursion."""
    y, _ = simulated(64, 240)
    models = jax.vmap(lambda v: Simulation(v, 0.05 * v, 5 * v, 0.8 / v))(jnp.linspace(1, 2, 64))
    systems = jax.vmap(Simulation.system)(models)

    def batched(function, parameters):
        compiled = jax.jit(jax.vmap(function))
        return timed(lambda: compiled(parameters, y))

    peers = {"dynamax": batched(with_dynamax, systems), "cuthbert": batched(with_cuthbert, systems)}
    fastest = min(peers, key=lambda name: peers[name].seconds)
    for work, given in [("64 filters, T = 240", models), ("the same, zeros not known", systems)]:
        ours = batched(lambda m, y: jaxcp.segment_log_likelihood(m, y[None], gaps=False), given)
        for peer in peers.values():
            np.testing.assert_allclose(ours.result, peer.result, rtol=1e-7)
        yield row(work, fastest, ours, peers[fastest], "5x")


def replicate():
    y, changepoints = simulated(1000, 120, 50)
    segments, start = np.split(y, changepoints), Simulation(1, 1, 1, 0)
    ours = timed(lambda: jaxcp.detect(start, y, hazard=0.5, particles=16, learn=True), budget=4)
    theirs = timed(lambda: [as_shipped(part).smooth(MOMENTS).llf for part in segments])
    given = jaxcp.detect(Simulation(), y, hazard=0.5, particles=None)
    np.testing.assert_array_equal(ours.result.changepoints, given.changepoints)
    first = jaxcp.segment_log_likelihood(Simulation(), segments[0])
    np.testing.assert_allclose(first, theirs.result[0], rtol=1e-9)
    return row("online-EM replicate", "one statsmodels smoother pass", ours, theirs, "3x")


def rows():
    return [segment(20, "10x"), segment(100, "300x"), *filters(), replicate()]
