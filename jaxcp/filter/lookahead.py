"""What a pool's next k* steps say about its states at each time, worked out in advance."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcp.filter.kalman import Update
from jaxcp.filter.pool import Filtered
from jaxcp.filter.score import Score
from jaxcp.filter.small import Matrix, dense, product, solve
from jaxcp.filter.smoother import Adjoint, Smoothed, smooth
from jaxcp.filter.space import Belief, StateSpace, kernel


class Message(NamedTuple):
    """The pool's own filtered states, and what the window after them adds."""

    reference: Belief
    window: Adjoint


def _collect(now: Smoothed, _: None) -> list[Matrix]:
    correction = now.update.gain @ now.update.whiten @ now.step.design
    return [*now.update.posterior, *now.later, correction]


@kernel
def _to_the_end(space: StateSpace, updates: Update, *, length: int) -> list[Array]:
    return [dense(matrix, (length,)) for matrix in smooth(space, updates, _collect)[0]]


def _ahead(series: Float[Array, "T r c"], steps: int) -> Float[Array, "T r c"]:
    return jnp.concatenate([series[steps:], jnp.zeros_like(series[:steps])])


def _products(factors: Float[Array, "T n n"], count: int) -> Float[Array, "T n n"]:
    """factors[t + count - 1] @ ... @ factors[t] for every t, by repeated doubling."""
    if count == 1:
        return factors
    half = _products(factors, count // 2)
    whole = product(_ahead(half, count // 2), half)
    return product(_ahead(factors, count - 1), whole) if count % 2 else whole


def messages(pooled: Filtered, lookahead: int | None) -> Message:
    """One message per time step, for a window of at least one step (None: to the end)."""
    length = len(pooled.members[0].covariates)
    mean, cov, pull, shrink, correction = _to_the_end(pooled.space, pooled.updates, length=length)
    if lookahead is not None and lookahead < length - 1:
        # The adjoint is a sum over later steps, so the part beyond the window can be taken off.
        transition = jnp.broadcast_to(pooled.space.step.transition, cov.shape)
        carry = _products(transition - product(_ahead(correction, 1), transition), lookahead)
        pull -= product(carry.mT, _ahead(pull, lookahead))
        shrink -= product(carry.mT, product(_ahead(shrink, lookahead), carry))
    return Message(Belief(mean, cov), Adjoint(pull, shrink))


def look_ahead(belief: Belief, message: Message) -> tuple[Belief, Score]:
    """Condition the pair's states on the pool's window.

    The score is the window's density given the new activity so far, over its density without.
    """
    (mean, cov), (pull, shrink) = message
    n = len(mean)  # the pool's states come first in the pair
    moved, narrowed = belief.mean[:n] - mean, cov - belief.cov[:n, :n]
    rest = pull - product(shrink, moved)
    solved, log_det = solve(jnp.eye(n) - product(shrink, narrowed), jnp.hstack([rest, shrink]))
    quadratic = jnp.sum(rest * product(narrowed, solved[:, :1]) - moved * (pull + rest))
    link = belief.cov[:, :n]
    change = product(link, solved)
    informed = Belief(belief.mean + change[:, :1], belief.cov - product(change[:, 1:], link.T))
    return informed, Score(log_det, quadratic, jnp.zeros(()))
