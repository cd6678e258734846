"""A Gaussian log-density, kept in the three parts that heavy tails also need."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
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

    def accumulated(self, parts: "Score") -> "Score":
        """This score, and then its sum with one more of the `parts` at a time."""
        return jax.tree.map(lambda a, b: a + jnp.append(0.0, jnp.cumsum(b)), self, parts)

    def log_density(self) -> Float[Array, "*batch"]:
        return -(self.size * math.log(2 * math.pi) + self.log_det + self.quadratic) / 2
