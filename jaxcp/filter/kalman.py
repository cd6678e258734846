"""The Kalman filter."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcp.filter.score import Score
from jaxcp.filter.small import Matrix, constant, kept, on_support, symmetric, whitener
from jaxcp.filter.space import Belief, StateSpace, Step, kernel


class Update(NamedTuple):
    """What one observation did. Rows of missing channels are zero from `whiten` on."""

    prior: Belief
    expected: Matrix  # the observation's predicted mean
    cross: Matrix  # its covariance with the states
    whiten: Matrix  # the inverse Cholesky factor of its own covariance
    log_det: Matrix  # each channel's part of that covariance's log-determinant
    surprise: Matrix  # the whitened innovation
    gain: Matrix  # maps `surprise` to the change in the states

    @property
    def posterior(self) -> Belief:
        (mean, cov), gain = self.prior, self.gain
        return Belief(mean + gain @ self.surprise, kept(symmetric(cov - gain @ gain.T)))


def update(
    prior: Belief, design: Matrix, noise_cov: Matrix, y: Matrix, seen: Matrix | None
) -> Update:
    """Condition on the channels of `y` where `seen` is 1, or on all of them."""
    expected = design @ prior.mean
    cross = kept(prior.cov @ design.T)
    whiten, log_det = whitener(symmetric(design @ cross + noise_cov), seen)
    whiten = kept(whiten)
    surprise = kept(whiten @ (y - expected))
    return Update(prior, expected, cross, whiten, log_det, surprise, gain=kept(cross @ whiten.T))


def predict(belief: Belief, step: Step) -> Belief:
    """Move the states on by one step."""
    cov = step.transition @ belief.cov @ step.transition.T + step.state_cov
    return Belief(step.transition @ belief.mean, symmetric(cov))


@kernel
def kalman_filter(
    space: StateSpace, y: Float[Array, "T p"], seen: Bool[Array, "T p"] | None
) -> tuple[Score, Update]:
    """The density of the `seen` entries of `y` (all, if None), and every step's `Update`."""

    def carried(belief: Belief) -> Belief:
        return Belief(on_support(belief.mean), on_support(belief.cov, space.support))

    def body(carry: tuple, step: Step, data: tuple[Matrix, Matrix | None]) -> tuple:
        prior, log_det, quadratic = carry
        record = update(prior, step.design, step.noise_cov, *data)
        ones = constant(np.ones((1, y.shape[1])), like=record.log_det)
        log_det += (ones @ record.log_det)[0, 0]
        quadratic += (record.surprise.T @ record.surprise)[0, 0]
        return (carried(predict(record.posterior, step)), log_det, quadratic), record

    mask = None if seen is None else space.lift(seen[..., None].astype(float))
    zero = jnp.zeros((), float)
    start = (carried(space.initial()), zero, zero)
    (_, log_det, quadratic), updates = space.scan(body, start, (space.lift(y[..., None]), mask))
    size = jnp.asarray(y.size if seen is None else seen.sum(), float)
    return Score(log_det, quadratic, size), updates
