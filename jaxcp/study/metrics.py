"""Scores of changepoint probabilities against the truth.

Most take one history: `probability` and `is_changepoint`, both of shape (N,). The first activity
always opens a segment, so it is left out. An activity is flagged if its probability is above
`threshold`; give several thresholds for one score each. A share of nothing, such as the
sensitivity where no change happened, is NaN.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from jaxcp.errors import InputError
from jaxcp.model.arrays import as_array, as_count

__all__ = [
    "Alarms",
    "Calibration",
    "alarms",
    "alert_level",
    "alert_share",
    "brier",
    "calibration",
    "changes_per_100",
    "coverage",
    "detection_delay",
    "f1",
    "precision",
    "recall",
    "sensitivity",
    "specificity",
]

Series: TypeAlias = Float[ArrayLike, " N"] | Bool[ArrayLike, " N"] | list
Thresholds: TypeAlias = Float[ArrayLike, "*K"] | list
Scores: TypeAlias = Float[np.ndarray, "*K"]


class Calibration(NamedTuple):
    """Probabilities beside outcomes, in bins of equal width. Get one from `calibration`.

    Attributes:
        size: (bins,), the number of activities in each bin.
        predicted: (bins,), their mean probability; NaN in an empty bin.
        observed: (bins,), the share of them that are changepoints; likewise.
    """

    size: Int[np.ndarray, " bins"]
    predicted: Float[np.ndarray, " bins"]
    observed: Float[np.ndarray, " bins"]

    @property
    def error(self) -> float:
        """The expected calibration error: the mean gap between predicted and observed."""
        gaps = np.abs(self.predicted - self.observed)
        return float(np.nansum(self.size * gaps) / self.size.sum())


class Alarms(NamedTuple):
    """The scores of a history's alarms. Get them from `alarms`.

    Attributes:
        false_alarms: the share of ordinary activities with an alarm.
        found: the share of odd activities with one.
        delay_in_samples: the mean number of samples that the latter took to raise it.
    """

    false_alarms: float
    found: float
    delay_in_samples: float


def alarms(
    p_value: ArrayLike, is_odd: Series, *, false_alarms: float = 0.01, start: int = 40
) -> Alarms:
    """Score alarms: how many odd activities they find, how soon, and how many are false.

    Args:
        p_value: (N, T), as far as each sample; or (N,), which leaves the delay at 1.
        is_odd: (N,), true for a fault or the first activity of a regime. The three activities
            after one count neither as odd nor as ordinary.
        false_alarms: the p-value at or below which there is an alarm.
        start: the index of the first activity that counts.

    Returns:
        `Alarms`, with the three scores.

    Example:
        >>> from jaxcp.study import metrics
        >>> metrics.alarms([[1, 1], [1, 1], [0.5, 0.001]], [0, 0, 1], start=0)
        Alarms(false_alarms=0.0, found=1.0, delay_in_samples=2.0)
    """
    paths, odd = as_array("p_value", p_value), as_array("is_odd", is_odd) == 1
    if odd.ndim != 1 or paths.shape[:1] != odd.shape or paths.ndim > 2:
        raise InputError(
            f"p_value must be (N, T) and is_odd (N,), not {paths.shape} and {odd.shape}"
        )
    raised = paths.reshape(len(odd), -1) <= false_alarms
    counts = np.arange(len(odd)) >= as_count("start", start, least=0)
    is_ordinary = counts & (np.convolve(odd, np.ones(4))[: len(odd)] == 0)
    delays = 1 + raised[counts & odd & raised.any(axis=1)].argmax(axis=1)
    return Alarms(
        float(_share(raised[is_ordinary].any(axis=1).sum(), is_ordinary.sum())),
        float(_share(len(delays), np.sum(counts & odd))),
        float(_share(delays.sum(), len(delays))),
    )


def sensitivity(
    probability: Series, is_changepoint: Series, *, threshold: Thresholds = 0.5
) -> Scores:
    """The share of changepoints that are flagged.

    Args:
        probability: (N,), that each activity opens a segment. The first is left out.
        is_changepoint: (N,), true for each activity that does.
        threshold: an activity is flagged if its probability is above this. Give K of them for
            one score each.

    Returns:
        One share, or K of them; NaN if nothing changes.

    Example:
        >>> from jaxcp.study import metrics
        >>> metrics.sensitivity([1, 0.9, 0.2, 0.4], [1, 1, 0, 1], threshold=[0.3, 0.5])
        array([1. , 0.5])
    """
    flagged, truth = _flags(probability, is_changepoint, threshold)
    return _share(flagged[..., truth].sum(axis=-1), truth.sum())


def specificity(
    probability: Series, is_changepoint: Series, *, threshold: Thresholds = 0.5
) -> Scores:
    """The share of the activities without a change that are not flagged.

    Args:
        probability: (N,), that each activity opens a segment. The first is left out.
        is_changepoint: (N,), true for each activity that does.
        threshold: an activity is flagged if its probability is above this. Give K of them for
            one score each.

    Returns:
        One share, or K of them; NaN if every activity is a changepoint.

    Example:
        >>> from jaxcp.study import metrics
        >>> metrics.specificity([1, 0.9, 0.2, 0.4], [1, 1, 0, 1], threshold=[0.1, 0.5])
        array([0., 1.])
    """
    flagged, truth = _flags(probability, is_changepoint, threshold)
    return _share(np.sum(~flagged[..., ~truth], axis=-1), np.sum(~truth))


def precision(
    probability: Series, is_changepoint: Series, *, threshold: Thresholds = 0.5, margin: int = 0
) -> Scores:
    """The share of flags that pair off, one to one, with a change at most `margin` away.

    Args:
        probability: (N,), that each activity opens a segment. The first is left out.
        is_changepoint: (N,), true for each activity that does.
        threshold: an activity is flagged if its probability is above this. Give K of them for
            one score each.
        margin: how many activities a flag may be from its change.

    Returns:
        One share, or K of them; NaN where nothing is flagged.

    Example:
        >>> from jaxcp.study import metrics
        >>> float(metrics.precision([1, 0.9, 0.2, 0.1, 0.1], [1, 0, 1, 0, 1], margin=1))
        1.0
    """
    flagged, truth = _flags(probability, is_changepoint, threshold)
    return _share(_pairs(flagged, truth, margin), flagged.sum(axis=-1))


def recall(
    probability: Series, is_changepoint: Series, *, threshold: Thresholds = 0.5, margin: int = 0
) -> Scores:
    """The share of changes that pair off with a flag. Without a margin, the sensitivity.

    Args:
        probability: (N,), that each activity opens a segment. The first is left out.
        is_changepoint: (N,), true for each activity that does.
        threshold: an activity is flagged if its probability is above this. Give K of them for
            one score each.
        margin: how many activities a flag may be from its change.

    Returns:
        One share, or K of them; NaN if nothing changes.

    Example:
        >>> from jaxcp.study import metrics
        >>> float(metrics.recall([1, 0.9, 0.2, 0.1, 0.1], [1, 0, 1, 0, 1], margin=1))
        0.5
    """
    flagged, truth = _flags(probability, is_changepoint, threshold)
    return _share(_pairs(flagged, truth, margin), truth.sum())


def f1(
    probability: Series, is_changepoint: Series, *, threshold: Thresholds = 0.5, margin: int = 0
) -> Scores:
    """The harmonic mean of `precision` and `recall`.

    Args:
        probability: (N,), that each activity opens a segment. The first is left out.
        is_changepoint: (N,), true for each activity that does.
        threshold: an activity is flagged if its probability is above this. Give K of them for
            one score each.
        margin: how many activities a flag may be from its change.

    Returns:
        One score, or K of them; NaN where there is neither a flag nor a change.

    Example:
        >>> from jaxcp.study import metrics
        >>> float(metrics.f1([1, 0.9, 0.2, 0.1, 0.1], [1, 0, 1, 0, 1], margin=1).round(2))
        0.67
    """
    flagged, truth = _flags(probability, is_changepoint, threshold)
    return _share(2 * _pairs(flagged, truth, margin), flagged.sum(axis=-1) + truth.sum())


def brier(probability: Series, is_changepoint: Series) -> float:
    """The Brier score: the mean squared error of the probabilities.

    Args:
        probability: (N,), that each activity opens a segment. The first is left out.
        is_changepoint: (N,), true for each activity that does.

    Returns:
        A number from 0, which is perfect, to 1.

    Example:
        >>> from jaxcp.study import metrics
        >>> metrics.brier([1, 0.5, 0], [1, 1, 0])
        0.125
    """
    forecast, truth = _checked(probability, is_changepoint)
    return float(np.mean((forecast - truth) ** 2))


def calibration(probability: Series, is_changepoint: Series, *, bins: int = 10) -> Calibration:
    """Whether changes are as frequent as the probabilities say.

    Args:
        probability: (N,), that each activity opens a segment. The first is left out.
        is_changepoint: (N,), true for each activity that does.
        bins: how many bins of equal width divide the probabilities from 0 to 1.

    Returns:
        A `Calibration`, with an entry for each bin.

    Example:
        >>> from jaxcp.study import metrics
        >>> metrics.calibration([1, 0.9, 0.2, 0.4], [1, 1, 0, 1], bins=2).observed
        array([0.5, 1. ])
    """
    forecast, truth = _checked(probability, is_changepoint)
    bins = as_count("bins", bins, least=1)
    where = np.minimum((forecast * bins).astype(int), bins - 1)
    size = np.bincount(where, minlength=bins)
    predicted, observed = (_share(np.bincount(where, x, bins), size) for x in (forecast, truth))
    return Calibration(size, predicted, observed)


def detection_delay(
    probability: Series, is_changepoint: Series, *, threshold: Thresholds = 0.5
) -> Float[np.ndarray, "*K changes"]:
    """For each change, the activities until the first flag. A flag on the change itself gives 0.

    Args:
        probability: (N,), that each activity opens a segment. The first is left out.
        is_changepoint: (N,), true for each activity that does.
        threshold: an activity is flagged if its probability is above this. Give K of them for
            one score each.

    Returns:
        An array (changes,), or (K, changes). It has NaN where no flag precedes the next change.

    Example:
        >>> from jaxcp.study import metrics
        >>> metrics.detection_delay([1, 0.2, 0.9, 0.1], [1, 1, 0, 1])
        array([ 1., nan])
    """
    flagged, truth = _flags(probability, is_changepoint, threshold)
    starts = np.flatnonzero(truth)
    positions = np.where(flagged, np.arange(len(truth)), np.nan)
    return np.fmin.reduceat(positions, starts, axis=-1) - starts


def changes_per_100(probability: Series, *, threshold: float = 0.5) -> float:
    """How often activities after the first are flagged. It needs no truth.

    Args:
        probability: (N,), that each activity opens a segment. The first is left out.
        threshold: an activity is flagged if its probability is above this.

    Returns:
        The flags per 100 activities.

    Example:
        >>> from jaxcp.study import metrics
        >>> metrics.changes_per_100([1, 0.9, 0.2, 0.4])
        25.0
    """
    forecast = as_array("probability", probability)
    flagged, _ = _flags(forecast, np.zeros_like(forecast), threshold)
    return float(100 * flagged.sum() / len(forecast))


def alert_share(statistic: Series, *, threshold: Thresholds = 0.5, start: int = 40) -> Scores:
    """How often any statistic is above a threshold.

    Args:
        statistic: (N,), on any scale. It may be NaN before `start`.
        threshold: one number, or K of them for one share each.
        start: the index of the first activity that counts.

    Returns:
        The share of the activities that count, or K shares; NaN if none counts.

    Example:
        >>> from jaxcp.study import metrics
        >>> float(metrics.alert_share([9, 1, 5, 2, 7], threshold=4, start=1))
        0.5
    """
    values = _from(start, statistic)
    return _share(np.sum(values > as_array("threshold", threshold)[..., None], -1), len(values))


def alert_level(statistic: Series, *, start: int = 40) -> float:
    """The level that a statistic exceeds in one activity of twenty.

    Args:
        statistic: (N,), on any scale. It may be NaN before `start`.
        start: the index of the first activity that counts.

    Returns:
        Its 95th percentile over the activities that count; NaN if none does.

    Example:
        >>> from jaxcp.study import metrics
        >>> metrics.alert_level(np.arange(101), start=0)
        95.0
    """
    values = _from(start, statistic)
    return float(np.quantile(values, 0.95)) if len(values) else np.nan


def coverage(truth: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """The share of true values that lie within their limits.

    Args:
        truth: the true values, in any shape.
        lower: their lower limits, in the same shape.
        upper: their upper limits, likewise.

    Returns:
        That share. Entries with a NaN are left out.

    Example:
        >>> from jaxcp.study import metrics
        >>> metrics.coverage([1, 5], lower=[0, 0], upper=[2, 2])
        0.5
    """
    given = {"truth": truth, "lower": lower, "upper": upper}
    if len({np.shape(array) for array in given.values()}) > 1:
        raise InputError("truth, lower and upper must have one shape")
    value, low, high = arrays = np.array(list(given.values()), float)
    defined = ~np.isnan(arrays).any(axis=0)
    return float(_share(np.sum((low <= value) & (value <= high)), defined.sum()))


def _from(start: int, statistic: Series) -> Float[np.ndarray, " n"]:
    """A statistic may be NaN before `start`, as a rolling mean is."""
    values = as_array("statistic", statistic, missing=True)
    if values.ndim != 1:
        raise InputError(f"statistic must have shape (N,), not {values.shape}")
    return as_array(f"statistic[{start}:]", values[as_count("start", start, least=0) :])


def _checked(
    probability: Series, is_changepoint: Series
) -> tuple[Float[np.ndarray, " N-1"], Bool[np.ndarray, " N-1"]]:
    forecast = as_array("probability", probability)
    truth = as_array("is_changepoint", is_changepoint)
    if forecast.ndim != 1 or forecast.shape != truth.shape or len(truth) < 2:
        raise InputError(
            "probability and is_changepoint must both have shape (N,) with N at least 2, "
            f"not {forecast.shape} and {truth.shape}"
        )
    if forecast.min() < 0 or forecast.max() > 1:
        raise InputError("probability must be between 0 and 1")
    if ((truth != 0) & (truth != 1)).any():
        raise InputError("is_changepoint must be true or false for each activity, not indices")
    return forecast[1:], truth[1:] == 1


def _flags(
    probability: Series, is_changepoint: Series, threshold: Thresholds
) -> tuple[Bool[np.ndarray, "*K N-1"], Bool[np.ndarray, " N-1"]]:
    forecast, truth = _checked(probability, is_changepoint)
    levels = as_array("threshold", threshold)
    if ((levels < 0) | (levels > 1)).any():
        raise InputError(f"threshold must be between 0 and 1, not {threshold}")
    return forecast > levels[..., None], truth


def _pairs(
    flagged: Bool[np.ndarray, "*K n"], truth: Bool[np.ndarray, " n"], margin: int
) -> Int[np.ndarray, "*K"]:
    """The most pairs there can be. Giving each change the earliest free flag attains it."""
    margin, changes = as_count("margin", margin, least=0), np.flatnonzero(truth).tolist()
    counts = np.zeros(flagged.shape[:-1], int)
    for index in np.ndindex(counts.shape):
        free = np.flatnonzero(flagged[index]).tolist()[::-1]
        for change in changes:
            while free and free[-1] < change - margin:
                free.pop()
            if free and free[-1] <= change + margin:
                free.pop()
                counts[index] += 1
    return counts


def _share(part: ArrayLike, whole: ArrayLike) -> Scores:
    with np.errstate(invalid="ignore"):
        return np.true_divide(part, whole)
