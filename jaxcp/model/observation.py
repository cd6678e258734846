"""How a value depends on its signal, where that is not by Gaussian noise."""

from __future__ import annotations

import abc
import math
from typing import Any, ClassVar, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxcp.errors import InputError
from jaxcp.model import log_masses
from jaxcp.model.arrays import as_array, as_count
from jaxcp.model.parameters import Fixed, Parameter, Positive

Number = Float[Array, ""]

_LARGEST_LOG_MEAN = 40.0  # in a prediction, whose square float32 must hold
_LARGE_COUNT = 1e4  # JAX draws in float32, which distorts counts far above this


class Observation(eqx.Module):
    """The distribution of a value given its *signal*: the sum of the states, offset and regression.

    Subclass this and implement `log_density`. Its fields are its parameters, as in a `Model`. JAX
    traces the methods, one number at a time, so use `jax.numpy`. Three more things are optional:

    - `moments(self, signal)` returns the value's mean and variance. Without it, live bands come
      from the segment's data, and a segment's curve is that of the signal.
    - `draw(self, signal, key)` returns one value. `simulate` needs it.
    - `support` is `(lower, upper, whole)`: the limits of a value, and whether it must be a whole
      number. Data outside it are refused.

    Warning:
        JAX traces the methods once and keeps the result. A global variable that they read is
        frozen at that first trace, so make anything that may change a field.

    Example:
        A sensor that saturates::

            class Saturating(jaxcp.Observation):
                sd: jaxcp.Positive

                def log_density(self, value, signal):
                    return jax.scipy.stats.norm.logpdf(value, jnp.tanh(signal), self.sd.value)
    """

    support: ClassVar[Any] = (-math.inf, math.inf, False)

    @abc.abstractmethod
    def log_density(self, value: Number, signal: Number) -> Number:
        """The log-density, or the log-probability, of one value.

        Args:
            value: One that was seen.
            signal: Its signal, in which the result must be smooth and have at most one peak.

        Returns:
            One number.
        """


class Counts(Observation):
    """The built-in observations. They also know roughly which signal a value points to."""

    support: ClassVar[Any] = (0, math.inf, True)

    def signal_near(self, values: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        return np.log(values + 0.5)


class Poisson(Counts):
    """Counts with the mean `exp(signal)`, and a variance equal to it."""

    def log_density(self, value: Number, signal: Number) -> Number:
        return log_masses.poisson(value, signal)

    def moments(self, signal: Number) -> tuple[Number, Number]:
        mean = jnp.exp(jnp.minimum(signal, _LARGEST_LOG_MEAN))
        return mean, mean

    def draw(self, signal: Number, key: PRNGKeyArray) -> Number:
        return _poisson(key, jnp.exp(signal))


class NegativeBinomial(Counts):
    """Counts with the mean `exp(signal)` and the variance `mean + dispersion * mean**2`.

    Args:
        dispersion: A positive number, which is learned unless it is `Fixed`. Near 0 the counts
            are Poisson. Its reciprocal is what R calls `size`.
    """

    dispersion: Parameter

    def __init__(self, dispersion: ArrayLike | Parameter = 0.1) -> None:
        given: Any = dispersion
        if not isinstance(given, Parameter):
            given = Positive(as_array("dispersion", given), name="dispersion")
        elif isinstance(given, Fixed):
            Positive(given.raw, name="dispersion")  # for its check
        if given.raw.ndim:
            raise InputError(
                "dispersion must be one number; for one in each channel, give observation a list"
            )
        self.dispersion = given

    def log_density(self, value: Number, signal: Number) -> Number:
        return log_masses.negative_binomial(value, signal, 1 / self.dispersion.value)

    def moments(self, signal: Number) -> tuple[Number, Number]:
        mean = jnp.exp(jnp.minimum(signal, _LARGEST_LOG_MEAN))
        return mean, mean * (1 + self.dispersion.value * mean)

    def draw(self, signal: Number, key: PRNGKeyArray) -> Number:
        (first, second), dispersion = jax.random.split(key), self.dispersion.value
        gamma = jax.random.gamma(first, (1 / dispersion).astype(jnp.float32), dtype=jnp.float32)
        return _poisson(second, jnp.exp(signal) * dispersion * gamma)


class Binomial(Counts):
    """Successes among some trials, each of which has the log-odds `signal`.

    Args:
        trials: How many there are at every sample. With 1, the values are 0 or 1.
    """

    trials: int = eqx.field(static=True)

    def __init__(self, trials: int = 1) -> None:
        self.trials = as_count("trials", trials, least=1)

    @property
    def support(self) -> tuple[int, int, bool]:  # type: ignore[override]
        return 0, self.trials, True

    def log_density(self, value: Number, signal: Number) -> Number:
        return log_masses.binomial(value, signal, float(self.trials))

    def moments(self, signal: Number) -> tuple[Number, Number]:
        mean = float(self.trials) * jax.nn.sigmoid(signal)
        return mean, mean * jax.nn.sigmoid(-signal)

    def draw(self, signal: Number, key: PRNGKeyArray) -> Number:
        dtype = jnp.float32 if self.trials < _LARGE_COUNT else float
        chance = jax.nn.sigmoid(signal).astype(dtype)
        return jax.random.binomial(key, float(self.trials), chance, dtype=dtype)

    def signal_near(self, values: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        return np.log((values + 0.5) / (self.trials - values + 0.5))


def _poisson(key: PRNGKeyArray, mean: Number) -> Number:
    """A large count is drawn by the Cornish-Fisher expansion."""
    normal = jax.random.normal(key, dtype=jnp.float32)
    large = jnp.round(mean + jnp.sqrt(mean) * normal + (normal**2 - 1) / 6)
    small = jax.random.poisson(key, jnp.minimum(mean, _LARGE_COUNT))
    return jnp.where(mean < _LARGE_COUNT, small, large)


Observed: TypeAlias = Observation | tuple[Observation | None, ...] | None
"""One for all the channels, or one for each. None is Gaussian noise."""


def as_observed(given: Any, channels: int) -> Observed:
    """An argument `observation`, checked."""
    is_list = isinstance(given, list | tuple)
    for one in given if is_list else [given]:
        if not isinstance(one, Observation | None):
            found = f"the class {one.__name__}" if isinstance(one, type) else repr(one)
            raise InputError(
                "observation must be an instance such as jaxcp.Poisson(), or a list with one or "
                f"None for each channel, not {found:.60}"
            )
    if not is_list:
        return given
    if len(given) != channels:
        raise InputError(f"observation is for {len(given)} channels, but the model has {channels}")
    return None if all(one is None for one in given) else tuple(given)


def by_channel(observed: Observed, channels: int) -> tuple[Observation | None, ...]:
    return observed if isinstance(observed, tuple) else (observed,) * channels


def gaussian_channels(observed: Observed, channels: int) -> list[int]:
    return [p for p, one in enumerate(by_channel(observed, channels)) if one is None]


def offers(observation: Any, method: str) -> bool:
    return callable(getattr(type(observation), method, None))


class Packed(eqx.Module):
    """Observations whose leaves are all arrays, as `vmap` and `stack` need."""

    arrays: Any
    rest: Any = eqx.field(static=True)

    @classmethod
    def of(cls, observed: Observed) -> "Packed | None":
        return None if observed is None else cls(*eqx.partition(observed, eqx.is_array))

    @property
    def distinct(self) -> tuple[Observation | None, ...]:
        """One for each channel, or one for them all."""
        return by_channel(eqx.combine(self.arrays, self.rest), 1)
