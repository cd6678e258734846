"""The leading chart: a dot for each activity against its date, with the trend and the changes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxcp.readers.identity import as_utc
from jaxcp.report import canvas, shown
from jaxcp.report.canvas import ALARM, GREY, INK, PALETTE, WIDTH
from jaxcp.report.shown import Plottable
from jaxcp.report.terms import Terms
from jaxcp.report.timeline import DAY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxcp.inference.results.detection import Detection

Series = Float[np.ndarray, " N"]

_MOST_CHANNELS = 3
_TREND = PALETTE[0]
_RING: canvas.Style = {"color": ALARM, "marker": "o", "fillstyle": "none", "linestyle": "", "ms": 7}


def plot_trend(
    detection: "Detection",
    activities: Plottable,
    *,
    width: float = WIDTH,
    pace: str = "km",
    channels: Sequence[str] | None = None,
) -> "Figure":
    """Draw the report's chart, against the date or else the activity's number.

    It shows heart rate at the usual pace or power, with its trend, the changes and the one-offs.
    For other data and models, or given `channels`, it shows the mean of each activity and of each
    segment.

    Args:
        detection: The result of `detect`, or an `Analysis`'s `detection`.
        activities: What that was made from: an `Activities`, an array (N, T, P), a list of arrays
            (T_n, P) or one series (N,).
        width: The figure's width in inches.
        pace: Whether paces are given per "km" or per "mi".
        channels: The names of those to draw. By default all, or the six that moved most.

    Returns:
        A new matplotlib `Figure`.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> jaxcp.report.plot_trend(jaxcp.detect(model, y), y).savefig("trend.png")
    """
    terms = shown.checked(detection, activities, pace)
    if channels is None and has_usual_effort(detection, terms):
        figure, key = _at_usual_effort(detection, terms, width)
    else:
        figure, key = _means(detection, terms, width, channels)
    if drawn := [x.get_marker() for x in figure.axes[0].lines if x.get_color() == INK]:
        marker = "x" if "x" in drawn else drawn[0]
        key.append({"label": "one-off", "color": INK, "marker": marker, "linestyle": "", "ms": 5})
    dot = {"label": terms.noun, "color": GREY, "marker": ".", "linestyle": ""}
    if detection.alarm.any():
        key.append({"label": "alarm", **_RING})
    canvas.legend(figure, [dot, *key])
    return figure


def has_usual_effort(detection: "Detection", terms: Terms) -> bool:
    from jaxcp.presets import Runner

    heart_rate = terms.activities.values[..., 0]
    return isinstance(detection.model, Runner) and not np.isnan(heart_rate).all()


def trend_description(detection: "Detection", terms: Terms) -> str:
    if has_usual_effort(detection, terms):
        return f"Heart rate for each {terms.noun}, with its trend, the changes and the one-offs"
    if not terms.has_curves:
        return f"Each {terms.noun} and the mean of each segment, with the changes and the one-offs"
    return f"The mean of each {terms.noun} and of each segment, with the changes and the one-offs"


def _at_usual_effort(
    detection: "Detection", terms: Terms, width: float
) -> tuple["Figure", list[canvas.Style]]:
    from jaxcp.analysis.effort import at_usual_effort

    usual = at_usual_effort(detection, terms.activities)
    figure, (axes,) = canvas.panels(1, width, height=2.7)
    x = _horizontal(axes, terms)
    for start, stop in shown.spans(detection):
        span = slice(start, stop)
        canvas.band(axes, x[span], usual.lower[span], usual.upper[span], _TREND)
    changes = _draw(axes, detection, x, usual.each, usual.trend)
    at = "" if np.isnan(usual.effort) else f" at {terms.effort_at(usual.effort)}"
    axes.set_ylabel(f"heart rate{at} (bpm)")
    return figure, [{"label": "trend, 95% band", "color": _TREND}, *changes]


def _means(
    detection: "Detection", terms: Terms, width: float, channels: Sequence[str] | None
) -> tuple["Figure", list[canvas.Style]]:
    activities = terms.activities
    chosen = shown.channels_to_draw(detection, activities, channels, _MOST_CHANNELS)
    figure, panels = canvas.panels(len(chosen), width, height=max(2.4 / len(chosen), 1.3))
    x, lengths = _horizontal(panels[-1], terms), np.diff(shown.spans(detection))[:, 0]
    for axes, p in zip(panels, chosen, strict=True):
        with shown.ignoring_gaps():
            # Measured from the mean curve, so that a gap at a peak does not lower a mean.
            curve = np.nanmean(activities.values[..., p], axis=0)
            each = np.nanmean(activities.values[..., p] - curve, axis=1) + np.nanmean(curve)
            means = [np.nanmean(each[indices]) for indices in shown.members(detection)]
        changes = _draw(axes, detection, x, each, np.repeat(means, lengths))
        canvas.name_panel(axes, terms, p)
    return figure, [{"label": "segment mean", "color": _TREND}, *changes]


def _draw(
    axes: "Axes", detection: "Detection", x: Series, each: Series, trend: Series
) -> list[canvas.Style]:
    """Returns the changes' key. A far one-off is an arrowhead, so as not to flatten the rest."""
    odd, changes = shown.is_one_off(detection), detection.changepoints
    size = float(np.clip(100 / np.sqrt(len(x)), 2.5, 8))
    axes.plot(x[~odd], each[~odd], ".", color=GREY, ms=size, markeredgewidth=0)
    broken = (np.insert(series.astype(float), changes, np.nan) for series in (x, trend))
    axes.plot(*broken, color=_TREND, linewidth=1.8)
    low, high = axes.get_ylim()
    low, high = low - (high - low) / 20, high + (high - low) / 20
    markers = np.select([each < low, each > high], ["v", "^"], "x")
    for marker in np.unique(markers[odd]).tolist():
        these = odd & (markers == marker)
        axes.plot(x[these], np.clip(each[these], low, high), marker, color=INK, ms=5, mew=0.9)
    if (alarm := detection.alarm).any():
        axes.scatter(x[alarm], np.clip(each, low, high)[alarm], 50, "none", edgecolors=ALARM)
    axes.margins(x=0.015)
    return canvas.mark_changes(axes, x[changes], shown.is_doubtful(detection))


def _horizontal(axes: "Axes", terms: Terms) -> Series:
    """Dates if most activities have one and they are in order, and otherwise numbers."""
    from matplotlib import dates, ticker

    ids, starts = terms.activities.ids, terms.activities.starts
    dated = [n for n, start in enumerate(starts) if start]
    days = [dates.date2num(as_utc(start.replace(tzinfo=None))) for start in starts if start]
    in_order = len(days) > 1 and min(np.diff(days)) >= 0 and days[-1] - days[0] > 10 / DAY
    if in_order and len(dated) > len(ids) / 2:
        most = max(int(axes.figure.bbox.width / axes.figure.dpi * 1.3), 7)
        locator = dates.AutoDateLocator(minticks=3, maxticks=most)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        if undated := len(ids) - len(dated):
            axes.set_xlabel(f"date, guessed for {terms.counted(undated)}")
        return np.interp(np.arange(len(ids)), dated, days)
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.set_xlabel(terms.noun)
    first = int(ids[0]) if ids[0].isdecimal() and len(ids[0]) < 7 else 1
    is_numbered = list(ids) == [str(first + n) for n in range(len(ids))]
    return np.arange(len(ids), dtype=float) + (first if is_numbered else 1)
