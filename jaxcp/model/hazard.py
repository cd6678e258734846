"""The prior probability that an activity opens a new segment."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array
from jaxcp.model.learned import natural_values
from jaxcp.model.parameters import Bounded, Fixed, Parameter


class Hazard(eqx.Module):
    """A hazard to learn, optionally logistic in per-activity covariates.

    Its log-odds are `logit(probability) + coefficients @ covariates`. The arguments are the
    starting values, or the final ones with `learn=False`.
    """

    log_odds: Parameter
    slopes: Fixed | Float[AnyArray, " H"]

    def __init__(
        self, probability: ArrayLike = 0.05, *, coefficients: Any = (), learn: bool = True
    ) -> None:
        base = Bounded(probability, 0, 1, name="hazard")
        slopes = as_array("the hazard's coefficients", coefficients)
        if base.raw.ndim != 0:
            raise InputError(f"hazard must be one number, not an array of shape {base.raw.shape}")
        if slopes.ndim != 1:
            raise InputError(f"the hazard's coefficients must be a list, not {slopes}")
        self.log_odds = base if learn else Fixed(base.raw)
        self.slopes = slopes if learn and slopes.size else Fixed(slopes)

    @property
    def learned(self) -> bool:
        return not isinstance(self.log_odds, Fixed)

    @property
    def probability(self) -> float:
        """The hazard when every covariate is zero."""
        return float(np.exp(-np.logaddexp(0.0, -np.asarray(self.log_odds.raw))))

    @property
    def coefficients(self) -> Float[AnyArray, " H"]:
        return self.slopes.raw if isinstance(self.slopes, Fixed) else self.slopes

    def weights(self) -> Float[Array, " 1+H"]:
        """The intercept and the coefficients, on the scale of log-odds."""
        return jnp.append(self.log_odds.raw, self.coefficients)

    def logit(self, covariates: Float[Array, " H"]) -> Float[Array, ""]:
        return self.log_odds.raw + jnp.sum(self.coefficients * covariates)

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        """What is learned, under the names `hazard` and `hazard_coefficients`."""
        return natural_values({"hazard": self.log_odds, "hazard_coefficients": self.slopes})


def as_hazard(hazard: "ArrayLike | Hazard") -> Hazard:
    """A plain number is a hazard that is not learned."""
    return hazard if isinstance(hazard, Hazard) else Hazard(hazard, learn=False)
