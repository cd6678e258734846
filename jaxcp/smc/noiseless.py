"""A shortcut for fitting, when the segment's states have no noise (constant offsets, say).

Such a segment is fixed by its first states, and an activity's log-density is quadratic in them.
One pass over each activity finds that quadratic, gaps and all, and a particle only adds them up.
Nothing is filtered per particle, and nothing is approximated by filling gaps.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcp.filter.forms import members_form, regression
from jaxcp.filter.kalman import kalman_filter
from jaxcp.filter.pool import select
from jaxcp.filter.score import Score
from jaxcp.filter.small import solve
from jaxcp.filter.smoother import smooth
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.structure import ZERO, Matrices, Structure
from jaxcp.smc.particles import Particles, judge, predict


class _Information(NamedTuple):
    """The log-density gains `linear @ d - d @ curvature @ d / 2` when the first states move by d."""

    linear: Float[Array, "M 1"]
    curvature: Float[Array, "M M"]

    def plus(self, other: "_Information", weight: Float[Array, ""] | float = 1.0) -> "_Information":
        return jax.tree.map(lambda a, b: a + weight * b, self, other)

    def integrated(self, prior_cov: Float[Array, "M M"]) -> Score:
        """What that gain amounts to when d is drawn from its prior."""
        solved, log_det = solve(jnp.eye(len(prior_cov)) + self.curvature @ prior_cov, self.linear)
        return Score(log_det, -jnp.sum(self.linear * (prior_cov @ solved)), jnp.zeros(()))


def has_noiseless_segment(structure: Structure) -> bool:
    marks = structure.patterns.segment.cov.marks
    return bool(marks.size and (marks == ZERO).all())


def _summarise(matrices: Matrices, activity: Activity, spread: Array) -> tuple[Score, _Information]:
    """With the first states pinned to their mean, the smoother's adjoint is the information."""
    pinned = eqx.tree_at(
        lambda m: m.equations.segment_start.cov, matrices, replace_fn=jnp.zeros_like
    )
    space = dataclasses.replace(members_form(pinned, [1.0], spread), runs_often=False)
    residual = activity.values - regression(matrices, activity.covariates)
    score, updates = kalman_filter(space, residual, activity.seen)
    _, (pull, shrink) = smooth(space, updates, lambda *_: None)
    states = matrices.structure.segment_states
    return score, _Information(pull[:states], shrink[:states, :states])


def noiseless_log_likelihood(
    matrices: Matrices, hazard: Hazard, activities: Activity, valid: Bool[Array, " N"], size: int
) -> Float[Array, ""]:
    """The marginal likelihood of the `valid` activities, with `size` particles."""
    tails, prior_cov = matrices.structure.tails, matrices.equations.segment_start.cov
    spreads = jnp.array([1.0, tails.spread] if tails.one_off else [1.0])
    summarise = jax.vmap(lambda one: jax.vmap(lambda s: _summarise(matrices, one, s))(spreads))

    def step(particles: Particles, inputs: tuple) -> tuple[Particles, Float[Array, ""]]:
        (base, information), covariates, real = inputs
        alone = jax.vmap(lambda i, s: i.integrated(s**2 * prior_cov))(information, spreads) + base
        base, information = jax.tree.map(lambda x: x[0], (base, information))
        predicted, _ = predict(particles, hazard.logit(covariates), None, "deterministic")
        scores = jax.vmap(
            lambda pool: (
                base + pool.plus(information).integrated(prior_cov) - pool.integrated(prior_cov)
            )
        )(predicted.pool)
        verdict = judge(jax.tree.map(lambda a, b: jnp.append(a, b[1:]), scores, alone), tails)
        pool = jax.vmap(lambda pool, share: pool.plus(information, share))(
            predicted.pool, verdict.share
        )
        following, log_evidence = predicted.weigh(verdict, pool)
        return select(real, following, particles), jnp.where(real, log_evidence, 0.0)

    empty = _Information(jnp.zeros((len(prior_cov), 1)), jnp.zeros_like(prior_cov))
    inputs = (summarise(activities), activities.hazard_covariates, valid)
    return jax.lax.scan(step, Particles.initial(empty, size), inputs)[1].sum()
