"""Making room for the new particle. Each rule maps B log weights to B log weights."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

Resampled = tuple[Float[Array, " B"], Bool[Array, " B"], Float[Array, ""]]
"""The new log weights, the slot that now holds the delay 1, and the probability discarded."""


def _replace(
    log_weights: Float[Array, " B"], slot: Array, log_new: Float[Array, ""], before: Array
) -> Resampled:
    fresh = jnp.arange(len(log_weights)) == slot
    return jnp.where(fresh, log_new, log_weights), fresh, jnp.exp(before[slot])


def drop_lightest(
    log_weights: Float[Array, " B"], log_new: Float[Array, ""], key: PRNGKeyArray
) -> Resampled:
    """Deterministic, so the likelihood is differentiable; it is then a lower bound."""
    return _replace(log_weights, jnp.argmin(log_weights), log_new, log_weights)


def optimal(
    log_weights: Float[Array, " B"], log_new: Float[Array, ""], key: PRNGKeyArray
) -> Resampled:
    """Fearnhead and Liu's unbiased rule, for the removal of one particle.

    Weights above a threshold stay as they are. One of the rest is removed at random and the others
    rise to the threshold, which is the level at which that conserves their total.
    """
    totals = jax.lax.cumlogsumexp(jnp.sort(log_weights))
    threshold = jnp.min(totals[1:] - jnp.log(jnp.arange(1, len(log_weights))))
    removal = -jnp.expm1(jnp.minimum(log_weights - threshold, 0.0))
    vacancy = jnp.isneginf(log_weights).any()
    slot = jnp.where(vacancy, jnp.argmin(log_weights), _draw(key, removal, ()))
    raised = jnp.where(vacancy, log_weights, jnp.maximum(log_weights, threshold))
    return _replace(raised, slot, log_new, log_weights)


def multinomial(
    log_weights: Float[Array, " B"], log_new: Float[Array, ""], key: PRNGKeyArray
) -> Resampled:
    """The paper's scheme: B independent draws, equal ones merged. The delay 1 may get none."""
    size = len(log_weights)
    weights = jnp.exp(jnp.append(log_weights, log_new))
    drawn = _draw(key, weights, (size,))
    counts = jnp.sum(drawn[:, None] == jnp.arange(size + 1)[None, :], axis=0)
    shares = jnp.log(counts / size).astype(float)
    fresh = (jnp.arange(size) == jnp.argmin(counts[:-1])) & (counts[-1] > 0)
    return jnp.where(fresh, shares[-1], shares[:-1]), fresh, jnp.sum(weights * (counts == 0))


def _draw(key: PRNGKeyArray, weights: Float[Array, " n"], shape: tuple[int, ...]) -> Array:
    """Indices drawn in proportion to `weights`, the same in float32 and float64."""
    levels = jnp.cumsum(weights)
    targets = levels[-1] * (1 - jax.random.uniform(key, (*shape, 1), jnp.float32))
    return jnp.sum(levels.reshape((1,) * len(shape) + (-1,)) < targets, axis=-1)


RULES = {"deterministic": drop_lightest, "optimal": optimal, "multinomial": multinomial}
