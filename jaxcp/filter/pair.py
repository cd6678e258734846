"""Following an activity against a pool: the pair system, filtered as samples arrive."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcp.filter.follower import Follower, Prediction, Sample
from jaxcp.filter.forms import members_form, regression
from jaxcp.filter.kalman import Update, predict, update
from jaxcp.filter.lookahead import Message, look_ahead, messages
from jaxcp.filter.pool import Pool, rescore
from jaxcp.filter.score import Score
from jaxcp.filter.small import dense
from jaxcp.filter.space import Belief, StateSpace, Step
from jaxcp.model.structure import Matrices


class PoolSteps(NamedTuple):
    """A pool, step by step: all that can be computed before the new activity starts."""

    residual: Float[Array, "T P 1"]
    seen: Float[Array, "T P 1"]
    score: Score  # of each step under the pool's own filter
    message: Message | None


class Running(NamedTuple):
    belief: Belief
    score: Score  # of the samples so far, given the pool so far


class Pairs(Follower):
    """A pair system for each pool and each weight of the new activity."""

    matrices: Matrices
    spaces: StateSpace
    pools: PoolSteps

    @classmethod
    def of(
        cls,
        matrices: Matrices,
        pools: Pool,
        spreads: Float[Array, " B"],
        weights: Float[Array, " G"],
        lookahead: int | None,
    ) -> "Pairs":
        def one(pool: Pool, spread: Array) -> tuple[StateSpace, PoolSteps]:
            spaces = jax.vmap(lambda w: members_form(matrices, [pool.weight, w], spread))(weights)
            return spaces, _steps_of(matrices, pool, spread, lookahead)

        return cls(matrices, *jax.vmap(one)(pools, spreads))

    def start(self) -> Running:
        start = self.spaces.start
        return Running(start, Score(*jnp.zeros((3, *start.mean.shape[:2]))))

    def observe(self, running: Running, sample: Sample) -> tuple[Running, Prediction]:
        known = regression(self.matrices, sample.covariates, t=sample.t)

        def one(space: StateSpace, steps: PoolSteps, running: Running) -> tuple:
            past, step = jax.tree.map(lambda x: x[sample.t], steps), space.at(sample.t)
            running, found = _observe(step, past, running, sample.values - known, sample.seen)
            return running, found._replace(mean=known + found.mean)

        return jax.vmap(jax.vmap(one, (0, None, 0)))(self.spaces, self.pools, running)


def _steps_of(
    matrices: Matrices, pool: Pool, spread: Float[ArrayLike, ""], lookahead: int | None
) -> PoolSteps:
    _, pooled = rescore(matrices, pool, pool.seen, spread)
    steps = pool.values.shape[:1]
    log_det, surprise = dense(pooled.updates.log_det, steps), dense(pooled.updates.surprise, steps)
    return PoolSteps(
        residual=(pool.values - regression(matrices, pool.covariates))[..., None],
        seen=pool.seen[..., None].astype(float),
        score=Score(log_det.sum((1, 2)), (surprise**2).sum((1, 2)), jnp.zeros(steps)),
        message=None if lookahead == 0 else messages(pooled, lookahead),
    )


def _score(record: Update, size: Float[ArrayLike, ""]) -> Score:
    return Score(record.log_det.sum(), jnp.sum(record.surprise**2), jnp.asarray(size, float))


def _observe(
    step: Step,
    past: PoolSteps,
    running: Running,
    residual: Float[Array, " P"],
    seen: Bool[Array, " P"],
) -> tuple[Running, Prediction]:
    """Take in the pool's step and then the activity's, less its offset and regression."""
    pool, own = slice(len(residual)), slice(len(residual), None)
    sample = (step.design[own], step.noise_cov[own, own], residual[:, None], 1.0 * seen[:, None])

    shared = update(
        running.belief, step.design[pool], step.noise_cov[pool, pool], past.residual, past.seen
    )
    before = running.score + _score(shared, 0) - past.score
    taken = update(shared.posterior, *sample)
    following = Running(predict(taken.posterior, step), before + _score(taken, seen.sum()))

    if past.message is not None:
        informed, window = look_ahead(shared.posterior, past.message)
        before, taken = before + window, update(informed, *sample)
    channels = Score(taken.log_det[:, 0], taken.surprise[:, 0] ** 2, seen.astype(float))
    scores = before.accumulated(channels)
    variance = jnp.sum(sample[0] * taken.cross.T, axis=1) + jnp.diagonal(sample[1])
    return following, Prediction(scores, taken.expected[:, 0], variance, taken.surprise[:, 0])
