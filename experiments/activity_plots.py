"""The paper's two kinds of picture of a history, for a result of `detect(..., paths=True)`."""

import numpy as np
from matplotlib.figure import Figure


def segmentation(values, result, changes, channels):
    """The activities side by side, coloured by segment, above the probability of a change."""
    figure = Figure(figsize=(9, 1.6 * (len(channels) + 1)), layout="constrained")
    *panels, bottom = figure.subplots(len(channels) + 1, sharex=True)
    count, length, _ = values.shape
    colours = [f"C{np.sum(changes <= n) % 10}" for n in range(count)]
    for channel, (axes, name) in enumerate(zip(panels, channels, strict=True)):
        for n in range(count):
            across = n - 0.45 + 0.9 * np.arange(length) / length
            axes.plot(across, values[n, :, channel], color=colours[n], linewidth=0.6)
        axes.set_ylabel(name)
    bottom.bar(range(count), result.probability, color=colours, label="at the time")
    bottom.plot(result.smoothed_probability, "k.", markersize=3, label="with hindsight")
    bottom.set(xlabel="activity", ylabel="P(change)")
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def monitored(values, result, changes, titles, channels, times, time_label):
    """A column for each activity in `titles`: red, over those since the last change in grey."""
    figure = Figure(figsize=(2.4 * len(titles), 1.5 * (len(channels) + 1)), layout="constrained")
    grid = figure.subplots(len(channels) + 1, len(titles), sharex=True, sharey="row", squeeze=False)
    for (*panels, bottom), (n, title) in zip(grid.T, titles.items(), strict=True):
        since = max(changes[changes < n], default=0)
        for channel, axes in enumerate(panels):
            axes.plot(times, values[since:n, :, channel].T, color="0.75", linewidth=0.5)
            axes.plot(times, values[n, :, channel], "--", color="C3", linewidth=1)
        panels[0].set_title(title, fontsize="small", parse_math=False)
        bottom.plot(times, result.paths.probability[n], color="C3", label="a change")
        if result.one_off_probability.any():
            bottom.plot(times, result.paths.one_off_probability[n], ":k", label="a one-off")
        bottom.set(xlabel=time_label, ylim=(-0.05, 1.05))
    for axes, name in zip(grid[:, 0], [*channels, "probability"], strict=True):
        axes.set_ylabel(name)
    grid[-1, 0].legend(frameon=False, fontsize="small")
    return figure
