"""The report's plots. Each returns a new matplotlib `Figure`, and none touches pyplot.

`activities` is what the detection was made from: an `Activities`, an array (N, T, P) or a list of
arrays (T_n, P). `width` is in inches.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxcp.analysis.findings import LIKELY, RECENT
from jaxcp.errors import InputError
from jaxcp.readers.activities import Activities
from jaxcp.report import canvas
from jaxcp.report.canvas import ALARM, GREY, INK, WIDTH, colour
from jaxcp.report.wording import run_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxcp.inference.detection import Detection

Plottable: TypeAlias = Activities | Float[np.ndarray, "N T P"] | Sequence[Float[np.ndarray, "_ P"]]


def checked(detection: "Detection", activities: Plottable) -> Activities:
    """`activities` as the detection saw them. An array takes the model's names for its channels."""
    from jaxcp.analysis.labelled import from_array, usual_step, with_channels
    from jaxcp.inference.resume import history_shape
    from jaxcp.model.history import channel_names
    from jaxcp.model.structure import structure_of

    model, shape = detection.model, history_shape(detection)
    if not isinstance(activities, Activities):
        names = channel_names(model)
        activities = from_array(activities, names, usual_step(model), structure_of(model).length)
    activities = with_channels(activities, channel_names(model))
    if (given := activities.values.shape) != shape:
        raise InputError(f"activities must have the detection's shape {shape}, not {given}")
    return activities


def plot_runs(detection: "Detection", activities: Plottable, *, width: float = WIDTH) -> "Figure":
    """Every run, in the colour of its segment. One-offs are dashed."""
    activities = checked(detection, activities)
    figure, panels, time = canvas.by_channel(activities, width)
    one_off = detection.one_off_probability > LIKELY
    segment = np.searchsorted(detection.changepoints, np.arange(len(activities)), side="right")
    alpha = float(np.clip(4 / np.sqrt(len(activities)), 0.1, 0.9))
    for axes, runs in zip(panels, np.moveaxis(activities.values, 2, 0), strict=True):
        for n in np.flatnonzero(~one_off):
            axes.plot(time, runs[n], color=colour(segment[n]), linewidth=0.7, alpha=alpha)
        axes.plot(time, runs[one_off].T, color=INK, linewidth=0.8, linestyle="--")
    dashed = [{"label": "one-off", "color": INK, "linestyle": "--"}] if one_off.any() else []
    canvas.legend(figure, _segment_key(detection, activities) + dashed)
    return figure


def plot_probabilities(
    detection: "Detection", activities: Plottable, *, width: float = WIDTH
) -> "Figure":
    """Run by run: the alert as it stood at the time, and changes and one-offs with hindsight."""
    activities = checked(detection, activities)
    figure, (then, now) = canvas.panels(2, width, height=1.5)
    runs, recent = np.arange(len(activities)), detection.recent_change(within=RECENT)
    then.plot(runs[RECENT:], recent[RECENT:], color=ALARM, label=f"change in last {RECENT} runs")
    then.plot(runs[1:], detection.probability[1:], ".", color=INK, ms=3, label="change at this run")
    now.vlines(runs[1:], 0, detection.smoothed_probability[1:], color=INK, linewidth=1)
    now.plot(runs[1:], detection.smoothed_probability[1:], ".", color=INK, ms=3)
    odd = detection.one_off_probability > 0.05
    now.plot(runs[odd], detection.one_off_probability[odd], "x", color=ALARM, label="one-off")
    for axes, label in ((then, "at the time"), (now, "with hindsight")):
        canvas.as_probability(axes, label)
        for index, (start, stop) in enumerate(_spans(detection)):
            axes.axvspan(start - 0.5, stop - 0.5, color=colour(index), alpha=0.12, linewidth=0)
    canvas.as_runs(now, canvas.run_labels(activities))
    canvas.legend(figure)
    return figure


def plot_segments(
    detection: "Detection", activities: Plottable, *, width: float = WIDTH
) -> "Figure":
    """Each segment's typical curve, with its 95% band."""
    activities = checked(detection, activities)
    figure, panels, time = canvas.by_channel(activities, width)
    for index, segment in enumerate(detection.segments()):
        lower, upper = segment.band()
        seen = ~np.isnan(activities.values[segment.start : segment.stop]).all(axis=(0, 1))
        for p in np.flatnonzero(seen):
            canvas.band(panels[p], time, lower[:, p], upper[:, p], colour(index))
            panels[p].plot(time, segment.mean[:, p], color=colour(index))
    canvas.legend(figure, _segment_key(detection, activities))
    return figure


def plot_latest(detection: "Detection", activities: Plottable, *, width: float = WIDTH) -> "Figure":
    """The last run against what was expected of it, and its probabilities as it went on."""
    from jaxcp.inference.resume import replay_latest

    activities = checked(detection, activities)
    values = activities.values[-1]
    reading = replay_latest(detection, values)
    lower, upper = reading.band()
    figure, (*panels, last), time = canvas.by_channel(activities, width, extra=1)
    for p in np.flatnonzero(~np.isnan(values).all(axis=0)):
        canvas.band(panels[p], time, lower[:, p], upper[:, p], GREY)
        panels[p].plot(time, values[:, p], color=INK, marker=".", markersize=2, linewidth=1)
    if len(activities) > 1:  # the first run opens a segment by definition
        last.plot(time, reading.probability, color=ALARM, label="change at this run")
    last.plot(time, reading.one_off_probability, color=INK, linestyle="--", label="one-off")
    canvas.as_probability(last, "probability")
    canvas.legend(figure, [{"label": "expected (95%)", "color": GREY, "lw": 6, "alpha": 0.3}])
    return figure


def _spans(detection: "Detection") -> list[tuple[int, int]]:
    starts = [0, *detection.changepoints.tolist()]
    return list(zip(starts, [*starts[1:], len(detection.probability)], strict=True))


def _segment_key(detection: "Detection", activities: Activities) -> list[canvas.Style]:
    """The latest segments, as far as their colours differ."""
    spans = list(enumerate(_spans(detection)))[-len(canvas.PALETTE) :]
    labels = canvas.run_labels(activities)
    return [{"label": f"from {run_label(labels[n])}", "color": colour(k)} for k, (n, _) in spans]
