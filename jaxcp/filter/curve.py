"""A segment's typical activity: what its states imply, without any one activity's noise."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcp.filter.forms import members_form, regression
from jaxcp.filter.kalman import kalman_filter
from jaxcp.filter.pool import Pool
from jaxcp.filter.smoother import Smoothed, smooth
from jaxcp.model.structure import Matrices


def _signal(now: Smoothed, _: None) -> tuple[Array, Array]:
    cross = now.update.cross
    mean = now.update.expected + cross.T @ now.state.pull
    return mean[:, 0], now.step.design @ cross - cross.T @ now.state.shrink @ cross


def typical_curve(
    matrices: Matrices, pool: Pool
) -> tuple[Float[Array, "T P"], Float[Array, "T P P"]]:
    """Posterior mean and covariance, at the segment's mean covariates.

    The curve is an unobserved member of infinite weight, since such a member has no noise.
    """
    space = dataclasses.replace(members_form(matrices, [pool.weight, jnp.inf]), runs_often=False)
    known, own = regression(matrices, pool.covariates), slice(pool.values.shape[1], None)
    values = jnp.hstack([pool.values - known, jnp.zeros_like(known)])
    _, updates = kalman_filter(space, values, jnp.hstack([pool.seen, jnp.zeros_like(pool.seen)]))
    (mean, cov), _ = smooth(space, updates, _signal)
    return known + mean[:, own], cov[:, own, own]
