"""Settings of the site. Build it with: sphinx-build -W docs build/site"""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import mckendrick

project, release = "mckendrick", mckendrick.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"

autodoc_default_options = {"members": True, "special-members": "__call__", "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings say in words what each argument may be
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme, html_title = "furo", "mckendrick"
html_show_copyright = html_show_sphinx = False
html_math_renderer = "mathml"


def _typeset(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script or font from elsewhere."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="math-wrapper"><p>{convert(node.astext(), display="block")}</p></div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
