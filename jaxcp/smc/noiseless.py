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
from jaxcp.filter.score import Score
from jaxcp.filter.small import solve
from jaxcp.filter.smoother import smooth
from jaxcp.model.arrays import select
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.structure import ZERO, Matrices, Structure
from jaxcp.smc.particles import Particles, judge, predict, split_first


class _Information(NamedTuple):
    """The log-density gains `linear @ d - d @ curvature @ d / 2` if the first states move by d."""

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


def _summarise(matrices: Matrices, activity: Activity) -> tuple[Score, _Information]:
    """With the first states pinned to their mean, the smoother's adjoint is the information."""
    pinned = eqx.tree_at(
        lambda m: m.equations.segment_start.cov, matrices, replace_fn=jnp.zeros_like
    )
    space = dataclasses.replace(members_form(pinned, [1.0]), runs_often=False)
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

    def score(pool: _Information, new: _Information) -> Score:
        return pool.plus(new).integrated(prior_cov) - pool.integrated(prior_cov)

    def step(particles: Particles, inputs: tuple) -> tuple[Particles, Float[Array, ""]]:
        (base, new), covariates, real = inputs
        predicted, _ = predict(particles, hazard.logit(covariates), None, "deterministic")
        scores = jax.vmap(score, (0, None))(predicted.pool, new)
        if tails.one_off:
            scores = jax.tree.map(jnp.append, scores, new.integrated(tails.spread**2 * prior_cov))
        predicted, verdict = split_first(predicted, judge(base + scores, tails), tails)
        pool = jax.vmap(_Information.plus, (0, None, 0))(predicted.pool, new, verdict.share)
        following, log_evidence = predicted.weigh(verdict, pool)
        return select(real, following, particles), jnp.where(real, log_evidence, 0.0)

    empty = _Information(jnp.zeros((len(prior_cov), 1)), jnp.zeros_like(prior_cov))
    summaries = jax.vmap(_summarise, (None, 0))(matrices, activities)
    inputs = (summaries, activities.hazard_covariates, valid)
    return jax.lax.scan(step, Particles.initial(empty, size), inputs)[1].sum()
