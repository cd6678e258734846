"""Q, the expected complete log-likelihood, for any model."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcp.em.statistics import HazardMoments, Moments, Statistics
from jaxcp.model.equations import Equation
from jaxcp.model.hazard import Hazard
from jaxcp.model.structure import Matrices

Support = dict[str, Bool[Array, "*T rows"]]


def _noisy_rows(cov: Float[Array, "*T n n"]) -> Bool[Array, "*T n"]:
    """The rows whose noise is not a function of earlier rows': all, unless `cov` is singular."""
    least = 100 * jnp.finfo(cov.dtype).eps * jnp.diagonal(cov, axis1=-2, axis2=-1)
    found = []
    for i in range(cov.shape[-1]):
        pivot = cov[..., :1, :1]
        noisy = pivot > least[..., i, None, None]
        found.append(noisy[..., 0])
        weight = noisy / jnp.where(noisy, pivot, 1.0)
        cov = cov[..., 1:, 1:] - weight * cov[..., 1:, :1] * cov[..., :1, 1:]
    return jnp.concatenate(found, axis=-1)


def support_of(matrices: Matrices, statistics: Statistics) -> Support:
    """Where each equation has a density. The other rows hold exactly and add nothing to Q."""
    return {
        name: _noisy_rows(equation.cov)
        for name, equation in matrices.equations._asdict().items()
        if name in statistics
    }


def _equation_term(
    equation: Equation, free: np.ndarray, moments: Moments, noisy: Bool[Array, "*T rows"]
) -> Float[Array, ""]:
    leading, rows = moments.second.shape[:-2], noisy.shape[-1]

    def spread(matrix: Array) -> Array:
        return jnp.broadcast_to(matrix, leading + matrix.shape[-2:])

    scatter = moments.second
    if len(free):
        residual = jnp.concatenate(
            [spread(jnp.eye(rows)), -spread(equation.coefficients[..., free])], axis=-1
        )
        scatter = residual @ scatter @ residual.mT
    both = spread(noisy[..., :, None] & noisy[..., None, :])
    factor = jnp.linalg.cholesky(jnp.where(both, spread(equation.cov), spread(jnp.eye(rows))))
    log_det = 2 * jnp.sum(jnp.log(jnp.diagonal(factor, axis1=-2, axis2=-1)))
    size = jnp.trace(both, axis1=-2, axis2=-1).sum()
    solved = jax.scipy.linalg.cho_solve((factor, True), jnp.where(both, scatter, 0.0))
    quadratic = jnp.trace(solved, axis1=-2, axis2=-1).sum()
    return -(moments.count * (size * math.log(2 * math.pi) + log_det) + quadratic) / 2


def expected_log_likelihood(
    matrices: Matrices, hazard: Hazard, statistics: Statistics, support: Support
) -> Float[Array, ""]:
    """Q at the given matrices and hazard, up to terms that do not depend on them."""
    total = jnp.zeros(())
    for name, noisy in support.items():
        free = getattr(matrices.structure.patterns, name).coefficients.free_columns
        total += _equation_term(getattr(matrices.equations, name), free, statistics[name], noisy)
    if "hazard" in statistics:
        moments: HazardMoments = statistics["hazard"]
        weights = hazard.weights()
        total += weights @ (moments.linear - moments.curvature @ weights / 2)
    return total
