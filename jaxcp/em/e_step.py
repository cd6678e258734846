"""The E-step for one activity: what it adds to each particle's statistics."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcp.em.moments import statistics_of
from jaxcp.em.statistics import Statistics, minus, plus, times
from jaxcp.filter.pool import Filtered, Joined, join
from jaxcp.model.data import Activity
from jaxcp.model.structure import Matrices
from jaxcp.smc.particles import LEAST_WEIGHT, Corrected, Particles


class Increment(NamedTuple):
    settled: Statistics  # added for good
    open: Statistics  # the new pooled statistics...
    open_kept: Float[Array, " B"]  # ...which join this share of the old ones


def e_step(
    matrices: Matrices,
    predicted: Particles,
    activity: Activity,
    corrected: Corrected,
    earlier: Filtered | None,
    *,
    gaps: bool,
) -> Increment:
    """A one-off teaches nothing, so the activity counts with the probability that it is not one.

    Given the passes over the `earlier` pools, this follows the paper's recursion, which treats
    the change in the pooled statistics as one more term to forget.
    """
    joined, verdict = corrected.joined, corrected.verdict
    if matrices.structure.tails.heavy:
        joined = jax.vmap(lambda pool, w: join(matrices, pool, activity, gaps=gaps, weight=w))(
            predicted.pool, jnp.maximum(verdict.weight, LEAST_WEIGHT)
        )

    def one(joined: Joined, member: Float[Array, ""], earlier: Filtered | None) -> Increment:
        pooled = statistics_of(matrices, joined.pooled)
        settled = statistics_of(matrices, joined.comparison, shared=gaps)
        if gaps:  # leaves the contrast, and the uncertainty of filled values that the pool forgets
            settled = minus(settled, pooled)
        if earlier is None:
            return Increment(times(member, settled), times(member, pooled), 1 - member)
        change = minus(pooled, statistics_of(matrices, earlier))
        return Increment(times(member, plus(settled, change)), {}, jnp.zeros(()))

    return jax.vmap(one)(joined, verdict.member, earlier)
