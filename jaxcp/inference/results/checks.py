"""Signs that a model does not suit its data. Each comes as a sentence that says what to do."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxcp.inference import chunks
from jaxcp.inference.engine import Engine
from jaxcp.inference.results.residuals import whitened_residuals
from jaxcp.inference.results.segments import innovations
from jaxcp.inference.results.trend import Trend
from jaxcp.model.data import Activity
from jaxcp.model.learned import MadeFromData
from jaxcp.smc.record import Record, best_changepoints

_FAR_MORE = 6.0  # times the hazard's odds
_TOO_MANY, _BEYOND_PRIOR = (0.1, 0.4), 20.0  # one-offs: a share between those, by their prior
_SURE = 1e-3  # the chance of a false alarm from one check
_FEWEST_CHANGES, _FEWEST_ACTIVITIES = 4, 10
_LARGE_CORRELATION, _STANDARD_ERRORS = 0.3, 4.0
_ABOVE_CHANCE, _MOST_ACTIVITIES = 3.0, 1000
# Of a count's squared innovations, whose mean should be 1.
_OVERDISPERSED, _LEAST_SQUARE, _LARGEST_SQUARE = 1.5, 0.5, 25.0
_ADD_VARIATION = (
    "add what varies from one activity to the next to the model's activity level, wrap it in "
    "HeavyTailed or Wandering, or use the model curves"
)


def too_many_changes(engine: Engine, activities: Activity, changes: int) -> Iterator[str]:
    chances = len(activities.values) - 1
    if changes < _FEWEST_CHANGES:
        return
    hazard = engine.hazard
    usual = special.logit(1 / hazard.mean_length)
    logits = usual + activities.hazard_covariates[1:] @ hazard.coefficients
    expected = special.expit(logits).mean()
    least = special.betaincinv(changes, chances - changes + 1, _SURE)
    if special.logit(least) - special.logit(expected) > np.log(_FAR_MORE):
        advice = "raise the hazard" + ("" if _is_preset(engine) else f"; if not, {_remedy(engine)}")
        yield (
            f"There are {changes:,} changes, far more than the {chances * expected:,.1f} that the "
            f"hazard expects, so many may be ordinary variation. If they are real, {advice}."
        )


def as_many_when_shuffled(engine: Engine, activities: Activity, record: Record) -> Iterator[str]:
    """Shuffling real regimes makes the history far less likely, whatever number it then finds."""
    changes, count = len(best_changepoints(record)), len(activities.values)
    if changes < _FEWEST_CHANGES:
        return
    shuffled = activities.take(np.random.default_rng(0).permutation(count))
    kept = {name: getattr(activities, name) for name in ("hazard_covariates", "elapsed")}
    _, other = chunks.from_start(engine, shuffled._replace(**kept))
    found = len(best_changepoints(other))
    loss = record.log_evidence.sum(dtype=float) - other.log_evidence.sum(dtype=float)
    if 2 / 3 <= found / changes <= 3 / 2 and loss < 2 * changes:
        advice = "treat them with caution" if _is_preset(engine) else _remedy(engine)
        yield (
            f"Shuffling the activities leaves about as many changes ({found:,} against "
            f"{changes:,}), so they say little about their order: {advice}."
        )


def too_many_one_offs(engine: Engine, one_off: Float[np.ndarray, " N"]) -> Iterator[str]:
    most = np.clip(_BEYOND_PRIOR * engine.choice.family.tails.one_off, *_TOO_MANY)
    share, count = np.mean(one_off > 0.5), np.sum(one_off > 0.5)
    if len(one_off) >= _FEWEST_ACTIVITIES and share > most and count >= _FEWEST_CHANGES:
        yield (
            f"{share:.0%} of the activities are called one-offs, so changes can hardly show. "
            "Check the units and the channels, fit the model to these data, and take logarithms "
            "of values that span orders of magnitude."
        )


def correlated(
    engine: Engine, activities: Activity, labels: Int[np.ndarray, " N"], trend: Callable[[], Trend]
) -> Iterator[str]:
    """`labels` number the segments, and are -1 for a one-off."""
    follows = (labels[1:] == labels[:-1]) & (labels[1:] >= 0)
    family = engine.choice.family
    has_residuals = engine.model.is_linear_gaussian or family.wanders
    if follows.sum() < _FEWEST_ACTIVITIES or not has_residuals:
        return
    power: Any = 0.0
    if not _is_preset(engine):  # those learn from the data how much one activity says
        if family.shares_a_curve:
            errors = whitened_residuals(engine, activities, labels)
        else:
            starts = np.flatnonzero(np.diff(np.maximum.accumulate(np.maximum(labels, 0)))) + 1
            errors = np.nan_to_num(innovations(engine, activities, starts))
            errors[labels < 0] = 0.0
        if family.inputs.supports and family.models_curves:
            yield from _overdispersed(errors)
        size = np.sqrt(np.mean(errors**2, axis=1, keepdims=True))
        even = errors / np.where(size > 0, size, 1.0)
        least_square = 0.0
        if family.inputs.supports:  # a run of zeros leaves tiny residuals, all of one sign
            even, least_square = errors / np.maximum(size, 1.0), _LEAST_SQUARE
        power = least_square * np.count_nonzero(errors, axis=(0, 1))
        pairs = (x.reshape(-1, x.shape[2]) for x in (even[:, :-1], even[:, 1:]))
        if along := _correlation(next(pairs), next(pairs), power):
            yield (
                f"The residuals are correlated along an activity ({along:.2f} from one step to "
                "the next), so each counts for more than it should. Give the model's activity "
                "level an Offset, an AR or a VAR, or use longer steps."
            )
        elif labels.max() > 0 and (excess := _along_one_shape(errors, labels)):
            yield (
                f"The activities vary in a shape that the model lacks, {excess:.0f} times as much "
                "as it expects, so ordinary variation may be reported as changes: "
                f"{_ADD_VARIATION}."
            )
    wanders = family.wanders
    if wanders and labels.max() < 1:  # no change to doubt
        return
    moved = trend() if wanders else None
    levels = moved.steps if moved else errors.sum(axis=1)
    limit = 3 * np.median(np.abs(levels), axis=0)
    tame = np.clip(levels, -limit, limit)
    # What moves far less than the model expects makes no changes, however smoothly it moves.
    expected = 0.0 if not moved or moved.step_var is None else moved.step_var[1:][follows].sum(0)
    expected = expected if moved else power
    least = _LARGE_CORRELATION + family.usual_correlation
    if (between := _correlation(tame[:-1][follows], tame[1:][follows], expected)) > least:
        advice = "Look at the trend around each" if wanders else "Wrap the model in Wandering"
        yield (
            f"The residuals are correlated between activities ({between:.2f} from one to the "
            f"next), so a gradual movement may be reported as changes. {advice}."
        )


def _overdispersed(errors: Float[np.ndarray, "N T P"]) -> Iterator[str]:
    """Unlike Gaussian noise, a count's variance is not free to follow the data."""
    squares, count = np.minimum(errors**2, _LARGEST_SQUARE), np.count_nonzero(errors, axis=(0, 1))
    ratio, fourth = (np.sum(squares**k, axis=(0, 1)) / np.maximum(count, 1) for k in (1, 2))
    error = np.sqrt(np.maximum(fourth - ratio**2, 2.0) / np.maximum(count, 1))
    is_sure = ratio > np.maximum(_OVERDISPERSED, 1 + _STANDARD_ERRORS * error)
    if is_sure.any():
        channel = np.argmax(ratio * is_sure)
        yield (
            f"The values of channel {channel} vary at least {ratio[channel]:.1f} times as much as "
            "the model expects, so ordinary variation may be reported as changes. Use "
            "NegativeBinomial for counts, or give the activity level an Offset or an AR, and fit."
        )


def _along_one_shape(errors: Float[np.ndarray, "N T P"], labels: Int[np.ndarray, " N"]) -> float:
    """The residuals' largest principal variance if it is far above chance, or else 0.

    For white noise it is near the edge of the Marchenko-Pastur law.
    """
    kept = np.flatnonzero(errors.any(axis=(1, 2)))
    kept = kept[:: len(kept) // _MOST_ACTIVITIES + 1]
    free = len(kept) - len(np.unique(labels[kept]))
    if free < _FEWEST_ACTIVITIES:
        return 0.0
    rows = errors[kept].reshape(len(kept), -1)
    size = np.sqrt(np.sum(rows**2, axis=1) / np.count_nonzero(rows, axis=1))
    rows = rows / np.maximum(size, 1.0)[:, None]  # a noisy activity has no shape
    largest = np.linalg.eigvalsh(rows @ rows.T)[-1] / len(rows)
    return largest if largest > _ABOVE_CHANCE * (1 + np.sqrt(rows.shape[1] / free)) ** 2 else 0.0


def _remedy(engine: Engine) -> str:
    own = "give its update more variation from one activity to the next, or use the model curves"
    return _ADD_VARIATION if engine.model.is_linear_gaussian else own


def _is_preset(engine: Engine) -> bool:
    return isinstance(engine.model, MadeFromData)


def _correlation(
    before: Float[np.ndarray, "n columns"], after: np.ndarray, power: Any = 0.0
) -> float:
    """The largest among the columns that is both large and sure, or else 0. Zeros are gaps.

    A column's sum of squares counts as at least its `power`.
    """
    both = (before != 0) & (after != 0)
    scale = np.sqrt(np.sum(both * before**2, axis=0) * np.sum(both * after**2, axis=0))
    found = np.sum(before * after, axis=0) / np.where(scale > 0, np.maximum(scale, power), 1.0)
    least = np.maximum(_LARGE_CORRELATION, _STANDARD_ERRORS / np.sqrt(np.maximum(both.sum(0), 1)))
    return float(np.max(found, where=found > least, initial=0.0))
