"""An analysis as a notebook shows it: a summary and one picture."""

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

from jaxcp.report import wording
from jaxcp.report.page import data_url
from jaxcp.report.plots import plot_probabilities

if TYPE_CHECKING:
    from jaxcp.analysis.pipeline import Analysed

_MOST_LINES = 8  # in one list


def notebook_html(result: "Analysed") -> str:
    import matplotlib.style

    findings = result.findings
    changes = [
        "; ".join([wording.where(findings, change), *map(wording.size, change.shifts)])
        for change in reversed(findings.changes)
    ]
    with matplotlib.style.context("default"):
        picture = data_url(plot_probabilities(result.detection, result.activities))
    parts = [
        f"<p><b>{escape(wording.headline(findings))}</b><br>{escape(wording.scope(findings))}</p>",
        _listed("Warnings", result.warnings),
        _listed("Changes, latest first", changes) or "<p>No lasting change was found.</p>",
        _listed("One-offs, latest first", wording.one_offs(findings)[::-1]),
        f'<img src="{picture}" style="width: 100%; max-width: 50rem" '
        'alt="The probability of a change at each run, at the time and with hindsight">',
        f"<p><small>{escape(wording.DISCLAIMER)}</small></p>",
    ]
    # The classes keep a notebook from reading a formula into an id with dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _listed(title: str, lines: Sequence[str]) -> str:
    shown = list(lines[:_MOST_LINES])
    if len(lines) > _MOST_LINES:
        shown.append(f"and {len(lines) - _MOST_LINES:,} more")
    items = "".join(f"<li>{escape(line)}</li>" for line in shown)
    return f"<p>{title}:</p><ul>{items}</ul>" if lines else ""
