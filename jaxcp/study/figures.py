"""The figures of a study: medians with 90% bands, and calibration."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxcp.files import naming, write_atomically
from jaxcp.study import metrics
from jaxcp.study.folder import Folder
from jaxcp.study.grid import spell_label
from jaxcp.text import printable

_CELLS_PER_PAGE = 10
_MAX_PAGES = 10
_RATES = ("sensitivity", "specificity")


def write_figures(folder: Folder, summary: pd.DataFrame) -> None:
    """Draw the cells a page at a time, as far as anyone would look."""
    names = [printable(spell_label(cell["label"])) or "all" for cell in folder.cells]
    with naming(folder.path / "figures"):
        (folder.path / "figures").mkdir(exist_ok=True)
    for page, first in enumerate(range(0, len(names), _CELLS_PER_PAGE)[:_MAX_PAGES], 1):
        shown = dict(enumerate(names[first : first + _CELLS_PER_PAGE], first))
        rows = summary[summary["cell"].isin(list(shown))]
        for name, figure in _page(folder, rows, shown):
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=100)
            suffix = f"-{page}" if page > 1 else ""
            write_atomically(folder.path / "figures" / f"{name}{suffix}.png", image.getvalue())


def _page(
    folder: Folder, rows: pd.DataFrame, names: dict[int, str]
) -> Iterator[tuple[str, Figure]]:
    filtered = rows[rows["estimate"] == "filtered"]
    names = {cell: names[cell] for cell in filtered["cell"].unique().tolist()}  # those with labels
    if not names:
        return
    yield "thresholds", rates(filtered, "threshold", "cell", names)
    yield "calibration", _calibration(folder, names)
    within = rows[(rows["estimate"] == "within") & rows["metric"].isin(_RATES)]
    if len(within):
        distance = (within["threshold"] - 0.5).abs()
        middle = within.loc[distance.groupby([within[k] for k in ("cell", "t", "metric")]).idxmin()]
        levels = middle.groupby("cell")["threshold"].first()
        labels = {cell: f"{names[cell]} (threshold {level:g})" for cell, level in levels.items()}
        yield "within", rates(middle, "t", "cell", labels)


def rates(rows: pd.DataFrame, x: str, by: str, names: dict[Any, str]) -> Figure:
    """Sensitivity and specificity against column `x` of summary rows, a line for each `by`."""
    figure = Figure(figsize=(8, 3.2 + 0.2 * len(names)), layout="constrained")
    for axes, metric in zip(figure.subplots(1, 2), _RATES, strict=True):
        for key, name in names.items():
            line = rows[(rows[by] == key) & (rows["metric"] == metric)].sort_values(x)
            at, median, lower, upper = line[[x, "median", "lower", "upper"]].to_numpy(float).T
            (drawn,) = axes.plot(at, median, marker=".", label=_literal(name))
            axes.fill_between(at, lower, upper, color=drawn.get_color(), alpha=0.15, linewidth=0)
        axes.set(xlabel="samples seen" if x == "t" else x, ylabel=metric)
        axes.grid(alpha=0.3)
    return _with_legend(figure)


def _calibration(folder: Folder, names: dict[int, str]) -> Figure:
    """The filtered probabilities of all replicates together."""
    figure = Figure(figsize=(6, 4 + 0.2 * len(names)), layout="constrained")
    axes = figure.subplots()
    axes.axline((0, 0), (1, 1), color="0.7", linewidth=1)
    for cell, name in names.items():
        totals = np.zeros((3, 10))
        for chunk in folder.chunks(cell):
            sound = ~chunk.arrays["failed"]
            pairs = (chunk.arrays[key][sound] for key in ("filtered", "is_changepoint"))
            for size, predicted, observed in map(metrics.calibration, *pairs):
                totals += np.nan_to_num([size, size * predicted, size * observed])
        filled = totals[:, totals[0] > 0]
        axes.plot(*filled[1:] / filled[0], marker=".", label=_literal(name))
    axes.set(xlabel="probability of a change", ylabel="share that were changes")
    return _with_legend(figure)


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", frameon=False, fontsize="small")
    return figure


def _literal(name: str) -> str:
    """Matplotlib reads dollar signs as mathematics and hides a label that starts with `_`."""
    return " " + name[:110].replace("$", r"\$")
