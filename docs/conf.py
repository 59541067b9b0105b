"""Sphinx's settings for `make docs`. The site needs no network, so it can be read in a secure data centre."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

add_module_names = False
project, author, copyright = "hsd", "The hsd developers", "the hsd developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 4
default_role, highlight_language = "code", "none"
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_rtype = False
html_theme, html_title, html_math_renderer = "furo", "hsd", "mathml"
html_copy_source, smartquotes_action = False, "D"


def write_mathml(writer: Any, node: nodes.Element) -> None:
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div style="padding: 0.6em 0">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
