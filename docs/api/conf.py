"""Sphinx's settings for the API reference."""

from fastimpute import __version__

project, release = "fastimpute", __version__
extensions = ["sphinx.ext.autodoc", "numpydoc"]
default_role = "py:obj"
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_typehints = "none"  # the docstrings give them in words
numpydoc_show_class_members = False
html_show_copyright = False
