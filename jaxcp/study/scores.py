"""What is kept of one replicate: its estimates for each activity, and their scores."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from jaxcp.study import metrics, planting
from jaxcp.study.keys import Settings


class Measure(NamedTuple):
    """What a score is of. A part that does not apply is None."""

    estimate: str | None
    t: int | None
    metric: str
    threshold: float | None = None


Scored: TypeAlias = Iterator[tuple[Measure, float]]
Arrays: TypeAlias = dict[str, np.ndarray]
Truth: TypeAlias = Bool[np.ndarray, " N"] | None

NAMES = ("filtered", "recent", "smoothed", "segmentation", "within")  # of the estimates

_FAILED = Measure(None, None, "failed")


class Replicate(NamedTuple):
    arrays: Arrays
    scores: dict[Measure, float]
    warnings: tuple[str, ...] = ()


def success(
    truth: Truth, found: Arrays, more: dict[Measure, float], settings: Settings
) -> Replicate:
    """The estimates with their scores against the truth, if there is one, and `more` scores."""
    labels = {} if truth is None else {"is_changepoint": truth}
    scores = {} if truth is None else dict(_against(truth, found, settings))
    return Replicate(labels | {"failed": np.array(False)} | found, {_FAILED: 0.0} | scores | more)


def failure(
    truth: Truth, count: int, more: dict[Measure, float], settings: Settings, cause: Exception
) -> Replicate:
    """The same arrays and measures as a success has, all NaN."""
    zeros = np.zeros(count, settings.dtype)
    within = np.tile(zeros, (len(settings.monitor.times) if settings.monitor else 0, 1))
    found = dict.fromkeys(NAMES, zeros) | {"within": within}
    arrays, scores, _ = success(truth, found, more, settings)
    blank = {name: np.full_like(array, np.nan) for name, array in found.items()}
    return Replicate(
        arrays | {"failed": np.array(True)} | blank,
        dict.fromkeys(scores, np.nan) | {_FAILED: 1.0},
        (f"It failed: {cause}",),
    )


def overall(
    log_likelihood: float, dropped: Float[np.ndarray, " N"], parameters: Arrays, hazard: Arrays
) -> Scored:
    scores = {"log_likelihood": log_likelihood, "dropped_mass": dropped.max()} | hazard
    yield from _each(None, None, scores | dict(entries("parameter", parameters)))


def alarms(paths: Float[np.ndarray, "N T"], is_odd: Truth, settings: Settings) -> Scored:
    """Without labels, every activity counts as ordinary."""
    is_odd = np.zeros(len(paths), bool) if is_odd is None else is_odd
    for rate in settings.metrics.false_alarms or ():
        scores = metrics.alarms(paths, is_odd, false_alarms=rate, start=settings.metrics.start)
        yield from _each("alarm", None, scores._asdict(), (rate,))


def alerts(
    found: Arrays, planted: Iterable[tuple[planting.Placement, np.ndarray]], settings: Settings
) -> Scored:
    """The measures that need no labels. Each `planted` copy comes with its estimate `recent`."""
    keys, planted = settings.metrics, list(planted)
    rate = metrics.changes_per_100(found["segmentation"])
    yield Measure("segmentation", None, "changes_per_100"), rate
    for threshold in keys.thresholds:
        share = metrics.alert_share(found["recent"], threshold=threshold, start=keys.start)
        yield Measure("recent", None, "alert_share", threshold), float(share)
    level = metrics.alert_level(found["recent"], start=keys.start)
    yield Measure("recent", None, "alert_level"), level
    if plant := settings.plant:
        for rise in plant.rises:
            trials = [(place.starts, recent) for place, recent in planted if place.rise == rise]
            power = planting.share_above(level, trials, plant.length)
            yield Measure("recent", None, f"found[{rise:+.12g}]"), power


def entries(prefix: str, arrays: Arrays) -> Iterator[tuple[str, float]]:
    """Each entry of each array, under a name such as `prefix.noise_var[0]`."""
    for name, array in arrays.items():
        for index, value in np.ndenumerate(array):
            yield f"{prefix}.{name}{list(index) or ''}", float(value)


def _against(truth: Bool[np.ndarray, " N"], estimates: Arrays, settings: Settings) -> Scored:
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
