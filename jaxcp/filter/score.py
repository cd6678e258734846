"""A Gaussian log-density, kept in the three parts that a Student-t density also needs."""

import math

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float


class Score(eqx.Module):
    """Adding scores multiplies their densities, and subtracting divides them."""

    log_det: Float[Array, "*batch"]
    quadratic: Float[Array, "*batch"]
    size: Float[Array, "*batch"]

    def __add__(self, other: "Score") -> "Score":
        return Score(
            self.log_det + other.log_det, self.quadratic + other.quadratic, self.size + other.size
        )

    def __sub__(self, other: "Score") -> "Score":
        return Score(
            self.log_det - other.log_det, self.quadratic - other.quadratic, self.size - other.size
        )

    def log_density(self, dof: float | None = None) -> Float[Array, "*batch"]:
        """The Gaussian log-density, or the Student-t one with the same centre and scale."""
        if dof is None:
            return -(self.size * math.log(2 * math.pi) + self.log_det + self.quadratic) / 2
        half = (dof + self.size) / 2
        constant = gammaln(half) - math.lgamma(dof / 2) - self.size / 2 * math.log(dof * math.pi)
        return constant - self.log_det / 2 - half * jnp.log1p(self.quadratic / dof)

    def weight(self, dof: float | None) -> Float[Array, "*batch"]:
        """The expected precision of the noise given the data: below 1 for a rough activity."""
        if dof is None:
            return jnp.ones_like(self.quadratic)
        return (dof + self.size) / (dof + self.quadratic)
