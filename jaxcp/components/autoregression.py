"""AR(p), kept stationary by learning its partial autocorrelations."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxcp.components.arguments import (
    MAX_STATES,
    Selection,
    Setting,
    check_size,
    library,
    unwrap,
    variance,
)
from jaxcp.components.base import Block, Univariate
from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, is_traced
from jaxcp.model.parameters import Fixed, Parameter


def _step_up(
    coefficients: Float[Array, "*P k"], partial: Float[Array, "*P 1"]
) -> Float[Array, "*P k+1"]:
    """One step of the Durbin-Levinson recursion: the best predictor with one more lag."""
    return jnp.concatenate([coefficients - partial * coefficients[..., ::-1], partial], axis=-1)


def _partials(coefficients: Float[AnyArray, "*P p"]) -> Float[AnyArray, "*P p"]:
    """The recursion run backwards. The process is stationary if all lie inside (-1, 1)."""
    partials = []
    with np.errstate(all="ignore"):
        while coefficients.shape[-1]:
            rest, last = coefficients[..., :-1], coefficients[..., -1:]
            coefficients = (rest + last * rest[..., ::-1]) / (1 - last**2)
            partials.append(last)
    return library(partials).concatenate(partials[::-1], axis=-1)


def _autocovariances(partials: Float[Array, " p"]) -> Float[Array, " p"]:
    """At lags 0 to p - 1, for noise of variance 1."""
    error = 1 / jnp.prod(1 - partials**2)
    covariances, coefficients = error[None], partials[:0]
    for partial in partials[:-1]:
        following = coefficients @ covariances[:0:-1] + partial * error
        covariances = jnp.append(covariances, following)
        coefficients, error = _step_up(coefficients, partial[None]), error * (1 - partial**2)
    return covariances


class StationaryCoefficients(Parameter):
    """AR coefficients. `raw` is the inverse hyperbolic tangent of the partial autocorrelations."""

    @property
    def partials(self) -> Float[Array, "*P p"]:
        return jnp.tanh(self.raw)

    @property
    def value(self) -> Float[Array, "*P p"]:
        partials = self.partials
        coefficients = partials[..., :1]
        for lag in range(1, partials.shape[-1]):
            coefficients = _step_up(coefficients, partials[..., lag : lag + 1])
        return coefficients


class AR(Univariate):
    """A stationary autoregression, which starts from its stationary distribution.

    With p coefficients, it moves as::

        z[t] = coefficients[0] * z[t - 1] + ... + coefficients[p - 1] * z[t - p] + N(0, noise_var)

    Args:
        coefficients: A number for an AR(1), a list of p, or one such list for each channel.
        noise_var: The variance of its noise, as a number or one for each channel.
        channels: Those that it acts on, by name or index. None is all of them.
        shared: Whether the channels learn one value of each parameter, rather than one each.
        name: Its part of the keys of the model's `parameters()`.
    """

    coefficients: StationaryCoefficients | Fixed
    noise_var: Parameter

    def __init__(
        self,
        coefficients: Setting = 0.5,
        noise_var: Setting = 1.0,
        *,
        channels: Selection = None,
        shared: bool = False,
        name: str = "ar",
    ) -> None:
        super().__init__(channels, name, shared)
        array = unwrap("coefficients", coefficients)
        if array.ndim > 2 or not array.size:
            raise InputError(
                f"coefficients must have shape (lags,) or (channels, lags), not {array.shape}"
            )
        xp = library(array)
        array = xp.atleast_2d(array)
        check_size("coefficients", array.shape[1], MAX_STATES)
        partials = _partials(array)
        if not is_traced(array) and not (np.abs(partials) < 1).all():
            raise InputError(
                f"coefficients must describe a stationary process, such as [0.5, 0.2] for "
                f"AR(2), but {array.squeeze()} does not"
            )
        frozen = isinstance(coefficients, Fixed)
        self.coefficients = Fixed(array) if frozen else StationaryCoefficients(xp.arctanh(partials))
        self.noise_var = variance("noise_var", noise_var)

    @property
    def states_per_channel(self) -> int:
        return self.coefficients.raw.shape[-1]

    def block(self) -> Block:
        order, noise_var = self.states_per_channel, self.noise_var.value
        given, first = self.coefficients, np.eye(1, order)
        partials = _partials(given.value) if isinstance(given, Fixed) else given.partials
        lags = scipy.linalg.toeplitz(np.arange(order))
        return Block(
            design=first,
            transition=jnp.concatenate([given.value[None], np.eye(order - 1, order)]),
            noise_cov=noise_var * (first.T @ first),
            initial_cov=noise_var * _autocovariances(jnp.asarray(partials))[lags],
        )
