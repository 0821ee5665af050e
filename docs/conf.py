"""How Sphinx builds the manual: `make docs`."""

import re

project = html_title = "island-optimizer"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"  # docstrings mark code as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False


def _as_bullets(app, what, name, obj, options, lines):
    """The keywords of `minimize` and its kin stand indented under a sentence, which Sphinx would run together."""
    text = re.sub(r"(?m)^ {4}(\w+): (.*(?:\n {8}.*)*)", r"\n*   **\1**: \2\n", "\n".join(lines))
    if text != "\n".join(lines):
        lines[:] = text.replace("\n" + " " * 8, "\n" + " " * 4).split("\n")


def setup(app):
    app.connect("autodoc-process-docstring", _as_bullets, priority=600)
