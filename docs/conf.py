"""Sphinx settings. The reference is read from the installed package."""

import fracspec

project = "fracspec"
release = fracspec.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_theme_options = {"description": "Fractional calculus to machine precision", "page_width": "1100px"}
html_show_copyright = False
