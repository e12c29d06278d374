"""Sphinx's settings. `make docs` builds the site through build_site.py, which has the navigation."""

import re

from swipt_phy import __version__

project = "swipt-phy"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# Headings get the anchors that GitHub gives them, so one link serves both.
myst_heading_anchors = 6
highlight_language = "text"
smartquotes = False  # a reader may copy a quoted value or an --option

nb_execution_mode = "force"
nb_execution_show_tb = True  # a failing cell is a warning, and any warning fails the build
nb_merge_streams = True
nb_output_stderr = "remove"  # a first run reports its compiling there
# In seconds, for one cell. On a fresh install, a cell may have to compile most of the kernels.
nb_execution_timeout = 600

# The docstrings give units and shapes in words. Written out, a type such as ArrayLike fills three lines.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
add_module_names = False
default_role = "literal"  # docstrings mark code as Markdown does

html_theme = "furo"
html_title = f"{project} {release}"
html_theme_options = {"light_css_variables": {"code-font-size": "75%"}}
html_copy_source = False
html_show_copyright = False


def adapt_docstring(app, kind, name, value, options, lines):
    """Link each page that a docstring names, so that it is checked too, and keep the bars of |h|."""
    for number, line in enumerate(lines):
        line = re.sub(r"`[^`]*`|>>>.*|(\|)", lambda found: r"\|" if found[1] else found[0], line)
        lines[number] = re.sub(r"\bdocs(/[\w./-]+)\.md\b", r":doc:`\1`", line)


def setup(app):
    app.connect("autodoc-process-docstring", adapt_docstring)
