"""Sphinx configuration. Build with ``sphinx-build docs docs/_build``."""

import kstats

project = "kstats"
release = kstats.__version__
copyright = "The kstats developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "limits/*", "measured/*"]  # the last two are included in pages
templates_path = ["_templates"]
default_role = "py:obj"
html_theme = "furo"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
