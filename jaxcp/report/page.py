"""One self-contained HTML page."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcp.analysis.findings import RECENT
from jaxcp.files import PathLike, write_atomically
from jaxcp.report import canvas, plots, shown, sizes, wording
from jaxcp.report.contrast import NEAREST, plot_contrast
from jaxcp.report.history import plot_history
from jaxcp.report.pictures import pictures
from jaxcp.report.terms import Terms
from jaxcp.report.trend import has_usual_effort, plot_trend, trend_description
from jaxcp.text import printable
from jaxcp.version import __version__

if TYPE_CHECKING:
    from jaxcp.analysis.pipeline import Analysed
    from jaxcp.inference.results.detection import Detection

_CONTRASTED = 3  # of the newest changes


def write_html(
    detection: "Detection", activities: shown.Plottable, path: PathLike, *, pace: str = "km"
) -> None:
    """Write the trend, the changes in plain terms, the warnings and the details, as one page.

    The page has no script and uses no network.

    Args:
        detection: The result of `detect`, or an `Analysis`'s `detection`.
        activities: What that was made from, as for `plot_trend`.
        path: The file to write.
        pace: Whether paces are given per "km" or per "mi".

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> jaxcp.report.write_html(jaxcp.detect(model, y), y, "report.html")
    """
    from jaxcp.analysis.doubts import doubts
    from jaxcp.analysis.pipeline import Analysed
    from jaxcp.analysis.summary import summarise

    activities = shown.checked(detection, activities, pace).activities
    findings = summarise(detection, activities).with_warnings(doubts(activities, None, detection))
    write_page(path, Analysed(activities, detection, findings).with_alarms(), pace)


def write_page(path: PathLike, result: "Analysed", pace: str) -> None:
    import jinja2

    from jaxcp.analysis.doubts import about_reading

    activities, detection, findings = result
    terms = Terms.of(findings, activities, pace)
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
        terms=terms,
        warnings=findings.warnings,
        reading_warnings=about_reading(activities),
        wording=wording,
        sizes=sizes,
        recent=RECENT,
        nearest=NEAREST,
        version=__version__,
        wanders=detection.wanders,
        has_usual_effort=has_usual_effort(detection, terms),
        trend_description=trend_description(detection, terms),
        pictures=_pictures(detection, terms),
        contrasts=_contrasts(result, terms),
    )
    write_atomically(path, page.encode())


def _pictures(detection: "Detection", terms: Terms) -> dict[str, dict[str, str]]:
    """Only sports data get the live replay, which for others would cost a compilation."""
    chosen: dict[str, Any] = {
        "trend": functools.partial(plot_trend, pace=terms.pace),
        "probabilities": plots.plot_probabilities,
    }
    if terms.has_curves:
        chosen["segments"] = functools.partial(plots.plot_segments, latest=len(canvas.PALETTE))
    if terms.has_curves or len(terms.activities.channels) > 1:
        chosen["history"] = plot_history
    if terms.is_sport:
        chosen["latest"] = plots.plot_latest

    def drawn(plot: Any, width: float) -> Any:
        return canvas.in_paces(plot(detection, terms.activities, width=width), terms)

    return {name: pictures(functools.partial(drawn, plot)) for name, plot in chosen.items()}


def _contrasts(result: "Analysed", terms: Terms) -> dict[str, dict[str, str]]:
    """By the changes' ids. Stored findings may have one that this release does not find."""
    found = {result.activities.ids[n] for n in result.detection.changepoints}
    return {
        change.id: pictures(functools.partial(plot_contrast, result.detection, terms, change))
        for change in result.findings.changes[-_CONTRASTED:]
        if change.clear_differences and change.id in found and terms.has_curves
    }


def _number(value: Any) -> str:
    """A parameter's value, which may be a vector or a matrix."""
    return np.array2string(
        np.asarray(value, float), separator=", ", formatter={"all": "{:.4g}".format}
    )
