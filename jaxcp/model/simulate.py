"""Drawing activities from a model."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxcp.errors import InputError
from jaxcp.model.arrays import as_count, as_key, to_device
from jaxcp.model.data import check_length, per_sample
from jaxcp.model.structure import structure_of
from jaxcp.model.system import Model


class Simulated(eqx.Module):
    """Simulated activities and the truth about them. The first always opens a segment."""

    values: Float[Array, "N T P"]
    is_changepoint: Bool[Array, " N"]
    is_one_off: Bool[Array, " N"]


def simulate(
    model: Model,
    *,
    activities: int,
    length: int,
    changepoints: int | Sequence[int],
    key: PRNGKeyArray | int,
    covariates: Any = None,
) -> Simulated:
    """Draw `activities` series of `length` steps. Works under `jit` and `vmap`.

    `changepoints` is either their 0-based indices or how many to place at random. A key gives the
    same data, to rounding, in float32 and float64.
    """
    activities = as_count("activities", activities, least=1)
    length = as_count("length", length, least=1)
    structure = structure_of(model)
    check_length(structure, length, "the simulation")
    seen = np.ones((activities, length, structure.channels), bool)
    covariates = per_sample(covariates, seen, structure.covariates)
    where_key, values_key = jax.random.split(as_key(key))
    opens = _place(changepoints, activities, where_key)
    return _draw(model, opens, covariates, values_key)


def _place(changepoints: Any, activities: int, key: PRNGKeyArray) -> Bool[Array, " N"]:
    if isinstance(changepoints, Integral):
        count = as_count("changepoints", changepoints, least=0)
        if count >= activities:
            raise InputError(f"{count} changepoints do not fit in {activities} activities")
        return jnp.append(True, jax.random.permutation(key, activities - 1) < count)
    indices = np.asarray(changepoints)
    if indices.ndim != 1 or not np.isin(indices, np.arange(activities)).all():
        raise InputError(
            f"changepoints must be a count or indices below {activities}, not {changepoints}"
        )
    return jnp.asarray(np.isin(np.arange(activities), [0, *indices]))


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


@eqx.filter_jit
def _draw(
    model: Model, opens: Bool[Array, " N"], covariates: Float[Array, "N T C"], key: PRNGKeyArray
) -> Simulated:
    system = to_device(to_device(model).system())
    segment, activity, tails = system.segment, system.activity, system.tails
    count, length, _ = covariates.shape
    keys = iter(jax.random.split(key, 9))

    # A one-off belongs to no segment, so it cannot be where one ends and another begins.
    lot = jax.random.uniform(next(keys), (count,), jnp.float32) + opens.at[0].set(False)
    one_off, apart = lot < tails.one_off, lot < tails.one_off * (1 - tails.garbled)
    scale = jnp.ones((count, 1))
    if tails.dof is not None:
        half = jnp.where(one_off, tails.one_off_dof or 0.0, tails.dof)[:, None] / 2
        scale = jnp.sqrt(half / jax.random.gamma(next(keys), half, dtype=jnp.float32))

    # One set of segment draws per activity; a segment uses those of its first.
    first = jax.lax.cummax(jnp.where(opens, jnp.arange(count), 0))

    def shared(cov: Float[Array, "*T M M"], *leading: int) -> Float[Array, "... N M"]:
        common, own = (_noise(k, cov, *leading, count) for k in jax.random.split(next(keys)))
        alone = jnp.broadcast_to(apart[:, None], own.shape)
        return jnp.where(alone, tails.spread * own, common[..., first, :])

    start = segment.initial_mean[None] + shared(segment.initial_cov)
    s = _states(segment.transition, start, shared(segment.noise_cov, length))
    start = scale * _noise(next(keys), activity.initial_cov, count)
    shocks = scale[None] * _noise(next(keys), activity.noise_cov, length, count)
    a = _states(
        activity.transition,
        activity.initial_mean[None] + start,
        shocks + _times(system.coupling, s),
    )
    y = (
        _times(segment.design, s)
        + _times(activity.design, a)
        + system.offset.reshape(-1, 1, system.channels)
        + _times(system.regression, covariates.swapaxes(0, 1).astype(float))
        + scale[None] * _noise(next(keys), system.noise_cov, length, count)
    )
    return Simulated(y.swapaxes(0, 1), opens, one_off)
