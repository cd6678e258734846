"""One step of the filter over delays: open a new segment, then weigh the activity."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxcp.filter.pool import Filtered, Joined, Pool, fold, join, rescore, select
from jaxcp.filter.score import Score
from jaxcp.model.data import Activity
from jaxcp.model.structure import Matrices, Structure
from jaxcp.model.tails import Tails
from jaxcp.smc.resampling import RULES

# A certain one-off still joins with this weight, since the pooled system divides by the count.
LEAST_WEIGHT = 1e-4


class Particles(eqx.Module):
    """B slots, each a distinct delay with its segment's pool. A vacant slot has weight zero."""

    delay: Int[Array, " B"]
    log_weight: Float[Array, " B"]
    pool: Pool

    @classmethod
    def initial(cls, structure: Structure, length: int, size: int) -> "Particles":
        """Before any activity: all the weight is on the delay 0."""
        log_weight = jnp.where(jnp.arange(size) == 0, jnp.zeros(size), -jnp.inf)
        pool = jax.vmap(lambda: Pool.empty(structure, length), axis_size=size)()
        return cls(jnp.zeros(size, jnp.int32), log_weight, pool)

    @property
    def unused(self) -> Bool[Array, ""]:
        return jnp.all(self.delay == 0)

    def rescore(self, matrices: Matrices, *, gaps: bool) -> tuple["Particles", Filtered]:
        """Bring the pools' scores up to date after the parameters have changed."""
        pool, pooled = jax.vmap(lambda pool: rescore(matrices, pool, gaps=gaps))(self.pool)
        return Particles(self.delay, self.log_weight, pool), pooled


class Verdict(NamedTuple):
    """How an activity fares under each particle."""

    log_potential: Float[Array, " B"]
    member: Float[Array, " B"]  # the probability that it is not a one-off
    weight: Float[Array, " B"]  # the expected precision of its noise, if it is not


def predict(
    particles: Particles, log_odds: Float[Array, ""], key: PRNGKeyArray, resampling: str
) -> tuple[Particles, Float[Array, ""]]:
    """The delays before the next activity is seen, and the probability discarded to make room."""
    log_new = jnp.where(particles.unused, 0.0, jax.nn.log_sigmoid(log_odds))
    log_stay = jnp.where(particles.unused, -jnp.inf, jax.nn.log_sigmoid(-log_odds))
    log_weight, fresh, dropped = RULES[resampling](particles.log_weight + log_stay, log_new, key)
    pool = select(fresh, jax.tree.map(jnp.zeros_like, particles.pool), particles.pool)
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
        return Verdict(log_potential, jnp.ones_like(log_potential), scores.weight(tails.dof))
    inside = math.log1p(-tails.one_off) + scores.log_density(tails.dof)[:-1]
    outside = math.log(tails.one_off) + scores.log_density(tails.one_off_dof)[-1]
    member = jax.nn.sigmoid(inside - outside)
    return Verdict(jnp.logaddexp(inside, outside), member, scores.weight(tails.dof)[:-1])


def correct(
    matrices: Matrices, particles: Particles, activity: Activity, *, gaps: bool
) -> tuple[Particles, Float[Array, ""], Verdict, Joined]:
    """Take in an activity. The second result is its log-density given all earlier ones."""
    tails, size = matrices.structure.tails, len(particles.delay)
    joined = jax.vmap(
        lambda pool, spread: join(matrices, pool, activity, gaps=gaps, spread=spread),
        in_axes=(0, 0 if tails.one_off else None),
    )(*with_one_off(particles.pool, tails))
    verdict = judge(joined.score, tails)
    pool = joined.pool
    if tails.heavy:
        filled = jax.tree.map(lambda x: x[:size], joined.filled)
        weight = jnp.maximum(verdict.member * verdict.weight, LEAST_WEIGHT)
        pool, _ = jax.vmap(lambda *x: rescore(matrices, fold(*x), gaps=gaps))(*filled, weight)
    log_weight = particles.log_weight + verdict.log_potential
    log_evidence = jax.nn.logsumexp(log_weight)
    particles = Particles(particles.delay, log_weight - log_evidence, pool)
    return particles, log_evidence, verdict, joined
