"""Forward smoothing: each particle's statistics, averaged over the ways it could have arisen."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcp.em.hazard import hazard_moments
from jaxcp.errors import InputError
from jaxcp.model.arrays import as_count, check_choice, select
from jaxcp.model.hazard import Hazard
from jaxcp.segments.gaussian.statistics import (
    Increment,
    Statistics,
    plus,
    times,
)


class OnlineEM(eqx.Module):
    """How parameters are learned as activities arrive. Pass one as `learn=`.

    For what only segments can teach, the starting values count as one that was already seen.

    Args:
        warm_start: Parameters are held until this many activities have arrived, and are then fitted
            to them. 0 starts the updates at once.
        decay: Activity n has the step size `n ** -decay`. It is above 0.5 and at most 1, and lower
            values forget faster.
        recursion: "safe", or "paper" for the original, whose statistics can become indefinite.
    """

    warm_start: int = eqx.field(static=True, default=20, kw_only=True)
    decay: float = eqx.field(static=True, default=0.6, kw_only=True)
    recursion: str = eqx.field(static=True, default="safe", kw_only=True)
    _is_anchored: ClassVar[bool] = True

    def __check_init__(self) -> None:
        as_count("warm_start", self.warm_start, least=0)
        check_choice("recursion", self.recursion, ("safe", "paper"))
        if not 0.5 < self.decay <= 1:
            raise InputError(f"decay must be above 0.5 and at most 1, not {self.decay}")

    def step_size(self, n: Int[Array, ""]) -> Float[Array, ""]:
        """The weight of activity n, counted from 1. During the warm start all weigh the same."""
        return n.astype(float) ** -jnp.where(n <= self.warm_start, 1.0, self.decay)

    def update(self, n: Int[Array, ""], m_step: Callable[[], Array], parameters: Array) -> Array:
        """The parameters after activity n."""
        return jax.lax.cond(n > self.warm_start, m_step, lambda: parameters)


class BatchEM(OnlineEM):
    """Only gathers the statistics, all with the same weight, for an M-step after the history."""

    warm_start: int = eqx.field(static=True, default=0, kw_only=True)
    decay: float = eqx.field(static=True, default=1.0, kw_only=True)
    _is_anchored: ClassVar[bool] = False

    def update(self, n: Int[Array, ""], m_step: Callable[[], Array], parameters: Array) -> Array:
        return parameters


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
    def initial(cls, zeros: Statistics, hazard: Hazard, size: int) -> "Averages":
        """For `size` particles, from the model's statistics of no activity."""
        settled = dict(zeros)
        if hazard.learned:
            covariates = jnp.zeros(len(hazard.coefficients))
            settled["hazard"] = hazard_moments(hazard, covariates, jnp.zeros(()))
        zeros = jax.tree.map(lambda x: jnp.zeros((size, *x.shape)), settled)
        return cls(zeros, {name: x for name, x in zeros.items() if name != "hazard"}, jnp.ones(()))

    def arrays(self) -> dict[str, Array]:
        """By their names in stored files."""
        return {
            f"{part}.{equation}.{name}": array
            for part, statistics in (("settled", self.settled), ("open", self.open))
            for equation, moments in statistics.items()
            for name, array in moments.arrays().items()
        } | {"step_size": self.rate}

    def widened(self, double: Callable[[Any], Any]) -> "Averages":
        """With `double` applied to whatever has an axis of particles."""
        return Averages(
            jax.tree.map(double, self.settled), jax.tree.map(double, self.open), self.rate
        )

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

    def add(self, added: Increment, rate: Float[Array, ""]) -> "Averages":
        settled = plus(times(1 - rate, self.settled), times(rate, added.settled))
        kept = jax.vmap(times)(added.open_kept, self.open)
        return Averages(settled, plus(kept, added.open), rate)
