"""Build with ``sphinx-build -W docs docs/_build``."""

from smc_post import __version__

project = "smc_post"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_title = f"smc_post {release}"
html_show_copyright = False
html_theme_options = {"page_width": "1200px", "body_max_width": "none", "show_powered_by": False}
