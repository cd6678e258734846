"""Replicates that cannot be batched, led one at a time through the verbs that a user would call."""

from collections.abc import Iterator

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxcp.analysis.labelled import with_channels
from jaxcp.errors import InputError
from jaxcp.inference.results.detection import Detection
from jaxcp.model.arrays import precision, to_host
from jaxcp.readers.activities import Activities
from jaxcp.study import coverage, planting, scores
from jaxcp.study.analysers import Analysis, as_configured, automatic
from jaxcp.study.cell import Cell
from jaxcp.study.draws import Drawn, Keys, Simulator
from jaxcp.study.keys import Settings
from jaxcp.study.scores import Measure, Replicate, Scored
from jaxcp.study.step import learned_of

_draw = eqx.filter_jit(Simulator.draw)
_true_curves = eqx.filter_jit(coverage.true_curves)


def replicate(cell: Cell, number: int) -> Replicate:
    """If a verb refuses the history, the replicate fails with that refusal as its warning."""
    settings, keys = cell.settings, Keys.of(jax.random.PRNGKey(cell.settings.seed), number)
    if cell.recorded:
        drawn, data, truth = None, cell.recorded_history(number), cell.recorded_truth
    else:
        drawn = _simulated(cell, keys)
        data, truth = drawn.values, drawn.is_changepoint
    try:
        recipe, activities = cell.take_in(data)
        checks = number == 0 and cell.is_in_real_order
        if cell.fitted:
            analysis = as_configured(cell, activities, drawn, keys, checks=checks)
        else:
            analysis = automatic(cell, recipe, activities, checks=checks)
        warnings = analysis.warnings
        found = _estimates(analysis.detection, settings)
        more = dict(_overall(analysis, settings))
        if settings.metrics.false_alarms:
            is_odd = drawn.is_changepoint | drawn.is_one_off if drawn else truth
            more |= scores.alarms(analysis.detection._charted.paths, is_odd, settings)
        if settings.plant or cell.recorded:
            more |= scores.alerts(found, _planted(cell, analysis, activities), settings)
        if settings.metrics.coverage and cell.truth and drawn:
            detection = analysis.detection
            warnings += (reasons := coverage.why_no_bands(detection.model, cell.truth.model))
            if not reasons:
                curves = _curves(cell, keys, drawn, detection.wanders, activities.channels)
                more |= coverage.of_bands(*coverage.limits_in(detection, drawn), curves, drawn)
            if analysis.fitted:
                more |= coverage.of_intervals(analysis.fitted.intervals, cell.truth.model)
    except InputError as error:
        return scores.failure(truth, cell.shape[0], {}, settings, error)
    return scores.success(truth, found, more, settings)._replace(warnings=warnings)


def _simulated(cell: Cell, keys: Keys) -> Drawn:
    with precision(cell.settings.dtype):
        return to_host(_draw(cell.simulator(), keys))


def _curves(
    cell: Cell, keys: Keys, drawn: Drawn, wanders: bool, channels: tuple[str, ...]
) -> Float[np.ndarray, "N T P"]:
    """The activities without their noise, in the `channels` that were analysed."""
    with precision(cell.settings.dtype):
        curves = np.asarray(_true_curves(cell.simulator().without_noise(), keys, drawn, wanders))
    return with_channels(cell.take_in(curves)[1], channels).values


def _estimates(detection: Detection, settings: Settings) -> scores.Arrays:
    count, path = len(detection.probability), detection._record.path  # `paths` would add alarms
    within = np.zeros((0, count))
    if settings.monitor and path is not None:
        within = np.asarray(path.probability).T[np.array(settings.monitor.times) - 1]
    found = {
        "filtered": detection.probability,
        "recent": detection.recent_change(settings.metrics.recent),
        "smoothed": detection.smoothed_probability,
        "segmentation": np.isin(np.arange(count), [0, *detection.changepoints]),
        "within": within,
    }
    return {name: array.astype(settings.dtype) for name, array in found.items()}


def _overall(analysis: Analysis, settings: Settings) -> Scored:
    detection = analysis.detection
    hazard = {"hazard": np.array(detection.hazard.probability)}
    hazard = learned_of(detection.hazard) if detection.hazard.durations else hazard
    learned = detection.model.parameters(), hazard if settings.detector.learn_hazard else {}
    yield from scores.overall(detection.log_likelihood, detection.dropped_mass, *learned)
    if analysis.fitted:
        yield Measure(None, None, "converged"), float(analysis.fitted.converged)


def _planted(
    cell: Cell, analysis: Analysis, activities: Activities
) -> Iterator[tuple[planting.Placement, Float[np.ndarray, " N"]]]:
    for place in cell.placements():
        assert cell.settings.plant
        how = cell.settings.plant.model_dump(include={"channel", "length"})
        history = planting.planted(activities, place.starts, rise=place.rise, **how)
        yield place, analysis.again(history).recent_change(cell.settings.metrics.recent)
