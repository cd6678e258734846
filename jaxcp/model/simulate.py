"""Drawing activities from a linear Gaussian model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxcp.model.arrays import to_device
from jaxcp.model.mixture import kinds_in, stacked
from jaxcp.model.observation import Observed
from jaxcp.model.system import Model, System
from jaxcp.model.wander import Wander


class Simulated(eqx.Module):
    """Simulated activities and the truth about them. Get one from `simulate`.

    Attributes:
        values: The activities (N, T, P).
        is_changepoint: Whether each opens a segment (N,). The first always does.
        is_one_off: Whether each belongs to no segment (N,). No later changepoint is a one-off.
        regime: The kind of each activity's regime (N,), if the model has several.
    """

    values: Float[Array, "N T P"]
    is_changepoint: Bool[Array, " N"]
    is_one_off: Bool[Array, " N"]
    regime: Int[Array, " N"] | None = None


def _times(matrix: Float[Array, "*T r c"], x: Float[Array, "T N c"]) -> Float[Array, "T N r"]:
    return jnp.matmul(x, jnp.broadcast_to(matrix, x.shape[:-2] + matrix.shape[-2:]).mT)


def _noise(key: PRNGKeyArray, cov: Float[Array, "*T n n"], *shape: int) -> Float[Array, "... n"]:
    """Draws from N(0, cov), through the symmetric root, which exists for a singular `cov`."""
    values, vectors = jnp.linalg.eigh(cov)
    root = (vectors * jnp.sqrt(jnp.maximum(values, 0))[..., None, :]) @ vectors.mT
    draws = jax.random.normal(key, (*shape, cov.shape[-1]), jnp.float32)
    return _times(root, draws.astype(float))


def _states(
    transition: Float[Array, "*T n n"], start: Float[Array, "N n"], shocks: Float[Array, "T N n"]
) -> Float[Array, "T N n"]:
    steps = jnp.broadcast_to(transition, (len(shocks), *transition.shape[-2:]))
    return jax.lax.scan(lambda x, now: (x @ now[0].T + now[1], x), start, (steps, shocks))[1]


def _wander(
    wander: Wander,
    starts: Bool[Array, " N"],
    elapsed: Float[Array, " N"] | None,
    spread: Float[Array, " N"],
    key: PRNGKeyArray,
) -> Float[Array, "N M"]:
    """What is added to the first states. `wander` has an axis of activities.

    An activity with a `spread` above 0 stands apart, and draws all of it for itself.
    """

    def advance(last: Array, now: tuple) -> tuple[Array, Array]:
        wander, starts, elapsed, spread, key = now
        draws_key, row_key = jax.random.split(key)
        shock, alone, own = jax.random.normal(draws_key, (3, len(last)), jnp.float32)
        kept, added = wander.step(elapsed)
        moved = jnp.where(starts, 0, kept * last)
        moved += jnp.sqrt(jnp.where(starts, wander.start_var, added)) * shock
        wide = spread**2 * (wander.start_var + wander.scatter_var) - wander.scatter_var
        row = jax.random.categorical(row_key, jnp.log(wander.scatter_weights).astype(jnp.float32))
        level = jnp.where(spread > 0, jnp.sqrt(jnp.maximum(wide, 0)) * alone, moved)
        return moved, level + jnp.sqrt(wander.scatter[row]) * own

    inputs = (wander, starts, elapsed, spread, jax.random.split(key, len(starts)))
    return jax.lax.scan(advance, jnp.zeros_like(wander.var[0]), inputs)[1]


def _observed(observed: Observed, signal: Float[Array, "T N P"], key: PRNGKeyArray) -> Array:
    """The values, given signals to which any Gaussian noise has been added."""
    if observed is None:
        return signal

    def drawn(observation: Any, signal: Float[Array, "..."], index: int) -> Array:
        if observation is None:
            return signal
        keys = jax.random.split(jax.random.fold_in(key, index), signal.size)
        return jax.vmap(observation.draw)(signal.ravel(), keys).reshape(signal.shape).astype(float)

    if not isinstance(observed, tuple):
        return drawn(observed, signal, 0)
    return jnp.dstack([drawn(one, signal[..., p], p) for p, one in enumerate(observed)])


@eqx.filter_jit
def draw_from_system(
    model: Model,
    opens: Bool[Array, " N"],
    covariates: Float[Array, "N T C"],
    elapsed: Float[Array, " N"] | None,
    key: PRNGKeyArray,
) -> Simulated:
    systems, probabilities = kinds_in(to_device(to_device(model).system()))
    tails, wander = systems[0].tails, systems[0].wander
    count, length, _ = covariates.shape
    *usual, kind_key, wander_key = jax.random.split(key, 9)
    keys, jumps = iter(usual), wander is not None and wander.jumps

    # A one-off belongs to no segment, so it cannot be where one ends and another begins.
    lot = jax.random.uniform(next(keys), (count,), jnp.float32) + opens.at[0].set(False)
    one_off, apart = lot < tails.one_off, lot < tails.one_off * (1 - tails.garbled)
    scale = jnp.ones((count, 1))
    if tails.dof is not None:
        half = jnp.where(one_off, tails.one_off_dof or 0.0, tails.dof)[:, None] / 2
        scale = jnp.sqrt(half / jax.random.gamma(next(keys), half, dtype=jnp.float32))

    # One set of segment draws per activity; a segment uses those of its first.
    first = jax.lax.cummax(jnp.where(opens, jnp.arange(count), 0))
    logits = jnp.log(probabilities).astype(jnp.float32)
    regime, lone = jax.random.categorical(kind_key, logits, shape=(2, count))
    kind = jnp.where(apart, lone, regime[first])

    def by_kind(draw: Callable[[System], Float[Array, "... N n"]]) -> Float[Array, "... N n"]:
        each = [draw(system) for system in systems]
        return jax.lax.select_n(jnp.broadcast_to(kind[:, None], each[0].shape).astype(int), *each)

    def shared(name: str, *leading: int) -> Float[Array, "... N M"]:
        common, own = (
            by_kind(lambda x, key=key: _noise(key, getattr(x.segment, name), *leading, count))  # type: ignore[misc]
            for key in jax.random.split(next(keys))
        )
        if jumps:
            common = jnp.cumsum(
                jnp.where(jnp.broadcast_to(opens[:, None], own.shape), common, 0), -2
            )
        alone = jnp.broadcast_to(apart[:, None], own.shape)
        return jnp.where(alone, tails.spread * own, common[..., first, :])

    start, pushes = shared("initial_cov"), shared("noise_cov", length)
    if wander is not None:
        each = jax.tree.map(lambda x: x[kind], stacked([system.wander for system in systems]))
        starts = jnp.arange(count) == 0 if jumps else opens
        start += _wander(each, starts, elapsed, apart * tails.spread, wander_key)
    start_key, shock_key, noise_key = next(keys), next(keys), next(keys)

    def observed(system: System) -> Float[Array, "T N P"]:
        segment, activity = system.segment, system.activity
        s = _states(segment.transition, segment.initial_mean[None] + start, pushes)
        a = _states(
            activity.transition,
            activity.initial_mean[None] + scale * _noise(start_key, activity.initial_cov, count),
            scale[None] * _noise(shock_key, activity.noise_cov, length, count)
            + _times(system.coupling, s),
        )
        x, varying = covariates.swapaxes(0, 1).astype(float), 0.0
        if (by := system.covariate_design) is not None:
            varying = jnp.einsum("tnc,cpi,tni->tnp", x, by, jnp.dstack([s, a]))  # type: ignore[assignment]
        signal = (
            _times(segment.design, s)
            + _times(activity.design, a)
            + system.offset.reshape(-1, 1, system.channels)
            + _times(system.regression, x)
            + varying
            + scale[None] * _noise(noise_key, system.noise_cov, length, count)
        )
        return _observed(system.observation, signal, noise_key)

    values = by_kind(observed).swapaxes(0, 1)
    return Simulated(values, opens, one_off, regime[first] if len(systems) > 1 else None)
