"""Whether a simulated replicate's 95% bands and intervals hold the truth."""

import numpy as np

from jaxcp.inference.detection import Detection
from jaxcp.inference.fitted import Fit
from jaxcp.model.structure import structure_of
from jaxcp.model.system import Model
from jaxcp.study import metrics
from jaxcp.study.draws import Drawn
from jaxcp.study.scores import Measure, Scored, entries


def of_bands(detection: Detection, curves: Drawn) -> Scored:
    """Given the true segmentation, over all segments, steps and channels.

    `curves` are the activities without their noise. Their mean is the curve at the segment's mean
    covariates, and so is a band, except under heavy tails, which weight the activities.
    """
    structure = structure_of(detection.model)
    if structure.covariates and structure.tails.heavy:
        return
    compared = []
    for segment in detection.segments(np.flatnonzero(curves.is_changepoint).tolist()):
        span = slice(segment.start, segment.stop)
        if len(members := curves.values[span][~curves.is_one_off[span]]):
            compared.append([members.mean(axis=0), *segment.band()])
    if compared:
        truth, lower, upper = np.stack(compared, axis=1)
        yield Measure("band", None, "coverage"), metrics.coverage(truth, lower, upper)
        yield Measure("band", None, "width"), float(np.mean(upper - lower))


def of_intervals(fitted: Fit | None, truth: Model) -> Scored:
    """For each fitted parameter that the truth has too, under the same name and in that shape."""
    intervals = fitted.intervals if fitted else {}
    for name, value in truth.parameters().items():
        if name in intervals and np.shape(intervals[name][0]) == np.shape(value):
            lower, upper = intervals[name]
            is_undefined = np.isnan(lower) | np.isnan(upper)
            held = np.where(is_undefined, np.nan, (lower <= value) & (value <= upper))
            for metric, score in entries("coverage", {name: held}):
                yield Measure("interval", None, metric), score
