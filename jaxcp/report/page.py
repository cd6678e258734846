"""One self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcp.analysis.findings import RECENT, Findings
from jaxcp.files import PathLike, write_atomically
from jaxcp.readers.activities import Activities
from jaxcp.report import plots, wording
from jaxcp.report.canvas import WIDTH, colour
from jaxcp.text import printable
from jaxcp.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxcp.inference.detection import Detection

_DOTS_PER_INCH = 160
_WIDTHS = {"wide": WIDTH, "narrow": 4.0}  # inches


def write_html(detection: "Detection", activities: "plots.Plottable", path: PathLike) -> None:
    """Write the changes in plain terms, all four plots and the parameters, as one page.

    The page has no script and uses no network. `activities` is as for the plots.
    """
    from jaxcp.analysis.summary import summarise

    activities = plots.checked(detection, activities)
    write_page(path, summarise(detection, activities), detection, activities)


def write_page(
    path: PathLike, findings: Findings, detection: "Detection", activities: Activities
) -> None:
    import jinja2
    import matplotlib.style

    def pictures(plot: Callable[..., "Figure"]) -> dict[str, str]:
        """Drawn twice, so that a phone gets text that it can read."""
        with matplotlib.style.context("default"):
            return {
                name: data_url(plot(detection, activities, width=width))
                for name, width in _WIDTHS.items()
            }

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxcp.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"printable": printable, "percent": wording.percent, "number": _number}
    page = environment.get_template("page.html").render(
        findings=findings,
        warnings=detection.warnings,
        wording=wording,
        recent=RECENT,
        colour=colour,
        version=__version__,
        runs=pictures(plots.plot_runs),
        probabilities=pictures(plots.plot_probabilities),
        segments=pictures(plots.plot_segments),
        latest=pictures(plots.plot_latest),
    )
    write_atomically(path, page.encode())


def data_url(figure: "Figure") -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # The plots' font lacks some scripts. The page gives every id as text too.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def _number(value: Any) -> str:
    """A parameter's value, which may be a vector or a matrix."""
    return np.array2string(
        np.asarray(value, float), separator=", ", formatter={"all": "{:.4g}".format}
    )
