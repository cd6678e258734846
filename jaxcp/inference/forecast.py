"""The distribution of the next activity, before any of it is seen."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special, stats

from jaxcp.compiling.compiled import compiled_quickly
from jaxcp.errors import InputError
from jaxcp.inference.engine import Engine, State
from jaxcp.inference.monitor import Owner, next_context
from jaxcp.model.arrays import precision, to_device, to_host
from jaxcp.model.data import as_covariates, per_sample
from jaxcp.model.support import Support
from jaxcp.model.times import as_elapsed
from jaxcp.segments.predictor import Sample
from jaxcp.smc.reading import half_width

_NEGLIGIBLE = 1e-12  # a particle's weight
_BISECTIONS = 64
_MOST_TRIALS = 100  # whose probabilities are added up; beyond them a binomial counts as Gaussian


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The distribution of each value of the next activity. Get one from `Detector.forecast`.

    It is a mixture over the segments that the activity might belong to. One-offs are left out.

    Attributes:
        change_probability: The weight in it of a new segment.
        exact: False if a segment's prediction is only approximated, from its mean and variance.
    """

    change_probability: float
    exact: bool
    _weights: Float[np.ndarray, "B 1 1"]
    _means: Float[np.ndarray, "B T P"]
    _variances: Float[np.ndarray, "B T P"]
    _dof: float
    _supports: tuple[Support, ...]

    def __repr__(self) -> str:
        return (
            f"Forecast(shape={self.mean.shape}, change_probability={self.change_probability:.3g})"
        )

    @property
    def mean(self) -> Float[np.ndarray, "T P"]:
        """The mean (T, P). For counts under a wide prior, the chance of a change can dominate."""
        return np.sum(self._weights * self._means, axis=0)

    @property
    def median(self) -> Float[np.ndarray, "T P"]:
        """The median (T, P), which is hardly moved by the small chance of a large change."""
        return self._quantile(0.5)

    def band(
        self, level: float = 0.95
    ) -> tuple[Float[np.ndarray, "T P"], Float[np.ndarray, "T P"]]:
        """Pointwise limits for the values themselves, noise included.

        Args:
            level: The probability between them. For counts it is at least that, with the limits.

        Returns:
            The lower and the upper limit, each of shape (T, P).
        """
        half_width(level)  # for its check
        return self._quantile((1 - level) / 2), self._quantile((1 + level) / 2)

    def _quantile(self, share: float) -> Float[np.ndarray, "T P"]:
        channels = range(len(self._supports))
        return np.stack([self._of_channel(p, share) for p in channels], axis=-1)

    def _of_channel(self, p: int, share: float) -> Float[np.ndarray, " T"]:
        mean, variance, support = self._means[..., p], self._variances[..., p], self._supports[p]
        is_known = np.isfinite(variance).all(axis=0)
        variance = np.where(is_known, np.maximum(variance, 1e-300), 1.0)
        # By Chebyshev's inequality, or the tail of the Student-t, the quantile is within this.
        tail = min(share, 1 - share)
        reach = (
            np.sqrt(variance) * max(tail**-0.5, -special.stdtrit(self._dof, tail)) + support.whole
        )
        lower, upper = np.arcsinh([(mean - reach).min(axis=0), (mean + reach).max(axis=0)])
        for _ in range(_BISECTIONS):
            middle = (lower + upper) / 2
            each = _cdf(np.sinh(middle), mean, variance, self._dof, support)
            is_above = np.sum(self._weights[..., 0] * each, axis=0) >= share
            lower, upper = np.where(is_above, lower, middle), np.where(is_above, middle, upper)
        found = np.round(np.sinh(upper)) if support.whole else np.sinh(upper)
        unknown = mean[0] if share == 0.5 else np.copysign(np.inf, share - 0.5)
        return np.clip(np.where(is_known, found, unknown), support.lower, support.upper)


def _cdf(
    x: Float[np.ndarray, " T"], mean: np.ndarray, variance: np.ndarray, dof: float, support: Support
) -> Float[np.ndarray, "B T"]:
    """Of a Student-t with that scale; for counts, of a negative binomial or a beta-binomial."""
    count, trials = np.floor(x), support.upper
    if not (support.whole and support.lower == 0) or _MOST_TRIALS < trials < np.inf:
        return special.stdtr(dof, (x - mean) / np.sqrt(variance))
    mean = np.clip(mean, 1e-12, trials - 1e-12)
    if trials == np.inf:
        excess = np.maximum(variance / mean - 1, 1e-9)
        return (count >= 0) * special.betainc(
            mean / excess, np.maximum(count, 0) + 1, 1 / (1 + excess)
        )
    chance = mean / trials
    correlation = (variance / (mean * (1 - chance)) - 1) / max(trials - 1, 1)
    size, outcomes = (
        1 / np.clip(correlation, 1e-6, 1 - 1e-6) - 1,
        np.arange(trials + 1)[:, None, None],
    )
    masses = stats.betabinom.pmf(outcomes, int(trials), size * chance, size * (1 - chance))
    return np.sum(masses * (outcomes <= count), axis=0)


@compiled_quickly
def _predictions(engine: Engine, state: State, given: tuple) -> tuple[Array, ...]:
    """The particles' weights, which are new, and the mean and variance (T, B, P) under each."""
    state, (covariates, hazard_covariates, *about) = to_device((state, given))
    segments = engine.segments(state.parameters)
    predicted, _ = engine.predict(state, segments, hazard_covariates, about[0])
    predictor = segments.predictor(predicted.summary, None)
    nothing = jnp.zeros(engine.choice.family.inputs.channels)

    def step(running: Any, now: tuple[Array, Array]) -> tuple[Any, tuple[Array, Array]]:
        running, found = predictor.observe(
            running, Sample(now[0], nothing, nothing > 0, now[1], *about)
        )
        return running, (found.mean, found.variance)

    _, moments = jax.lax.scan(step, predictor.start(), (jnp.arange(len(covariates)), covariates))
    return predicted.log_weight, predicted.delay == 1, *moments


def forecast(
    detector: Owner, change: bool, covariates: Any, hazard_covariates: Any, elapsed: Any
) -> Forecast:
    engine, state = detector._engine, detector._state
    family, inputs = engine.choice.family, engine.choice.family.inputs
    if inputs.is_open:
        raise InputError("the detector has seen no activity yet, so it knows no shape to forecast")
    hazard_shape = (len(engine.hazard.coefficients),)
    with precision(detector._dtype):
        given = (
            per_sample(covariates, np.ones((detector.length, 1), bool), inputs),
            as_covariates("hazard_covariates", hazard_covariates, [hazard_shape]),
            as_elapsed(elapsed, inputs.is_timed),
            next_context(engine, detector._place),
        )
        log_weight, fresh, *moments = to_host(_predictions(engine, state, given))
    if not change and np.isfinite(log_weight[~fresh]).any():
        log_weight = np.where(fresh, -np.inf, log_weight)
    weights = special.softmax(log_weight.astype(float))
    kept = weights > _NEGLIGIBLE
    means, variances = (x.swapaxes(0, 1)[kept].astype(float) for x in moments)
    return Forecast(
        float(weights[fresh].sum()),
        engine.choice.is_exact and engine.model.is_linear_gaussian and not family.kinds,
        weights[kept, None, None],
        means,
        variances,
        family.tails.dof or 1e12,
        inputs.supports or (Support(),) * means.shape[2],
    )
