"""The report's plots of curves and probabilities. None touches pyplot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxcp.analysis.findings import RECENT
from jaxcp.report import canvas, shown
from jaxcp.report.canvas import ALARM, GREY, INK, WIDTH, colour
from jaxcp.report.shown import Plottable
from jaxcp.report.terms import Terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxcp.inference.results.detection import Detection

_COLOURS = len(canvas.PALETTE)


def plot_runs(
    detection: "Detection",
    activities: Plottable,
    *,
    width: float = WIDTH,
    channels: Sequence[str] | None = None,
) -> "Figure":
    """Draw every activity in the colour of its segment. One-offs are dashed.

    Args:
        detection: The result of `detect`, or an `Analysis`'s `detection`.
        activities: What that was made from: an `Activities`, an array (N, T, P), a list of arrays
            (T_n, P) or one series (N,).
        width: The figure's width in inches.
        channels: The names of those to draw. By default all, or the six that moved most.

    Returns:
        A new matplotlib `Figure`, with a panel for each channel.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> jaxcp.report.plot_runs(jaxcp.detect(model, y), y).savefig("runs.png")
    """
    terms = shown.checked(detection, activities)
    values = terms.activities.values
    chosen = shown.channels_to_draw(detection, terms.activities, channels)
    figure, panels, time = canvas.by_channel(terms, chosen, width)
    one_off = shown.is_one_off(detection)
    segment = np.searchsorted(detection.changepoints, np.arange(len(values)), side="right")
    alpha = float(np.clip(4 / np.sqrt(len(values)), 0.1, 0.9))
    styles = _segment_styles(detection, terms)
    odd: canvas.Style = styles[0] | {"color": INK, "linestyle": "--"}
    for axes, p in zip(panels, chosen, strict=True):
        for n in np.flatnonzero(~one_off):
            axes.plot(time, values[n, :, p], linewidth=0.7, alpha=alpha, **styles[segment[n]])
        axes.plot(time, values[one_off, :, p].T, linewidth=0.8, **odd)
    dashed = [{"label": "one-off", **odd}] if one_off.any() else []
    canvas.legend(figure, _segment_key(detection, terms, None) + dashed)
    return figure


def plot_probabilities(
    detection: "Detection", activities: Plottable, *, width: float = WIDTH
) -> "Figure":
    """Draw the probabilities as they stood after each activity, and with hindsight.

    Args:
        detection: The result of `detect`, or an `Analysis`'s `detection`.
        activities: What that was made from: an `Activities`, an array (N, T, P), a list of arrays
            (T_n, P) or one series (N,).
        width: The figure's width in inches.

    Returns:
        A new matplotlib `Figure`, with those two panels.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> jaxcp.report.plot_probabilities(jaxcp.detect(model, y), y).savefig("changes.png")
    """
    terms = shown.checked(detection, activities)
    figure, (then, now) = canvas.panels(2, width, height=1.5)
    runs, recent = np.arange(len(terms.activities)), detection.recent_change(within=RECENT)
    alert, here = f"change in last {RECENT} {terms.plural}", f"change at this {terms.noun}"
    then.plot(runs[RECENT:], recent[RECENT:], color=ALARM, linewidth=1, label=alert)
    then.plot(runs[1:], detection.probability[1:], ".", color=INK, ms=3, label=here)
    now.vlines(runs[1:], 0, detection.smoothed_probability[1:], color=INK, linewidth=1)
    now.plot(runs[1:], detection.smoothed_probability[1:], ".", color=INK, ms=3)
    odd = detection.one_off_probability > 0.05
    now.plot(runs[odd], detection.one_off_probability[odd], "x", color=ALARM, label="one-off")
    changes = detection.changepoints - 0.5
    for axes, label in ((then, "at the time"), (now, "with hindsight")):
        canvas.as_probability(axes, label)
        for index, (start, stop) in enumerate(shown.spans(detection)):
            axes.axvspan(start - 0.5, stop - 0.5, color=colour(index), alpha=0.12, linewidth=0)
        key = canvas.mark_changes(axes, changes, shown.is_doubtful(detection), (GREY, GREY))
    canvas.as_runs(now, terms)
    canvas.legend(figure, key)
    return figure


def plot_segments(
    detection: "Detection",
    activities: Plottable,
    *,
    width: float = WIDTH,
    channels: Sequence[str] | None = None,
    latest: int | None = None,
) -> "Figure":
    """Draw each segment's typical curve with its 95% band. Under `Curves` it is the data's mean.

    Args:
        detection: The result of `detect`, or an `Analysis`'s `detection`.
        activities: What that was made from: an `Activities`, an array (N, T, P), a list of arrays
            (T_n, P) or one series (N,).
        width: The figure's width in inches.
        channels: The names of those to draw. By default all, or the six that moved most.
        latest: How many of the latest segments to draw; by default all.

    Returns:
        A new matplotlib `Figure`, with a panel for each channel.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> jaxcp.report.plot_segments(jaxcp.detect(model, y), y).savefig("segments.png")
    """
    from jaxcp.model.arrays import as_count

    first = 0 if latest is None else -as_count("latest", latest, least=1)
    terms = shown.checked(detection, activities)
    values = terms.activities.values
    chosen = shown.channels_to_draw(detection, terms.activities, channels)
    figure, panels, time = canvas.by_channel(terms, chosen, width, 1.8 if len(chosen) < 4 else 1.2)
    spans, styles = shown.spans(detection), _segment_styles(detection, terms)
    for index, (mean, lower, upper) in list(enumerate(_typical_curves(detection, values)))[first:]:
        seen = ~np.isnan(values[slice(*spans[index])]).all(axis=(0, 1))
        for axes, p in zip(panels, chosen, strict=True):
            if seen[p]:
                canvas.band(axes, time, lower[:, p], upper[:, p], colour(index))
                axes.plot(time, mean[:, p], **styles[index])
    canvas.legend(figure, _segment_key(detection, terms, latest))
    return figure


def plot_latest(
    detection: "Detection",
    activities: Plottable,
    *,
    width: float = WIDTH,
    channels: Sequence[str] | None = None,
) -> "Figure":
    """Draw the last activity against what was expected, and its probabilities as it went on.

    Args:
        detection: The result of `detect`, or an `Analysis`'s `detection`.
        activities: What that was made from: an `Activities`, an array (N, T, P), a list of arrays
            (T_n, P) or one series (N,).
        width: The figure's width in inches.
        channels: The names of those to draw. By default all, or the six that moved most.

    Returns:
        A new matplotlib `Figure`, with a panel for each channel and one for the probabilities.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> jaxcp.report.plot_latest(jaxcp.detect(model, y), y).savefig("latest.png")
    """
    from jaxcp.inference.resume import replay_latest

    terms = shown.checked(detection, activities)
    chosen = shown.channels_to_draw(detection, terms.activities, channels)
    values = terms.activities.values[-1]
    reading = replay_latest(detection, values)
    lower, upper = reading.band()
    figure, (*panels, last), time = canvas.by_channel(terms, chosen, width, 1.4, extra=1)
    for axes, p in zip(panels, chosen, strict=True):
        if not np.isnan(values[:, p]).all():
            canvas.band(axes, time, lower[:, p], upper[:, p], GREY)
            axes.plot(time, values[:, p], color=INK, marker=".", markersize=2, linewidth=1)
    if len(terms.activities) > 1:  # the first opens a segment by definition
        last.plot(time, reading.probability, color=ALARM, label=f"change at this {terms.noun}")
    last.plot(time, reading.one_off_probability, color=INK, linestyle="--", label="one-off")
    canvas.as_probability(last, "probability")
    canvas.legend(figure, [{"label": "expected (95%)", "color": GREY, "lw": 6, "alpha": 0.3}])
    return figure


def _typical_curves(
    detection: "Detection", values: Float[np.ndarray, "N T P"]
) -> Iterator[tuple[Float[np.ndarray, "T P"], ...]]:
    """Each with its band. They come from the data if the model does not describe them."""
    from scipy import special

    from jaxcp.inference.resume import models_curves

    if models_curves(detection):
        yield from ((segment.mean, *segment.band()) for segment in detection.segments())
        return
    for indices in shown.members(detection):
        curves = values[indices]
        with shown.ignoring_gaps():
            mean, count = np.nanmean(curves, axis=0), np.isfinite(curves).sum(axis=0)
            error = np.nanstd(curves, axis=0, ddof=1) / np.sqrt(count)
        half = special.stdtrit(count - 1, 0.975) * np.where(count > 2, error, np.nan)
        yield mean, mean - half, mean + half


def _segment_styles(detection: "Detection", terms: Terms) -> list[canvas.Style]:
    """A curve of one step needs a marker to be seen."""
    marker = "" if terms.has_curves else "o"
    doubtful = {"linestyle": canvas.DOUBTFUL, "fillstyle": "none"}
    return [
        {"color": colour(index), "marker": marker} | (doubtful if is_doubtful else {})
        for index, is_doubtful in enumerate([False, *shown.is_doubtful(detection)])
    ]


def _segment_key(detection: "Detection", terms: Terms, latest: int | None) -> list[canvas.Style]:
    """The latest segments, as far as their colours differ."""
    labels = canvas.run_labels(terms.activities)
    spans = list(enumerate(shown.spans(detection)))[-min(latest or _COLOURS, _COLOURS) :]

    def name(n: int) -> str:
        return labels[n] if terms.activities.starts[n] else terms.numbered(labels[n])

    styles = _segment_styles(detection, terms)
    notes = ["", *np.where(shown.is_doubtful(detection), " (doubtful)", "")]
    return [{"label": f"from {name(n)}{notes[k]}", **styles[k]} for k, (n, _) in spans]
