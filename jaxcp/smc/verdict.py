"""From an activity's Gaussian scores to its density under each particle, heavy tails included."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcp.filter.score import Score
from jaxcp.model.tails import Tails
from jaxcp.smc.noise_scale import KNOTS, integrate


class Verdict(NamedTuple):
    """How an activity fares under each particle."""

    log_potential: Float[Array, " B"]
    log_odds: Float[Array, " B"]  # that it is not a one-off
    weight: Float[Array, " B"]  # the expected precision of its noise, if it is not

    @property
    def member(self) -> Float[Array, " B"]:
        return jax.nn.sigmoid(self.log_odds)

    def share(self, tails: Tails, size: Float[Array, ""]) -> Float[Array, " B"]:
        """The weight with which it joins each summary, if it has `size` values.

        Not knowing its precision costs information: the factor is that of a Student-t's centre.
        """
        known = 1.0 if tails.dof is None else 1 - 2 / (tails.dof + size + 2)
        return known * self.member * self.weight


def trial_weights(tails: Tails) -> Float[np.ndarray, " G"]:
    """The precisions of its noise at which an activity must be scored."""
    return np.ones(1) if tails.dof is None else np.exp(KNOTS)


def with_one_off(summaries: Any, tails: Tails) -> tuple[Any, Float[Array, " slots"]]:
    """Append an empty, widened summary for the one-off, if there is one, and give every spread."""
    spreads = jnp.ones_like(summaries.count)
    if not tails.one_off:
        return summaries, spreads
    summaries = jax.tree.map(lambda x: jnp.concatenate([x, jnp.zeros_like(x[:1])]), summaries)
    return summaries, jnp.append(spreads, tails.spread)


def judge(scores: Score, tails: Tails, opens: Bool[Array, " B"]) -> Verdict:
    """`scores` has a row for each summary of `with_one_off`, and a column for each trial weight.

    A one-off belongs to no segment, so it cannot be the activity that `opens` one.
    """
    if tails.dof is None:
        usual = freak = scores.log_density()[:, 0]
        weight = jnp.ones_like(usual)
    else:
        dofs = jnp.array([tails.dof, tails.one_off_dof][: 2 if tails.one_off else 1], float)
        densities, weights = jax.vmap(jax.vmap(integrate, (0, None)), (None, 0))(scores, dofs)
        usual, freak, weight = densities[0], densities[-1], weights[0]
    if not tails.one_off:
        return Verdict(usual, jnp.full_like(usual, jnp.inf), weight)
    inside = math.log1p(-tails.one_off) + usual[:-1]
    outside = math.log(tails.one_off * (1 - tails.garbled)) + freak[-1]
    if tails.garbled:
        outside = jnp.logaddexp(outside, math.log(tails.one_off * tails.garbled) + freak[:-1])
    return Verdict(
        jnp.where(opens, usual[:-1], jnp.logaddexp(inside, outside)),
        jnp.where(opens, jnp.inf, inside - outside),
        weight[:-1],
    )
