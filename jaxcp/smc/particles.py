"""One step of the filter over delays: open a new segment, then weigh the activity."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcp.filter.pool import Filtered, Joined, Pool, fold, join, rescore
from jaxcp.filter.score import Score
from jaxcp.model.arrays import select
from jaxcp.model.data import Activity
from jaxcp.model.structure import Matrices
from jaxcp.model.tails import Tails
from jaxcp.smc.resampling import RULES

# A certain one-off still joins with this weight, since the pooled system divides by the count.
LEAST_WEIGHT = 1e-4
_CERTAIN = 80.0  # in log-odds


class Particles(eqx.Module):
    """B slots, each a distinct delay with its segment's pool. A vacant slot has weight zero."""

    delay: Int[Array, " B"]
    log_weight: Float[Array, " B"]
    pool: Any  # a `Pool`, or another summary of a segment that is zero when it is empty

    @classmethod
    def initial(cls, empty: Any, size: int) -> "Particles":
        """Before any activity: all the weight is on the delay 0."""
        log_weight = jnp.where(jnp.arange(size) == 0, jnp.zeros(size), -jnp.inf)
        pool = jax.vmap(lambda: empty, axis_size=size)()
        return cls(jnp.zeros(size, jnp.int32), log_weight, pool)

    @property
    def unused(self) -> Bool[Array, ""]:
        return jnp.all(self.delay == 0)

    def weigh(self, verdict: "Verdict", pool: Any) -> tuple["Particles", Float[Array, ""]]:
        """Bayes' rule. The second result is the activity's log-density given all earlier ones."""
        log_weight = self.log_weight + verdict.log_potential
        log_evidence = jax.nn.logsumexp(log_weight)
        return Particles(self.delay, log_weight - log_evidence, pool), log_evidence

    def rescore(self, matrices: Matrices, *, gaps: bool) -> tuple["Particles", Filtered]:
        """Bring the pools' scores up to date after the parameters have changed."""
        pool, pooled = jax.vmap(lambda pool: rescore(matrices, pool, gaps=gaps))(self.pool)
        return Particles(self.delay, self.log_weight, pool), pooled


class Verdict(NamedTuple):
    """How an activity fares under each particle."""

    log_potential: Float[Array, " B"]
    log_odds: Float[Array, " B"]  # that it is not a one-off
    weight: Float[Array, " B"]  # the expected precision of its noise, if it is not

    @property
    def member(self) -> Float[Array, " B"]:
        return jax.nn.sigmoid(self.log_odds)

    @property
    def share(self) -> Float[Array, " B"]:
        """The weight with which it joins each pool."""
        return jnp.maximum(self.member * self.weight, LEAST_WEIGHT)


def predict(
    particles: Particles, log_odds: Float[Array, ""], key: Any, resampling: str
) -> tuple[Particles, Float[Array, ""]]:
    """The delays before the next activity is seen, and the probability discarded to make room."""
    log_new = jnp.where(particles.unused, 0.0, jax.nn.log_sigmoid(log_odds))
    log_stay = jnp.where(particles.unused, -jnp.inf, jax.nn.log_sigmoid(-log_odds))
    log_weight, fresh, dropped = RULES[resampling](particles.log_weight + log_stay, log_new, key)
    empty = jax.tree.map(jnp.zeros_like, particles.pool)
    pool = select(fresh | particles.unused, empty, particles.pool)
    return Particles(jnp.where(fresh, 1, particles.delay + 1), log_weight, pool), dropped


def with_one_off(pools: Pool, tails: Tails) -> tuple[Pool, Float[Array, " slots"] | float]:
    """Append an empty, widened pool for the one-off, if there is one, and give every spread."""
    if not tails.one_off:
        return pools, 1.0
    spread = jnp.append(jnp.ones_like(pools.count), tails.spread)
    return jax.tree.map(lambda x: jnp.concatenate([x, jnp.zeros_like(x[:1])]), pools), spread


def judge(scores: Score, tails: Tails) -> Verdict:
    """Turn Gaussian scores, one for each pool of `with_one_off`, into a verdict."""
    if not tails.one_off:
        log_potential = scores.log_density(tails.dof)
        return Verdict(
            log_potential, jnp.full_like(log_potential, jnp.inf), scores.weight(tails.dof)
        )
    inside = math.log1p(-tails.one_off) + scores.log_density(tails.dof)[:-1]
    freak = scores.log_density(tails.one_off_dof)
    outside = math.log(tails.one_off * (1 - tails.garbled)) + freak[-1]
    if tails.garbled:
        outside = jnp.logaddexp(outside, math.log(tails.one_off * tails.garbled) + freak[:-1])
    return Verdict(jnp.logaddexp(inside, outside), inside - outside, scores.weight(tails.dof)[:-1])


def split_first(particles: Particles, verdict: Verdict, tails: Tails) -> tuple[Particles, Verdict]:
    """Give the very first activity two particles: one in which it is a one-off, and one not.

    Nothing can be compared with it yet. Folded in by halves, a freak first activity would make
    the second look like a change.
    """
    if not tails.one_off or len(particles.delay) < 2:
        return particles, verdict
    first, slot = jnp.all(particles.delay == 1), jnp.arange(len(particles.delay))
    side = jnp.where(slot == 0, 1.0, -1.0)
    halves = jnp.where(slot < 2, jax.nn.log_sigmoid(side * verdict.log_odds), -jnp.inf)
    return (
        Particles(particles.delay, jnp.where(first, halves, particles.log_weight), particles.pool),
        verdict._replace(log_odds=jnp.where(first, side * _CERTAIN, verdict.log_odds)),
    )


class Corrected(NamedTuple):
    particles: Particles
    log_evidence: Float[Array, ""]  # of the activity, given all earlier ones
    verdict: Verdict
    joined: Joined


def correct(
    matrices: Matrices, particles: Particles, activity: Activity, *, gaps: bool
) -> Corrected:
    """Take in an activity."""
    tails, size = matrices.structure.tails, len(particles.delay)
    joined = jax.vmap(
        lambda pool, spread: join(matrices, pool, activity, gaps=gaps, spread=spread),
        in_axes=(0, 0 if tails.one_off else None),
    )(*with_one_off(particles.pool, tails))
    particles, verdict = split_first(particles, judge(joined.score, tails), tails)
    pool = joined.pool
    if tails.heavy:
        filled = jax.tree.map(lambda x: x[:size], joined.filled)
        pool, _ = jax.vmap(lambda *x: rescore(matrices, fold(*x), gaps=gaps))(
            *filled, verdict.share
        )
    return Corrected(*particles.weigh(verdict, pool), verdict, joined)
