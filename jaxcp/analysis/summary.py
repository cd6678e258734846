"""From a `Detection` to `Findings`: where each change began, how sure it is and how large."""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxcp.analysis.findings import (
    ENOUGH_RUNS,
    LIKELY,
    RECENT,
    Change,
    Findings,
    LeftOut,
    RunFindings,
    Shift,
)
from jaxcp.inference.detection import Detection
from jaxcp.inference.segments import Segment
from jaxcp.presets import Runner
from jaxcp.readers.activities import Activities
from jaxcp.smc.sample import half_width

_NEAR = 3  # runs on either side of a change
_DRAWS = 4000
_LEVEL = 0.95


def summarise(detection: Detection, activities: Activities, name: str | None = None) -> Findings:
    """`name` is what to call the model; by default, the name of its class."""
    runs = list(_runs(detection, activities))
    changes = list(_changes(detection, activities))
    too_short = len(runs) < ENOUGH_RUNS
    parameters = detection.model.parameters()
    return Findings(
        model=name or type(detection.model).__name__,
        channels=list(activities.channels),
        step=activities.step,
        duration=activities.duration,
        hazard=float(f"{detection.hazard.probability:.12g}"),  # it is held as log-odds
        too_short=too_short,
        recent_change=None if too_short else runs[-1].recent_change,
        changepoints=[change.id for change in changes],
        changes=changes,
        one_offs=[run.id for run in runs if run.one_off_probability > LIKELY],
        parameters={key: np.asarray(value).tolist() for key, value in parameters.items()},
        activities=runs,
        skipped=[LeftOut(id=id, reason=reason) for id, reason in activities.skipped],
    )


def _runs(detection: Detection, activities: Activities) -> Iterator[RunFindings]:
    filtered, recent = detection.probability, detection.recent_change(within=RECENT)
    smoothed, one_off = detection.smoothed_probability, detection.one_off_probability
    for n, (id, start) in enumerate(zip(activities.ids, activities.starts, strict=True)):
        yield RunFindings(
            id=id,
            start=start.isoformat() if start else None,
            segment=int(np.searchsorted(detection.changepoints, n, side="right")),
            probability=filtered[n],
            recent_change=recent[n] if n >= RECENT else None,
            smoothed_probability=smoothed[n],
            one_off_probability=one_off[n],
        )


def _changes(detection: Detection, activities: Activities) -> Iterator[Change]:
    """No run counts as near two changes, so that a sure change lends nothing to a doubtful one."""
    if not len(detection.changepoints):
        return
    draws, ids, model = detection.sample_segmentations(_DRAWS), activities.ids, detection.model
    slope = float(model.parameters()["slope"]) if isinstance(model, Runner) else None
    for before, after in itertools.pairwise(detection.segments()):
        start = after.start
        lowest = (before.start + start) // 2 + 1 if before.start else 1
        highest = (start + after.stop) // 2 if after.stop < len(ids) else len(ids) - 1
        earliest, latest = max(start - _NEAR, lowest), min(start + _NEAR, highest)
        yield Change(
            id=ids[start],
            probability=draws[:, earliest : latest + 1].any(axis=1).mean(),
            earliest=ids[earliest],
            latest=ids[latest],
            shifts=list(_shifts(before, after, activities, slope)),
        )


def _shifts(
    before: Segment, after: Segment, activities: Activities, slope: float | None
) -> Iterator[Shift]:
    """For each channel that both segments observed. `slope` is in bpm per m/s."""
    seen = [~np.isnan(activities.values[s.start : s.stop]).all(axis=0) for s in (before, after)]
    shared = seen[0] & seen[1]
    for index, channel in enumerate(activities.channels):
        if not shared[:, index].any():
            continue
        weights = np.eye(len(activities.channels))[index]
        at_same_speed = slope is not None and index == 0 and bool(shared[:, 1].any())
        if slope is not None and at_same_speed:
            weights[1] = -slope
        (old, old_sd), (new, new_sd) = (
            _level(s, weights, shared[:, index]) for s in (before, after)
        )
        size, width = new - old, float(half_width(_LEVEL) * np.hypot(old_sd, new_sd))
        yield Shift(
            channel=channel,
            at_same_speed=at_same_speed,
            size=size,
            lower=size - width,
            upper=size + width,
        )


def _level(
    segment: Segment, weights: Float[np.ndarray, " P"], steps: np.ndarray
) -> tuple[float, float]:
    """The mean over `steps` of a combination of channels, and its standard deviation.

    Errors at different steps are taken to move together. That is exact for a constant offset,
    and otherwise errs on the wide side.
    """
    variance = np.maximum(segment.cov[steps] @ weights @ weights, 0.0)
    return float(np.mean(segment.mean[steps] @ weights)), float(np.mean(np.sqrt(variance)))
