"""Constrained parameters: each stores an unconstrained array and exposes its `value`."""

from __future__ import annotations

import abc
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, check_covariance, is_traced


def _library(array: AnyArray) -> Any:
    return jnp if is_traced(array) else np


class Parameter(eqx.Module):
    """A value that an optimiser can move freely, through `raw`, without making it invalid."""

    raw: Float[AnyArray, "..."]

    @property
    @abc.abstractmethod
    def value(self) -> Float[Array, "..."]:
        """The parameter on its natural scale."""


class Fixed(Parameter):
    """A number or an array that is not learned. Read it through `value`.

    Args:
        value: What it stays at, of any shape.
    """

    def __init__(self, value: ArrayLike | list) -> None:
        self.raw = as_array("a fixed value", value)

    @property
    def value(self) -> Float[Array, "..."]:
        return jax.lax.stop_gradient(jnp.asarray(self.raw))


class Positive(Parameter):
    """A learned number or array that stays above `floor`. Read it through `value`.

    Args:
        value: Where learning starts, of any shape.
        floor: The lower limit. A small one on a variance keeps the likelihood bounded when a
            channel is constant.
        name: What an error message calls it.
    """

    floor: float = eqx.field(static=True)

    def __init__(
        self, value: ArrayLike | list, *, floor: float = 0.0, name: str = "the value"
    ) -> None:
        array = as_array(name, value)
        if not is_traced(array) and not np.all(array > floor):
            raise InputError(f"{name} must be positive (above {floor:g}), not {array}")
        self.raw = _library(array).asarray(_library(array).log(array - floor))
        self.floor = float(floor)

    @property
    def value(self) -> Float[Array, "..."]:
        return self.floor + jnp.exp(self.raw)


class Bounded(Parameter):
    """A learned number or array that stays strictly between two limits. Read it through `value`.

    Args:
        value: Where learning starts, of any shape.
        lower: The lower limit, a finite number.
        upper: The upper limit, likewise.
        name: What an error message calls it.
    """

    lower: float = eqx.field(static=True)
    upper: float = eqx.field(static=True)

    def __init__(
        self, value: ArrayLike | list, lower: float, upper: float, *, name: str = "the value"
    ) -> None:
        array = as_array(name, value)
        if not -math.inf < lower < upper < math.inf:
            raise InputError(f"{name} needs finite bounds in order, not ({lower}, {upper})")
        if not is_traced(array) and not np.all((lower < array) & (array < upper)):
            raise InputError(f"{name} must be strictly inside ({lower:g}, {upper:g}), not {array}")
        xp = _library(array)
        self.raw = xp.asarray(xp.log(array - lower) - xp.log(upper - array))
        self.lower, self.upper = float(lower), float(upper)

    @property
    def value(self) -> Float[Array, "..."]:
        return self.lower + (self.upper - self.lower) * jax.nn.sigmoid(self.raw)


class Covariance(Parameter):
    """A learned covariance matrix. Read it through `value`.

    It is stored as `L @ diag(d) @ L.T`: `raw` holds `log(d)` and then the entries below the unit
    diagonal of `L`. A matrix then becomes singular along one axis of `raw`, not along a ridge.

    Args:
        value: Where learning starts, a positive definite matrix (n, n).
        floor: What its eigenvalues stay above.
        name: What an error message calls it.
    """

    floor: float = eqx.field(static=True)

    def __init__(
        self, value: ArrayLike | list, *, floor: float = 0.0, name: str = "the matrix"
    ) -> None:
        cov = as_array(name, value)
        if cov.ndim != 2 or cov.shape[0] != cov.shape[1]:
            raise InputError(f"{name} must be a square covariance, not of shape {cov.shape}")
        check_covariance(name, cov)
        xp, size = _library(cov), len(cov)
        try:
            factor = xp.linalg.cholesky(cov - floor * np.eye(size))
        except np.linalg.LinAlgError:
            raise InputError(
                f"{name} is learned, so it must be positive definite (eigenvalues above {floor:g})"
            ) from None
        scale = xp.diagonal(factor)
        lower = (factor / scale[None, :])[np.tril_indices(size, -1)]
        self.raw = xp.concatenate([2 * xp.log(scale), lower])
        self.floor = float(floor)

    @property
    def size(self) -> int:
        return math.isqrt(2 * len(self.raw))

    @property
    def value(self) -> Float[Array, "n n"]:
        raw, size = jnp.asarray(self.raw), self.size
        unit = jnp.eye(size).at[np.tril_indices(size, -1)].set(raw[size:])
        factor = unit * jnp.exp(raw[None, :size] / 2)
        return factor @ factor.T + self.floor * jnp.eye(size)
