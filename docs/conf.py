"""How `make docs` builds the site, which needs no network to be built or read."""

import inspect
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging

import jaxcp

project, release = "jaxcp", jaxcp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 4
default_role, smartquotes = "py:obj", False
autodoc_typehints = "none"  # the docstrings give types and shapes in words
autodoc_member_order = "bysource"
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme, html_title, html_show_copyright = "furo", "jaxcp", False
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_math_renderer = "mathml"

# Where the converter does not read or space TeX as TeX does.
SPELLINGS = {"{aligned}": "{align*}", r"\log ": r"\, \log \, ", r"\sim": r"\; \sim \;"}


def visit_math(writer: Any, node: nodes.Element) -> None:
    """Browsers typeset MathML themselves."""
    tex = node.astext()
    for written, understood in SPELLINGS.items():
        tex = tex.replace(written, understood)
    is_block = isinstance(node, nodes.math_block)
    markup = convert(tex, display="block" if is_block else "inline")
    if "\\" in markup or ">&<" in markup:
        logging.getLogger(__name__).warning("cannot typeset %s", tex, location=node)
    writer.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def hide_constructor(app: Sphinx, what: str, name: str, thing: Any, *_: Any) -> tuple | None:
    """Results, and models that are made from data, are not constructed by hand."""
    return ("", None) if what == "class" and "Args:" not in inspect.getdoc(thing) else None


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (visit_math, None), (visit_math, None))
    app.connect("autodoc-process-signature", hide_constructor)
