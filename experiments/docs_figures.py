"""Draws the pictures of the README and the tutorials: python -m experiments.docs_figures"""

import base64
import contextlib
import re
import tempfile
from pathlib import Path

import jaxcp
from jaxcp.presets.athlete import demo_athlete
from jaxcp.report.pictures import data_url

DOCS = Path(__file__).resolve().parents[1] / "docs"


def save(name, plot, analysis):
    """As the report draws it."""
    url = data_url(lambda width: plot(analysis.detection, analysis.activities, width=width))
    (DOCS / "figures" / name).write_bytes(base64.b64decode(url.partition(",")[2]))


def pump():
    """The tutorial's first example writes its table."""
    page = (DOCS / "tutorial-curves.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(re.search(r"^```python\n(.*?)^```", page, re.M | re.S)[1], {})
        return jaxcp.analyse("pump.csv")


def main():
    save("trend.png", jaxcp.report.plot_trend, jaxcp.analyse(demo_athlete().activities))
    save("pump.png", jaxcp.report.plot_segments, pump())


if __name__ == "__main__":
    main()
