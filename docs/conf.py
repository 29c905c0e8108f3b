from importlib.metadata import version as installed_version

project = "hepvertex"
author = "The hepvertex developers"
project_copyright = author
release = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource"}
# Most arguments take numbers or arrays alike, which the docstrings say better.
autodoc_typehints = "none"
# As "Parameters" are, so that one entry can describe several names.
napoleon_custom_sections = [("Attributes", "params_style")]
