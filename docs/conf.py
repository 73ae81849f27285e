"""Sphinx's settings. `make docs` builds the manual and the reference into docs/_build/html."""

import sys
from pathlib import Path

import demultiple

sys.path.insert(0, str(Path(__file__).parent))

project = "demultiple"
release = demultiple.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "public_api",
]
exclude_patterns = ["_build"]

myst_heading_anchors = 4  # Links to headings then work as they do on GitHub.
default_role = "py:obj"  # A name in backticks links to its entry, if it has one.

autosummary_generate = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types, with their units and layouts.
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_show_copyright = False
html_show_sourcelink = False
