"""The host's share of a study: look back over one replicate and score it."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Bool

from jaxcp.smc.record import best_changepoints, look_back
from jaxcp.study import metrics
from jaxcp.study.keys import Settings
from jaxcp.study.step import Outcome


class Measure(NamedTuple):
    """What a score is of. A part that does not apply is None."""

    estimate: str | None
    t: int | None
    metric: str
    threshold: float | None = None


Scored: TypeAlias = Iterator[tuple[Measure, float]]
Arrays: TypeAlias = dict[str, np.ndarray]


def assess(outcome: Outcome, settings: Settings) -> tuple[Arrays, dict[Measure, float]]:
    """A replicate's probabilities and scores. If it failed numerically, they are all NaN."""
    record = outcome.record
    results = (record.log_evidence, outcome.within, outcome.parameters, outcome.hazard)
    failed = not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))
    if failed:  # zeros give the same measures in the same order, and are blanked below
        outcome = jax.tree.map(np.zeros_like, outcome)._replace(
            is_changepoint=outcome.is_changepoint
        )
        outcome.record.delay[:] = outcome.record.leader[:] = 1
    estimates = _estimates(outcome, settings.metrics.recent)
    scores = dict(_scores(outcome, estimates, settings))
    if failed:
        estimates = {name: np.full_like(array, np.nan) for name, array in estimates.items()}
        scores = dict.fromkeys(scores, np.nan)
    arrays = {"is_changepoint": outcome.is_changepoint, "failed": np.array(failed)} | estimates
    return arrays, {Measure(None, None, "failed"): float(failed)} | scores


def _estimates(outcome: Outcome, recent: int) -> Arrays:
    record = outcome.record
    smoothed = look_back(record).opens
    best = best_changepoints(record)
    return {
        "filtered": record.recent_change(1),
        "recent": record.recent_change(recent),
        "smoothed": smoothed,
        "segmentation": np.isin(np.arange(len(smoothed)), [0, *best]).astype(smoothed.dtype),
        "within": outcome.within,
    }


def _scores(outcome: Outcome, estimates: Arrays, settings: Settings) -> Scored:
    truth, record = outcome.is_changepoint, outcome.record
    thresholds, margin = settings.metrics.thresholds, settings.metrics.margin
    for name in ("filtered", "smoothed"):
        yield from _each(name, None, _flags(estimates[name], truth, thresholds, margin), thresholds)
        yield from _each(name, None, _forecast(estimates[name], truth))
    yield from _each("segmentation", None, _flags(estimates["segmentation"], truth, 0.5, margin))
    yield from _each("recent", None, _delays(estimates["recent"], truth, thresholds), thresholds)
    times = settings.monitor.times if settings.monitor else []
    for t, probability in zip(times, estimates["within"], strict=True):
        yield from _each("within", t, _rates(probability, truth, thresholds), thresholds)
        yield from _each("within", t, _forecast(probability, truth))

    overall = {"log_likelihood": record.log_evidence.sum(dtype=float)}
    overall |= {"dropped_mass": record.dropped.max()} | outcome.hazard
    for name, value in outcome.parameters.items():
        for index in np.ndindex(value.shape):
            overall[f"parameter.{name}{list(index) or ''}"] = value[index]
    yield from _each(None, None, overall)


def _each(
    estimate: str | None, t: int | None, scores: dict[str, Any], thresholds: Any = (None,)
) -> Scored:
    for metric, values in scores.items():
        for threshold, value in zip(thresholds, np.atleast_1d(values), strict=True):
            yield Measure(estimate, t, metric, threshold), float(value)


def _rates(probability: np.ndarray, truth: Bool[np.ndarray, " N"], threshold: Any) -> Arrays:
    rates = (metrics.sensitivity, metrics.specificity)
    return {rate.__name__: rate(probability, truth, threshold=threshold) for rate in rates}


def _flags(
    probability: np.ndarray, truth: Bool[np.ndarray, " N"], threshold: Any, margin: int
) -> Arrays:
    return _rates(probability, truth, threshold) | {
        score.__name__: score(probability, truth, threshold=threshold, margin=margin)
        for score in (metrics.precision, metrics.recall, metrics.f1)
    }


def _forecast(probability: np.ndarray, truth: Bool[np.ndarray, " N"]) -> dict[str, float]:
    return {
        "brier": metrics.brier(probability, truth),
        "calibration_error": metrics.calibration(probability, truth).error,
    }


def _delays(probability: np.ndarray, truth: Bool[np.ndarray, " N"], thresholds: Any) -> Arrays:
    delays = metrics.detection_delay(probability, truth, threshold=thresholds)
    found = np.isfinite(delays).sum(axis=-1)
    with np.errstate(invalid="ignore"):
        mean = np.nansum(delays, axis=-1) / found
        return {"detected": found / delays.shape[-1], "detection_delay": mean}
