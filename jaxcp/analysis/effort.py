"""Heart rate at an athlete's usual effort: for each activity, as a trend, and its limit."""

import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import optimize, special

from jaxcp.inference.detection import Detection
from jaxcp.presets import Fitness, Runner
from jaxcp.readers.activities import Activities
from jaxcp.smc.sample import half_width

Series = Float[np.ndarray, " N"]

NOTICED_WITHIN = 5  # activities
_DRAWS, _LARGEST_RISE = 200, 80.0
_NEARBY_STARTS = 2.0  # the alert also counts a change that began an activity or two away


class AtUsualEffort(NamedTuple):
    """In bpm, averaged over the analysed part of each activity."""

    effort: float  # the usual speed or power; NaN if none was recorded
    each: Series  # NaN for an activity with no heart rate
    trend: Series
    lower: Series  # the trend's 95% band
    upper: Series


def same_effort(model: Runner) -> Float[np.ndarray, " 2"]:
    """The combination of the channels that a change of effort leaves alone."""
    return np.array([1.0, -float(model.parameters()["slope"]) / model.effort_unit])


def at_usual_effort(detection: Detection, activities: Activities) -> AtUsualEffort:
    model = detection.model
    assert isinstance(model, Runner)
    weights, baseline = same_effort(model), np.asarray(model.baseline.raw)
    usual, away = baseline.mean(axis=0), activities.values - baseline
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about activities that lack a channel
        heart, effort = np.nanmean(away, axis=1).T
    each = usual[0] + heart + weights[1] * np.nan_to_num(effort)
    if isinstance(model, Fitness) and model.indoor and activities.indoor:
        places = model.covariate(np.array(activities.indoor, bool))[:, 0]
        each -= model.parameters()["indoor"][0] * (places - places.mean())
    if detection.wanders:
        trend, sd = detection.trend().average(weights)
    else:
        segments = detection.segments()
        trend, sd = np.repeat(
            [(np.mean(s.mean @ weights), np.sqrt(s.cov[0] @ weights @ weights)) for s in segments],
            [s.stop - s.start for s in segments],
            axis=0,
        ).T
    trend, width = trend - weights[1] * usual[1], half_width(0.95) * sd
    known = usual[1] if np.isfinite(effort).any() else np.nan
    return AtUsualEffort(float(known), each, trend, trend - width, trend + width)


def limit(model: Fitness, hazard: float) -> float | None:
    """The lasting rise that brings an alert by its fifth activity more often than not.

    Under the fitted model, simulated for heart rate at a given effort alone. The level before is
    as uncertain as in a long steady history; it and the jump are summed over a grid.
    """
    scalar = model.between_runs()
    generator = np.random.default_rng(0)
    variances = generator.choice(scalar.scatter, (_DRAWS, NOTICED_WITHIN), p=scalar.weights)
    noise = np.sqrt(variances) * generator.normal(size=variances.shape)

    levels = np.linspace(-1.5 * _LARGEST_RISE, 1.5 * _LARGEST_RISE, 481)

    def log_density(x: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        return -(x**2 / variance + np.log(variance)) / 2

    one = np.log(
        sum(
            w * np.exp(log_density(levels, v))
            for w, v in zip(scalar.weights, scalar.scatter, strict=True)
        )
        + 1e-300
    )
    information = np.sum(np.gradient(one, levels) ** 2 * special.softmax(one))
    doubt = scalar.added
    for _ in range(500):
        doubt = scalar.kept**2 / (1 / doubt + information) + scalar.added
    doubt += scalar.added * (NOTICED_WITHIN - 1) / 3  # what the wander adds to the mean of the five
    noise += np.sqrt(doubt) * generator.normal(size=(_DRAWS, 1))
    priors = np.stack([log_density(levels, v) for v in (doubt + scalar.jump, doubt)])

    def log_odds(rise: float) -> float:
        fits = np.interp(rise + noise[..., None] - levels, levels, one).sum(axis=1)
        changed, same = special.logsumexp(fits + priors[:, None], axis=-1)
        return float(np.median(changed - same) + special.logit(hazard) + np.log(_NEARBY_STARTS))

    if not log_odds(0) < 0 < log_odds(_LARGEST_RISE):
        return None
    return round(optimize.brentq(log_odds, 0, _LARGEST_RISE, xtol=0.05), 1)
