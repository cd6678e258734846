"""Figures as small images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxcp.report.canvas import WIDTH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH, _COLOURS = 160, 128
_WIDTHS = {"wide": WIDTH, "narrow": 4.0}  # inches


def pictures(plot: Callable[[float], "Figure"]) -> dict[str, str]:
    """Drawn twice, so that a phone gets text that it can read."""
    return {name: data_url(plot, width) for name, width in _WIDTHS.items()}


def data_url(plot: Callable[[float], "Figure"], width: float = WIDTH) -> str:
    """A PNG with a palette, which is a third of the size of one without."""
    import matplotlib.style
    from PIL import Image

    full, small = io.BytesIO(), io.BytesIO()
    with matplotlib.style.context("default"), warnings.catch_warnings():
        # The plots' font lacks some scripts. The page gives every name as text too.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        plot(width).savefig(full, format="tiff", dpi=_DOTS_PER_INCH)
    image = Image.open(full).convert("RGB")
    image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(small, "png", optimize=True)
    return f"data:image/png;base64,{base64.b64encode(small.getvalue()).decode()}"
