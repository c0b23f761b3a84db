"""The Sphinx configuration of the manual. Build it with `make docs`."""

from importlib import metadata

project = "edgeflex"
author = copyright = "The edgeflex developers"
release = metadata.version("edgeflex")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that two prices in dollars are not read as a formula
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebook keeps its pictures, and a test executes it

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"edgeflex {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
