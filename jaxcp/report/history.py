"""A heat map of every activity, with the changes on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from jaxcp.report import canvas, shown
from jaxcp.report.canvas import GREY, INK, WIDTH
from jaxcp.report.shown import Plottable
from jaxcp.report.terms import Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxcp.inference.results.detection import Detection

_COLUMNS_PER_INCH, _MOST_ROWS = 60, 100  # beyond these, neighbours are averaged
_SATURATED = 0.02  # of the cells
_SHADES = 21  # few enough for the page's palette
_MISSING = "#b8bfc7"
_MOST_LINES = 20  # more would hide the data, so those changes get only a tick
_TICK = 0.13  # inches above a panel, roughly


def plot_history(
    detection: "Detection",
    activities: Plottable,
    *,
    width: float = WIDTH,
    channels: Sequence[str] | None = None,
) -> "Figure":
    """Draw a heat map of all activities, less the median curve, with changes and one-offs.

    Activities are columns, in order, and the curve runs upwards. What is missing is grey. Where
    there are too many activities or steps to draw, neighbours are averaged.

    Args:
        detection: The result of `detect`, or an `Analysis`'s `detection`.
        activities: What that was made from: an `Activities`, an array (N, T, P), a list of arrays
            (T_n, P) or one series (N,).
        width: The figure's width in inches.
        channels: The names of those to draw. By default all, or the six that moved most.

    Returns:
        A new matplotlib `Figure`, with a panel and a colour bar for each channel.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> jaxcp.report.plot_history(jaxcp.detect(model, y), y).savefig("history.png")
    """
    terms = shown.checked(detection, activities)
    chosen = shown.channels_to_draw(detection, terms.activities, channels)
    height = max(2.4 / len(chosen), 1.4) if terms.has_curves else 0.9
    figure, panels = canvas.panels(len(chosen), width, height)
    changes, is_doubtful = detection.changepoints - 0.5, shown.is_doubtful(detection)
    is_odd, tick = shown.is_one_off(detection), (1.0, 1 + _TICK / (height - 0.4))
    for axes, p in zip(panels, chosen, strict=True):
        _draw(axes, terms, p, width, is_odd)
        if len(changes) <= _MOST_LINES:
            canvas.mark_changes(axes, changes, is_doubtful, (INK, INK))
        key = canvas.mark_changes(axes, changes, is_doubtful, (INK, INK), tick)
    if len(odd := np.flatnonzero(is_odd)):
        above: canvas.Style = {"transform": panels[0].get_xaxis_transform(), "clip_on": False}
        heights = np.full(len(odd), np.mean(tick))
        panels[0].plot(odd, heights, "x", color=INK, ms=4, mew=0.8, label="one-off", **above)
    if np.isnan(terms.activities.values[..., chosen]).any():
        key.append({"label": "not recorded", "color": _MISSING, "linewidth": 6})
    canvas.as_runs(panels[-1], terms)
    canvas.legend(figure, key)
    return figure


def _draw(
    axes: "Axes", terms: Terms, channel: int, width: float, is_odd: Bool[np.ndarray, " N"]
) -> None:
    """One-offs are drawn, but have no say in the scale of colours."""
    import matplotlib

    values, timeline = terms.activities.values[..., channel], terms.timeline
    count, length = values.shape
    wide, tall = math.ceil(count / (_COLUMNS_PER_INCH * width)), math.ceil(length / _MOST_ROWS)
    with shown.ignoring_gaps():
        rest = values - np.nanmedian(values, axis=0, keepdims=True)
        cells = _averaged(rest, wide, tall)
        sizes = np.abs(_averaged(np.where(is_odd[:, None], np.nan, rest), wide, tall))
    sizes = sizes[sizes > 0]
    limit = np.quantile(sizes, 1 - _SATURATED, method="lower") if len(sizes) else 1.0
    step = timeline.step / timeline.unit[0]
    bottom = -step / 2 if timeline.kind == "steps" else 0.0
    image = axes.imshow(
        cells.T,
        cmap=matplotlib.colormaps["RdBu_r"].resampled(_SHADES).with_extremes(bad=_MISSING),
        vmin=-limit,
        vmax=limit,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, len(cells) * wide - 0.5, bottom, bottom + cells.shape[1] * tall * step),
    )
    canvas.as_timeline(axes.yaxis, terms, is_short=True)
    axes.yaxis.label.set_fontsize(9)
    axes.set_ylim(bottom, bottom + length * step)
    name = terms.channel_label(terms.activities.channels[channel])
    canvas.title(axes, f"{name}, less its median", pad=12)
    bar = axes.figure.colorbar(image, ax=axes, pad=0.015, aspect=12)
    bar.ax.tick_params(labelsize=8)
    bar.ax.spines["outline"].set(edgecolor=GREY, linewidth=0.5)


def _averaged(
    values: Float[np.ndarray, "N T"], wide: int, tall: int
) -> Float[np.ndarray, "columns rows"]:
    """The means of blocks of `wide` activities and `tall` steps."""
    padding = [(0, -len(values) % wide), (0, -values.shape[1] % tall)]
    padded = np.pad(values, padding, constant_values=np.nan)
    return np.nanmean(padded.reshape(len(padded) // wide, wide, -1, tall), axis=(1, 3))
