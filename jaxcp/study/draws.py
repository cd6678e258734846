"""A replicate's random keys, and its simulated history: values, gaps and covariates."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxcp.model.arrays import AnyArray, copy_with, to_device
from jaxcp.model.observation import Observation, offers
from jaxcp.model.system import AnyModel, System
from jaxcp.segments.choice import family_of
from jaxcp.segments.simulate import simulate
from jaxcp.study.keys import GapKeys, SimulatedKeys


class Keys(NamedTuple):
    data: PRNGKeyArray
    resampling: PRNGKeyArray
    gaps: PRNGKeyArray
    covariates: PRNGKeyArray

    @classmethod
    def of(cls, seed: PRNGKeyArray, replicate: Int[ArrayLike, ""]) -> "Keys":
        key = jax.random.fold_in(seed, replicate)
        data, resampling = jax.random.split(key)
        return cls(data, resampling, jax.random.fold_in(key, 2), jax.random.fold_in(key, 3))


class Gaps(NamedTuple):
    """The shares of `[data]`. They stay in float32, so that both precisions see the same gaps."""

    missing: Float[Array, ""]
    ragged: Float[Array, ""]
    dropouts: Float[Array, ""]
    dropout_length: Float[Array, ""]

    @classmethod
    def of(cls, keys: GapKeys) -> "Gaps":
        return cls(*(jnp.asarray(getattr(keys, name), jnp.float32) for name in cls._fields))

    def draw(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Bool[Array, "N T P"]:
        """Which values are lost."""
        count, length, channels = shape
        keys, steps = iter(jax.random.split(key, 4)), jnp.arange(length)[None, :, None]

        def uniform(*shape: int) -> Array:
            return jax.random.uniform(next(keys), shape, jnp.float32)

        scattered = uniform(*shape) < self.missing
        cut = jnp.round(uniform(count, 1, 1) * (self.ragged * length))
        span = jnp.maximum(jnp.round(self.dropout_length * length), 1)
        first = jnp.floor(uniform(count, 1, channels) * (length - span + 1))
        drops = uniform(count, 1, channels) < self.dropouts
        ended = steps >= jnp.maximum(length - cut, 1)
        return scattered | ended | (drops & (first <= steps) & (steps < first + span))


class Drawn(NamedTuple):
    values: Float[AnyArray, "N T P"]
    covariates: Float[AnyArray, "N T C"]
    is_changepoint: Bool[AnyArray, " N"]
    is_one_off: Bool[AnyArray, " N"]


class _Mean(Observation):
    """It draws the mean of another, or the signal if that has no `moments`."""

    of: Any

    def log_density(self, value: Array, signal: Array) -> Array:
        return self.of.log_density(value, signal)

    def draw(self, signal: Array, key: PRNGKeyArray) -> Array:
        return self.of.moments(signal)[0] if offers(self.of, "moments") else signal


class Simulator(eqx.Module):
    """`[data]` and `[truth]` on the device. Shares and parameters can change without compiling."""

    truth: Any
    gaps: Gaps | None
    covariate_sd: Float[Array, ""]
    covariate_shape: tuple[int, int, int] = eqx.field(static=True)
    length: int = eqx.field(static=True)
    changepoints: int | tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, truth: AnyModel, data: SimulatedKeys, covariates: int) -> "Simulator":
        return cls(
            to_device(truth),
            Gaps.of(data) if data.has_gaps else None,
            jnp.asarray(data.covariate_sd, float),
            (data.activities, data.length if data.covariates == "step" else 1, covariates),
            data.length,
            data.changepoints if isinstance(data.changepoints, int) else tuple(data.changepoints),
        )

    @property
    def segments(self) -> int:
        """How many each history has."""
        return 1 + (n if isinstance(n := self.changepoints, int) else len(n))

    def draw(self, keys: Keys, covariates: Float[AnyArray, "N T C"] | None = None) -> Drawn:
        count, _, size = self.covariate_shape
        if covariates is None:
            normal = jax.random.normal(keys.covariates, self.covariate_shape, jnp.float32)
            covariates = jnp.broadcast_to(self.covariate_sd * normal, (count, self.length, size))
        data = simulate(
            self.truth,
            activities=count,
            length=self.length,
            changepoints=self.changepoints,
            key=keys.data,
            covariates=covariates
            if family_of(self.truth).inputs.covariates != 0 and size
            else None,
        )
        values = data.values
        if self.gaps is not None:
            values = jnp.where(self.gaps.draw(keys.gaps, values.shape), jnp.nan, values)
        return Drawn(values, covariates, data.is_changepoint, data.is_one_off)

    def without_noise(self) -> "Simulator":
        """With the same keys, it draws each activity's curve: its segment's, wander included."""

        def own(system: System) -> list[Array]:
            scatter = [system.wander.scatter] if system.wander else []
            activity = system.activity
            return [system.noise_cov, activity.noise_cov, activity.initial_cov, *scatter]

        def quiet(system: System) -> System:
            means = jax.tree.map(
                _Mean, system.observation, is_leaf=lambda x: isinstance(x, Observation)
            )
            return copy_with(eqx.tree_at(own, system, replace_fn=jnp.zeros_like), observation=means)

        system = to_device(self.truth.system()).each(quiet)
        return dataclasses.replace(self, truth=system, gaps=None)
