"""How Sphinx builds the manual's site from these Markdown pages."""

import gpuseis

project = "gpuseis"
release = gpuseis.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False  # or the dashes of options, and the quotes of values, could not be copied
default_role = "literal"  # docstrings mark names with single backquotes
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme = "furo"
html_title = f"gpuseis {release}"
html_show_copyright = False
html_static_path = ["style"]
html_css_files = ["manual.css"]


def setup(app):
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
