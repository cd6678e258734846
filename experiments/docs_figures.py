"""Draws the pictures of the README and the manual: python -m experiments.docs_figures"""

import base64
import contextlib
import re
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import jaxcp
from jaxcp.presets.athlete import demo_athlete
from jaxcp.report.canvas import ALARM, PALETTE
from jaxcp.report.pictures import data_url

DOCS = Path(__file__).resolve().parents[1] / "docs"


def save(name, plot, analysis):
    """As the report draws it."""
    url = data_url(lambda width: plot(analysis.detection, analysis.activities, width=width))
    (DOCS / "figures" / name).write_bytes(base64.b64decode(url.partition(",")[2]))


def first_example(page):
    """The names that a page's first example defines."""
    code = re.search(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)[1]
    exec(code, names := {})
    return names


def pump():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        first_example(DOCS / "tutorial-curves.md")  # writes its table
        return jaxcp.analyse("pump.csv")


def overview():
    names = first_example(DOCS.parent / "README.md")
    cycles, seen = names["cycles"][..., 0], names["monitor"].count
    figure = Figure((9, 2), dpi=160, layout="constrained")
    history, live = figure.subplots(1, 2)
    history.plot(cycles[:-1].mean(axis=1), ".", color=PALETTE[0], ms=4)
    for change in names["analysis"].changepoints:
        history.axvline(change - 0.5, color=ALARM, label="change")
    history.set(title="A history", xlabel="cycle", ylabel="mean of the cycle")
    live.plot(cycles[-41:-1].T, color="0.85", linewidth=0.5)
    live.plot(cycles[-1, :seen], color=PALETTE[0], label="this cycle")
    live.plot(seen - 1, cycles[-1, seen - 1], "o", color=ALARM, label="alarm")
    live.set(title="A live cycle, beside the last 40", xlabel="sample", ylabel="value")
    for axes in (history, live):
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "figures" / "overview.png")


def main():
    overview()
    save("trend.png", jaxcp.report.plot_trend, jaxcp.analyse(demo_athlete().activities))
    save("pump.png", jaxcp.report.plot_segments, pump())


if __name__ == "__main__":
    main()
