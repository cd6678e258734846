"""Forward smoothing: each particle's statistics, averaged over the ways it could have arisen."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcp.em.statistics import Statistics, minus, plus, statistics_of, times
from jaxcp.errors import InputError
from jaxcp.filter.pool import Filtered, Joined, select
from jaxcp.model.arrays import as_count, check_choice
from jaxcp.model.structure import Matrices


class OnlineEM(eqx.Module):
    """How parameters are learned as activities arrive. Pass one as `learn=`.

    Attributes:
        warm_start: parameters are held until this many activities have arrived, and are then
            fitted to them by maximum likelihood. 0 starts the updates at once.
        decay: activity n has the step size n ** -decay. Lower values forget faster.
        recursion: "safe", or "paper" for the original, whose statistics can become indefinite.
    """

    warm_start: int = eqx.field(static=True, default=20, kw_only=True)
    decay: float = eqx.field(static=True, default=0.6, kw_only=True)
    recursion: str = eqx.field(static=True, default="safe", kw_only=True)

    def __check_init__(self) -> None:
        as_count("warm_start", self.warm_start, least=0)
        check_choice("recursion", self.recursion, ("safe", "paper"))
        if not 0.5 < self.decay <= 1:
            raise InputError(f"decay must be above 0.5 and at most 1, not {self.decay}")

    def step_size(self, n: Int[Array, ""]) -> Float[Array, ""]:
        """The weight of activity n, counted from 1. During the warm start all weigh the same."""
        return n.astype(float) ** -jnp.where(n <= self.warm_start, 1.0, self.decay)


class Averages(eqx.Module):
    """Running averages of the statistics, one set per particle.

    An activity changes the pooled statistics of its segment by a difference, and forgetting would
    weigh the two terms unequally. So they are kept apart, in `open`, until the segment closes.
    Every term is then positive semi-definite, and so is the total.
    """

    settled: Statistics  # closed segments and contrasts
    open: Statistics  # the current segment's pooled series
    rate: Float[Array, ""]  # the latest step size

    @classmethod
    def initial(cls, settled: Statistics, size: int) -> "Averages":
        """Zeros for `size` particles, shaped like `settled`."""
        zeros = jax.tree.map(lambda x: jnp.zeros((size, *x.shape)), settled)
        return cls(zeros, {name: x for name, x in zeros.items() if name != "hazard"}, jnp.ones(()))

    def total(self, log_weight: Float[Array, " B"]) -> Statistics:
        """The expected statistics per activity."""
        each = plus(self.settled, times(self.rate, self.open))
        return jax.tree.map(lambda x: x.sum(axis=0), jax.vmap(times)(jnp.exp(log_weight), each))

    def branch(self, log_weight: Float[Array, " B"], fresh: Bool[Array, " B"]) -> "Averages":
        """The new particle closes the segments of all the others, and inherits their average."""
        settled = select(
            fresh, jax.tree.map(lambda x: x[None], self.total(log_weight)), self.settled
        )
        return Averages(settled, select(fresh, times(0.0, self.open), self.open), self.rate)

    def add(self, settled: Statistics, now_open: Statistics, rate: Float[Array, ""]) -> "Averages":
        return Averages(plus(times(1 - rate, self.settled), times(rate, settled)), now_open, rate)


def _split(matrices: Matrices, joined: Joined, gaps: bool) -> tuple[Statistics, Statistics]:
    """What an activity adds for good, and the new pooled statistics.

    With gaps, the first also holds the uncertainty of the filled values, which the pool forgets.
    """
    pooled = statistics_of(matrices, joined.pooled)
    if gaps:
        return minus(statistics_of(matrices, joined.comparison), pooled), pooled
    return statistics_of(matrices, joined.comparison, shared=False), pooled


def e_step(
    matrices: Matrices,
    averages: Averages,
    joined: Joined,
    member: Float[Array, " B"],
    earlier: Filtered | None,
    *,
    gaps: bool,
) -> tuple[Statistics, Statistics]:
    """Each particle's new settled term and its open statistics, once an activity has joined.

    A one-off teaches nothing, so the activity counts with the probability `member` that it is not
    one. Given the passes over the `earlier` pools, this follows the paper's recursion instead,
    which treats the change in the pooled statistics as one more term to forget.
    """

    def one(before: Statistics, joined: Joined, member: Array, earlier: Filtered | None) -> tuple:
        settled, pooled = _split(matrices, joined, gaps)
        if earlier is not None:
            change = minus(pooled, statistics_of(matrices, earlier))
            return times(member, plus(settled, change)), before
        return times(member, settled), plus(times(member, pooled), times(1 - member, before))

    return jax.vmap(one)(averages.open, joined, member, earlier)
