"""The summary of a segment that wanders. Like the information, it is exact for any gaps."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcp.filter import information
from jaxcp.filter.basis import Basis, basis_of, basis_size, reach_of
from jaxcp.filter.drift import Drift, Dynamics, origin_of
from jaxcp.filter.follower import Follower, Prediction, Sample
from jaxcp.filter.information import Digest
from jaxcp.filter.least_squares import LeastSquares
from jaxcp.filter.score import Score
from jaxcp.filter.space import Belief
from jaxcp.filter.summaries import Joined, Scalar, SegmentFilter
from jaxcp.model.arrays import select
from jaxcp.model.data import Activity
from jaxcp.model.structure import Matrices, Structure


class WanderFilter(SegmentFilter):
    basis: Basis
    dynamics: Dynamics

    def __init__(self, matrices: Matrices, length: int) -> None:
        assert matrices.wander is not None
        self.matrices, self.basis = matrices, basis_of(matrices, length)
        reach, jumps = reach_of(matrices, length), jnp.asarray(matrices.wander.jumps)
        self.dynamics = Dynamics(self.basis.cov, reach, matrices.wander, jumps)

    @staticmethod
    def empty(structure: Structure, length: int) -> Drift:
        return Drift.empty(basis_size(structure, length), structure.segment_states)

    @staticmethod
    def size(structure: Structure, length: int) -> int:
        assert structure.wander is not None
        return 8 * structure.wander.scatters * basis_size(structure, length) ** 2

    def digest(self, activity: Activity) -> Digest:
        return information.digest(self.matrices, self.basis, activity)

    def moved(self, summary: Drift, elapsed: Float[Array, ""] | None) -> Drift:
        return self.dynamics.moved(summary, elapsed)

    def opened(self, origin: Drift, exists: Bool[Array, ""]) -> Drift:
        return self.dynamics.opened(origin, exists)

    def advance(self, summaries: Drift, log_weight: Array, fresh: Array, elapsed: Any) -> Drift:
        moved = jax.vmap(self.moved, (0, None))(summaries, elapsed)
        opened = self.opened(*origin_of(moved, log_weight, fresh))
        return select(fresh, jax.tree.map(lambda x: x[None], opened), moved)

    def alone(self, summary: Drift, spread: float) -> Drift:
        return self.dynamics.alone(spread)

    def join(
        self, summary: Drift, new: Digest, weight: Scalar = 1.0, spread: Scalar = 1.0
    ) -> Joined:
        scores, drifts = jax.vmap(lambda cov: summary.given(new, cov, weight))(self._scatters)
        score, posterior = scores.mixed(self._log_weights)
        return Joined(score, drifts.collapsed(posterior), None)

    def absorb(self, summary: Drift, new: Digest, weight: Scalar, member: Scalar) -> Drift:
        joined = self.join(summary, new, weight).summary
        both = jax.tree.map(lambda *x: jnp.stack(x), joined, summary)
        return both.collapsed(jnp.stack([member, 1 - member]))

    def rescore(self, summary: Drift) -> tuple[Drift, None]:
        return summary, None

    def follower(
        self, summaries: Drift, spreads: Array, weights: Array, lookahead: int | None
    ) -> Follower:
        cov = summaries.cov[:, None] + self._scatters[None]
        mean = jnp.broadcast_to(summaries.level[:, None, :, None], (*cov.shape[:-1], 1))
        theta = Belief(jax.lax.collapse(mean, 0, 2), jax.lax.collapse(cov, 0, 2))
        return Scattered(
            LeastSquares.of(self.matrices, self.basis, theta, weights), self._log_weights
        )

    @property
    def _scatters(self) -> Float[Array, "G r r"]:
        return jax.vmap(self.dynamics.spread)(self.dynamics.wander.scatter)

    @property
    def _log_weights(self) -> Float[Array, " G"]:
        return jnp.log(self.dynamics.wander.scatter_weights)


class Scattered(Follower):
    """Follows each summary under each of its scatters, and mixes those."""

    rows: LeastSquares
    log_weights: Float[Array, " G"]

    def start(self) -> Any:
        return self.rows.start()

    def observe(self, running: Any, sample: Sample) -> tuple[Any, Prediction]:
        running, found = self.rows.observe(running, sample)
        found = jax.tree.map(lambda x: x.reshape(-1, len(self.log_weights), *x.shape[1:]), found)
        return running, jax.vmap(jax.vmap(self._mixed, 1))(found)

    def _mixed(self, each: Prediction) -> Prediction:
        scores, posterior = jax.vmap(Score.mixed, (1, None))(each.scores, self.log_weights)
        weights = posterior[0, :, None]
        mean, surprise = (jnp.sum(weights * x, axis=0) for x in (each.mean, each.surprise))
        variance = jnp.sum(weights * (each.variance + (each.mean - mean[None]) ** 2), axis=0)
        return Prediction(scores, mean, variance, surprise)
