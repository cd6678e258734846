"""The prior probability that an activity opens a new segment."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, as_count, copy_with
from jaxcp.model.durations import Durations, NegativeBinomialLengths, Tabulated
from jaxcp.model.learned import is_learned, natural_values
from jaxcp.model.parameters import Bounded, Fixed, Parameter

_LONGEST = 2**30  # delays are 32-bit integers


class Hazard(eqx.Module):
    """The prior probability that an activity opens a segment, when one number is not enough.

    It can be learned, and its log-odds are `logit(probability) + coefficients @ covariates`.
    `by_delay` and `negative_binomial` make one that depends on how long the segment has lasted.

    Args:
        probability: That of a change at each activity. It is where learning starts.
        coefficients: Likewise, one for each of the `hazard_covariates` (H,).
        learn: False keeps them as they are.
        min_length: No change comes until a segment has that many activities.
    """

    log_odds: Parameter
    slopes: Fixed | Float[AnyArray, " H"]
    durations: Durations | None = eqx.field(default=None, metadata={"later": True})
    least: int | None = eqx.field(default=None, static=True, metadata={"later": True})

    def __init__(
        self,
        probability: ArrayLike = 0.05,
        *,
        coefficients: Any = (),
        learn: bool = True,
        min_length: int = 1,
    ) -> None:
        base = Bounded(probability, 0, 1, name="hazard")
        slopes = as_array("the hazard's coefficients", coefficients)
        if base.raw.ndim != 0:
            raise InputError(f"hazard must be one number, not an array of shape {base.raw.shape}")
        if slopes.ndim != 1:
            raise InputError(f"the hazard's coefficients must be a list, not {slopes}")
        self.log_odds = base if learn else Fixed(base.raw)
        self.slopes = slopes if learn and slopes.size else Fixed(slopes)
        self.durations = None
        self.least = None if _as_length(min_length) == 1 else int(min_length)

    @classmethod
    def by_delay(
        cls, probabilities: Any, *, coefficients: Any = (), learn: bool = False
    ) -> "Hazard":
        """A hazard from a table.

        Args:
            probabilities: A list, whose entry d - 1 is that of a change after a segment's d-th
                activity. The last one repeats, and any may be 0 or 1.
            coefficients: Those of the `hazard_covariates` (H,), which add to the log-odds.
            learn: Whether to learn those, and each probability that is neither 0 nor 1.

        Returns:
            A `Hazard`. A fit calls its learned probabilities `hazard_by_delay`.
        """
        return cls._of(Tabulated(probabilities, learn), coefficients, learn)

    @classmethod
    def negative_binomial(
        cls,
        mean: Any = 20.0,
        shape: Any = 1.0,
        *,
        min_length: int = 1,
        coefficients: Any = (),
        learn: bool = True,
    ) -> "Hazard":
        """The hazard of segments whose length is `min_length` plus a negative binomial count.

        Args:
            mean: The mean length, in activities.
            shape: 1 gives a constant hazard, and more gives more regular lengths. Their variance is
                `m + m**2 / shape`, where `m = mean - min_length`.
            min_length: The least length.
            coefficients: Those of the `hazard_covariates` (H,), which add to the log-odds.
            learn: False keeps all of them as they are, and `Fixed` the mean or the shape.

        Returns:
            A `Hazard`. A fit calls its parameters `hazard_mean_length` and `hazard_shape`.
        """
        lengths = NegativeBinomialLengths(mean, shape, _as_length(min_length), learn)
        return cls._of(lengths, coefficients, learn)

    @classmethod
    def _of(cls, durations: Durations, coefficients: Any, learn: bool) -> "Hazard":
        plain = cls(coefficients=coefficients, learn=learn)
        return copy_with(plain, log_odds=Fixed(0.0), durations=durations)

    @property
    def learned(self) -> bool:
        return any(jax.tree.leaves(is_learned(self)))

    @property
    def depends_on_delay(self) -> bool:
        return self.durations is not None or self.least is not None

    @property
    def min_length(self) -> int:
        """The fewest activities that a segment can have before the next one opens."""
        return self.durations.shortest if self.durations else self.least or 1

    @property
    def last_jump(self) -> int:
        """The delay from which on it changes smoothly, or not at all."""
        return self.durations.last_jump if self.durations else self.min_length

    @property
    def probability(self) -> float:
        """The hazard when every covariate is zero; for a table or a family, 1 / `mean_length`."""
        if self.durations:
            return 1 / self.durations.mean_length
        return float(np.exp(-np.logaddexp(0.0, -np.asarray(self.log_odds.raw))))

    @property
    def mean_length(self) -> float:
        """The mean number of activities in a segment, when every covariate is zero."""
        if self.durations:
            return self.durations.mean_length
        return self.min_length + float(np.exp(-np.asarray(self.log_odds.raw)))

    @property
    def coefficients(self) -> Float[AnyArray, " H"]:
        """Those of the `hazard_covariates`, as an array (H,)."""
        return self.slopes.raw if isinstance(self.slopes, Fixed) else self.slopes

    def weights(self) -> Float[Array, " W"]:
        """The intercept, the coefficients and the durations' parameters, all unconstrained."""
        return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(self)])

    def logit(
        self, covariates: Float[AnyArray, " H"], delay: Int[Array, " B"] | None = None
    ) -> Float[Array, "*B"]:
        """The log-odds of a change after each `delay`; one number if that does not matter."""
        base = self.log_odds.raw + jnp.sum(self.coefficients * covariates)
        if delay is None or not self.depends_on_delay:
            return base
        if self.durations:
            return base + self.durations.logit(delay)
        return jnp.where(delay < self.min_length, -jnp.inf, base)

    def at_rate(self, probability: float | None = None, *, learn: bool) -> "Hazard":
        """With no covariates, and that `probability` or its own. A table or a family is kept."""
        if self.durations:
            return copy_with(self, slopes=Fixed(np.zeros(0)))
        return Hazard(probability or self.probability, learn=learn, min_length=self.min_length)

    def never(self) -> "Hazard":
        """No hazard to speak of, in a form that shares compiled code with this one if it can."""
        return copy_with(
            self, log_odds=copy_with(self.log_odds, raw=np.array(-1e30)), durations=None
        )

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        """The learned parameters on their natural scale.

        Returns:
            A dict with `hazard` and `hazard_coefficients`, or those of a table or a family.
        """
        own = {"hazard": self.log_odds, "hazard_coefficients": self.slopes}
        return natural_values(own | (self.durations.named() if self.durations else {}))


def _as_length(min_length: Any) -> int:
    if as_count("min_length", min_length, least=1) > _LONGEST:
        raise InputError(f"min_length must be at most {_LONGEST:,}, not {min_length:,}")
    return int(min_length)


def as_hazard(hazard: "ArrayLike | Hazard") -> Hazard:
    """A plain number is a hazard that is not learned."""
    return hazard if isinstance(hazard, Hazard) else Hazard(hazard, learn=False)
