"""The pair system, filtered as a new activity's samples arrive."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcp.filter.forms import members_form, regression
from jaxcp.filter.kalman import Update, predict, update
from jaxcp.filter.lookahead import Message, look_ahead, messages
from jaxcp.filter.pool import Pool, rescore
from jaxcp.filter.score import Score
from jaxcp.filter.small import dense
from jaxcp.filter.space import Belief, StateSpace
from jaxcp.model.structure import Matrices


class History(NamedTuple):
    """A pool, step by step: all that can be computed before the new activity starts."""

    residual: Float[Array, "T P 1"]
    seen: Float[Array, "T P 1"]
    score: Score  # of each step under the pool's own filter
    message: Message | None


class Prepared(NamedTuple):
    space: StateSpace
    history: History


class Running(NamedTuple):
    belief: Belief
    score: Score  # of the samples so far, given the pool so far

    @classmethod
    def initial(cls, prepared: Prepared) -> "Running":
        return cls(prepared.space.start, Score(*jnp.zeros(3)))


class Prediction(NamedTuple):
    """One sample against one pool."""

    scores: Score  # of the activity so far, before this sample and then after each of its channels
    mean: Float[Array, " P"]
    variance: Float[Array, " P"]
    surprise: Float[Array, " P"]


def prepare(
    matrices: Matrices, pool: Pool, spread: Float[ArrayLike, ""], lookahead: int | None
) -> Prepared:
    _, pooled = rescore(matrices, pool, gaps=True, spread=spread)
    steps = pool.values.shape[:1]
    log_det, surprise = dense(pooled.updates.log_det, steps), dense(pooled.updates.surprise, steps)
    history = History(
        residual=(pool.values - regression(matrices, pool.covariates))[..., None],
        seen=pool.seen[..., None].astype(float),
        score=Score(log_det.sum((1, 2)), (surprise**2).sum((1, 2)), jnp.zeros(steps)),
        message=None if lookahead == 0 else messages(pooled, lookahead),
    )
    return Prepared(members_form(matrices, [pool.weight, 1.0], spread), history)


def _score(record: Update, size: Float[ArrayLike, ""]) -> Score:
    return Score(record.log_det.sum(), jnp.sum(record.surprise**2), jnp.asarray(size, float))


def observe(
    prepared: Prepared,
    running: Running,
    t: Int[Array, ""],
    residual: Float[Array, " P"],
    seen: Bool[Array, " P"],
) -> tuple[Running, Prediction]:
    """Take in the pool's step t and then the activity's, less its offset and regression."""
    step, past = prepared.space.at(t), jax.tree.map(lambda x: x[t], prepared.history)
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
    scores = jax.tree.map(lambda a, b: a + jnp.append(0.0, jnp.cumsum(b)), before, channels)
    variance = jnp.sum(sample[0] * taken.cross.T, axis=1) + jnp.diagonal(sample[1])
    return following, Prediction(scores, taken.expected[:, 0], variance, taken.surprise[:, 0])
