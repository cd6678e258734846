"""One step of the filter over delays: open a new segment, then weigh the activity."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcp.filter.summaries import Joined, SegmentFilter
from jaxcp.model.arrays import select
from jaxcp.model.tails import Tails
from jaxcp.smc.resampling import RULES, Room, Slots
from jaxcp.smc.verdict import Verdict, judge, trial_weights, with_one_off

LEAST_WEIGHT = 1e-8  # an activity that would join with less does not join
_CERTAIN = 80.0  # in log-odds


class Particles(NamedTuple):
    """B slots, each a delay with its segment's summary. A vacant slot has weight zero."""

    delay: Int[Array, " B"]
    log_weight: Float[Array, " B"]
    best: Float[Array, " B"]  # the log-probability of the best segmentation with this delay, + c
    summary: Any

    @classmethod
    def initial(cls, empty: Any, size: int) -> "Particles":
        """Before any activity: all the weight is on the delay 0."""
        log_weight = jnp.where(jnp.arange(size) == 0, jnp.zeros(size), -jnp.inf)
        summary = jax.vmap(lambda: empty, axis_size=size)()
        return cls(jnp.zeros(size, jnp.int32), log_weight, log_weight, summary)

    @property
    def unused(self) -> Bool[Array, ""]:
        return jnp.all(self.delay == 0)

    @property
    def opens(self) -> Bool[Array, " B"]:
        """Where the latest activity ends one segment and opens another."""
        return (self.delay == 1) & jnp.any(self.delay > 1)


def predict(
    particles: Particles, log_odds: Float[Array, ""], count: Int[Array, ""], key: Any, rule: str
) -> tuple[Particles, Room]:
    """The delays after `count` activities, before the next is seen, and how room was made."""
    delay, log_weight, best, summary = particles
    log_new = jnp.where(particles.unused, 0.0, jax.nn.log_sigmoid(log_odds))
    log_stay = jnp.where(particles.unused, -jnp.inf, jax.nn.log_sigmoid(-log_odds))
    room = RULES[rule](Slots(delay, log_weight + log_stay, best, count), log_new, key)
    best = jnp.where(room.fresh, log_new, best - best.max() + log_stay)
    summary = select(room.fresh | particles.unused, jax.tree.map(jnp.zeros_like, summary), summary)
    delay = jnp.where(room.fresh, 1, delay + 1)
    return Particles(delay, room.log_weight, jax.lax.stop_gradient(best), summary), room


class Corrected(NamedTuple):
    particles: Particles
    log_evidence: Float[Array, ""]  # of the activity, given all earlier ones
    verdict: Verdict
    joined: Joined


def correct(segments: SegmentFilter, particles: Particles, new: Any) -> Corrected:
    """Take in a digested activity, by Bayes' rule."""
    tails = segments.matrices.structure.tails
    if tails.heavy:
        weights = jnp.asarray(trial_weights(tails), float)
        each = jax.vmap(lambda *x: segments.join(x[0], new, *x[1:]).score, (None, 0, None))
        summaries, spreads = with_one_off(particles.summary, tails)
        scores = jax.vmap(each, (0, None, 0))(summaries, weights, spreads)
        particles, verdict = _split_first(particles, judge(scores, tails, particles.opens), tails)
        share = verdict.share(tails, scores.size[0, 0])
        joined = join_each(segments, particles.summary, new, share)
        summary = select(share > LEAST_WEIGHT, joined.summary, particles.summary)
    else:
        joined = jax.vmap(lambda summary: segments.join(summary, new))(particles.summary)
        scores = jax.tree.map(lambda x: x[:, None], joined.score)
        verdict, summary = judge(scores, tails, particles.opens), joined.summary
    log_weight = particles.log_weight + verdict.log_potential
    log_evidence = jax.nn.logsumexp(log_weight)
    best = particles.best + jax.lax.stop_gradient(verdict.log_potential - log_evidence)
    following = Particles(particles.delay, log_weight - log_evidence, best, summary)
    return Corrected(following, log_evidence, verdict, joined)


def join_each(
    segments: SegmentFilter, summaries: Any, new: Any, weights: Float[Array, " B"]
) -> Joined:
    weights = jnp.maximum(weights, LEAST_WEIGHT)
    return jax.vmap(lambda summary, weight: segments.join(summary, new, weight))(summaries, weights)


def _split_first(particles: Particles, verdict: Verdict, tails: Tails) -> tuple[Particles, Verdict]:
    """Give the very first activity two particles: one in which it is a one-off, and one not.

    Nothing can be compared with it yet. Joined by halves, a freak first activity would make the
    second look like a change.
    """
    if not tails.one_off or len(particles.delay) < 2:
        return particles, verdict
    first, slot = jnp.all(particles.delay == 1), jnp.arange(len(particles.delay))
    side = jnp.where(slot == 0, 1.0, -1.0)
    odds = jnp.where(first, verdict.log_odds, 0.0)
    halves = jnp.where(slot < 2, jax.nn.log_sigmoid(side * odds), -jnp.inf)
    return (
        particles._replace(
            log_weight=jnp.where(first, halves, particles.log_weight),
            best=jnp.where(first, jax.lax.stop_gradient(halves), particles.best),
        ),
        verdict._replace(log_odds=jnp.where(first, side * _CERTAIN, verdict.log_odds)),
    )
