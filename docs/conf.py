"""Sphinx's settings for the manual. `make docs` builds it."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.logging import getLogger

from shrinkcube import __version__

project, release, copyright = "shrinkcube", __version__, "2026 The shrinkcube contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "code"
# Each docstring gives the types in words.
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = "shrinkcube"
html_copy_source = False
html_math_renderer = "mathml"


def write_mathml(writer, node):
    """Browsers draw MathML themselves, so the manual needs no network. Faulty TeX fails the build."""
    block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if block else "inline")
    if "\\" in markup:
        getLogger(__name__).warning("unknown TeX command in %s", node.astext(), location=node)
    writer.body.append(f'<div class="math">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
