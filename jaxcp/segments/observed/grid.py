"""The exact posterior of a theta that is one number, on a grid, for as long as that resolves it.

A few counts leave a skewed posterior, whose tails a Gaussian misjudges by a factor of 2 or more.
A wide posterior is summed over the grid. One that falls between its points is close to Gaussian
at its peak, which is interpolated for Laplace's method. Narrower still, the filter takes over.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Number = Float[Array, ""]

POINTS = np.linspace(-9, 9, 192)  # in standard deviations of the prior

# Each pair is where one method is trusted wholly, and where not at all. In between the likelihood
# moves smoothly to the next method's, and for a Gaussian all three agree to 1e-8.
_CONCENTRATION = (0.19, 0.26)  # the sum of the squared probabilities
_CURVATURE = (100.0, 200.0)  # of the log-probability at its peak, in steps of the grid
_LOG_AT_THE_ENDS = (-24.0, -20.0)

_REACH = 3  # points to either side of the highest, through which a polynomial is laid
_COEFFICIENTS = np.linalg.inv(np.vander(np.arange(-_REACH, _REACH + 1)))
_NEWTON_STEPS = 3


class Integral(NamedTuple):
    """Of a function on the grid, in its steps, with the moments of the density that it gives."""

    log_total: Number
    mean: Number
    variance: Number
    trust: Number  # from 0 to 1


class Grid(NamedTuple):
    log_probability: Float[Array, " G"]
    mean: Number  # in standard deviations of the prior
    variance: Number
    trust: Number

    @classmethod
    def prior(cls, spread: float) -> "Grid":
        return cls.of(-(jnp.asarray(POINTS / spread, float) ** 2) / 2)[0]

    @classmethod
    def of(cls, log_terms: Float[Array, " G"]) -> tuple["Grid", Number]:
        """The distribution that is proportional to these, and the logarithm of their integral."""
        log_terms = jnp.maximum(log_terms, -1e30)
        top = jax.lax.stop_gradient(log_terms.max())
        summed, peak = _sum(log_terms - top), _laplace(log_terms - top)
        both = zip((*summed[:-1], jnp.ones(())), peak, strict=True)
        log_total, mean, variance, trust = (y + summed.trust * (x - y) for x, y in both)
        after = log_terms - top - log_total
        trust *= _fading(jnp.logaddexp(after[0], after[-1]), *_LOG_AT_THE_ENDS)
        first, step = float(POINTS[0]), float(POINTS[1] - POINTS[0])
        return cls(after, first + step * mean, step**2 * variance, trust), top + log_total

    def given(self, log_likelihood: Float[Array, " G"], filtered: Number) -> tuple["Grid", Number]:
        """The posterior, and the best predictive log-density, given the filter's."""
        after, log_density = Grid.of(self.log_probability + log_likelihood)
        both = after.trust * self.trust
        return after, filtered + both * jnp.where(both > 0, log_density - filtered, 0.0)

    def moments(self, mean: Number, variance: Number, sd: Number) -> tuple[Number, Number]:
        """Theta's best mean and variance, given the filter's and the prior's `sd`."""
        return (
            mean + self.trust * (sd * self.mean - mean),
            variance + self.trust * (sd**2 * self.variance - variance),
        )

    def mixed(self, shares: Float[Array, " n"]) -> "Grid":
        """The weighted geometric mean along the first axis, which stays smooth."""
        return Grid.of(shares @ self.log_probability)[0]


def _sum(log_terms: Float[Array, " G"]) -> Integral:
    weights, places = jnp.exp(log_terms), jnp.arange(len(log_terms), dtype=float)
    total = weights.sum()
    mean = jnp.sum(weights * places) / total
    variance = jnp.sum(weights * (places - mean) ** 2) / total
    trust = _fading(jnp.sum(weights**2) / total**2, *_CONCENTRATION)
    return Integral(jnp.log(total), mean, variance, trust)


def _laplace(log_terms: Float[Array, " G"]) -> Integral:
    centre = jnp.clip(jnp.argmax(log_terms), _REACH, len(log_terms) - 1 - _REACH)
    near = jax.lax.dynamic_slice(log_terms, (centre - _REACH,), (2 * _REACH + 1,))
    near = jnp.maximum(near, -100 * _CURVATURE[1])  # steeper than any peak that is trusted
    height = jnp.sum(jnp.asarray(_COEFFICIENTS, float) * near[None], axis=1)
    slope, bend = jnp.polyder(height), -jnp.polyder(height, 2)

    def curvature_at(x: Number) -> Number:
        return jnp.maximum(jnp.polyval(bend, x), 0.1)  # a flatter one is summed

    peak = jnp.zeros(())
    for _ in range(_NEWTON_STEPS):
        peak = jnp.clip(peak + jnp.polyval(slope, peak) / curvature_at(peak), -1.0, 1.0)
    curvature = curvature_at(peak)
    log_total = jnp.polyval(height, peak) + jnp.log(2 * jnp.pi / curvature) / 2
    steepest = jnp.max(-jnp.diff(near, 2))  # of a wall beside the peak too
    return Integral(log_total, centre + peak, 1 / curvature, _fading(steepest, *_CURVATURE))


def _fading(x: Number, first: float, last: float) -> Number:
    way = jnp.clip((last - x) / (last - first), 0.0, 1.0)
    return way**2 * (3 - 2 * way)
