"""The distribution of the delay during an activity, sample by sample."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcp.filter.forms import regression
from jaxcp.filter.pair import Prediction, Prepared, Running, observe, prepare
from jaxcp.model.data import Activity
from jaxcp.model.structure import Matrices
from jaxcp.smc.particles import Particles, judge, with_one_off
from jaxcp.smc.sample import Reading


class Position(NamedTuple):
    t: Int[Array, ""]
    running: Running
    evidence: Float[Array, " P"]  # each channel's part of the log Bayes factor for a change
    samples: Float[Array, " P"]  # how many values each channel has had


class Within(eqx.Module):
    """The predicted particles, with their pools made ready for a new activity."""

    matrices: Matrices
    log_weight: Float[Array, " B"]
    fresh: Bool[Array, " B"]
    prepared: Prepared

    @classmethod
    def of(cls, matrices: Matrices, predicted: Particles, lookahead: int | None) -> "Within":
        tails = matrices.structure.tails
        prepared = jax.vmap(
            lambda pool, spread: prepare(matrices, pool, spread, lookahead),
            in_axes=(0, 0 if tails.one_off else None),
        )(*with_one_off(predicted.pool, tails))
        return cls(matrices, predicted.log_weight, predicted.delay == 1, prepared)

    def start(self) -> Position:
        zeros = jnp.zeros(self.matrices.structure.channels)
        return Position(jnp.zeros((), int), jax.vmap(Running.initial)(self.prepared), zeros, zeros)

    def step(
        self,
        position: Position,
        values: Float[Array, " P"],
        seen: Bool[Array, " P"],
        covariates: Float[Array, " C"],
    ) -> tuple[Position, Reading]:
        known = regression(self.matrices, covariates, t=position.t)
        running, prediction = jax.vmap(observe, in_axes=(0, 0, None, None, None))(
            self.prepared, position.running, position.t, values - known, seen
        )
        tails = self.matrices.structure.tails
        verdicts = jax.vmap(lambda scores: judge(scores, tails), in_axes=1)(prediction.scores)
        log_weight = self.log_weight[None] + verdicts.log_potential  # (1 + P, B)
        weight = jax.nn.softmax(log_weight[-1])

        # With a finite lookahead, the window's advance revises earlier samples' evidence too.
        log_factor = self._log_odds(log_weight) - self._log_odds(self.log_weight)
        samples = position.samples + seen
        revision = (
            (log_factor[0] - position.evidence.sum()) * samples / jnp.maximum(samples.sum(), 1)
        )
        evidence = position.evidence + revision + jnp.diff(log_factor)

        expected, scale, dof, innovation = self._unchanged(prediction)
        reading = Reading(
            probability=jnp.minimum(jnp.sum(weight * self.fresh), 1.0),
            one_off_probability=jnp.sum(weight * (1 - verdicts.member[-1])),
            evidence=evidence,
            expected=known + expected,
            scale=scale,
            dof=dof,
            innovation=jnp.where(seen, innovation, jnp.nan),
        )
        return Position(position.t + 1, running, evidence, samples), reading

    def replay(self, activity: Activity) -> Reading:
        samples = (activity.values, activity.seen, activity.covariates)
        return jax.lax.scan(lambda position, x: self.step(position, *x), self.start(), samples)[1]

    @property
    def _contested(self) -> Bool[Array, ""]:
        """False for the first activity, which has no history to differ from."""
        alive = jnp.isfinite(self.log_weight)
        return (alive & self.fresh).any() & (alive & ~self.fresh).any()

    def _log_odds(self, log_weight: Float[Array, "*n B"]) -> Float[Array, "*n"]:
        fresh = jnp.broadcast_to(self.fresh, log_weight.shape)
        new, old = (jax.nn.logsumexp(log_weight, axis=-1, where=side) for side in (fresh, ~fresh))
        return jnp.where(self._contested, new - old, 0.0)

    def _unchanged(self, prediction: Prediction) -> tuple[Array, Array, Array, Array]:
        """The mixture over continuing segments, reduced to one centre and scale per channel."""
        dof = self.matrices.structure.tails.dof
        scores, mean, variance, surprise = jax.tree.map(lambda x: x[: len(self.fresh)], prediction)
        before = jax.tree.map(lambda x: x[:, 0], scores)
        log_weight = self.log_weight + before.log_density(dof)
        weight = jax.nn.softmax(log_weight, where=~(self.fresh & self._contested))[:, None]
        precision = before.weight(dof)[:, None]
        centre = jnp.sum(weight * mean, axis=0)
        spread = jnp.sum(weight * (variance / precision + (mean - centre[None]) ** 2), axis=0)
        innovation = jnp.sum(weight * surprise * jnp.sqrt(precision), axis=0)
        return centre, jnp.sqrt(spread), before.size[0] + (dof or jnp.inf), innovation
