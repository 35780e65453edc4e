"""Sphinx settings for the manual. `make docs` builds it into build/docs."""

import re

import trialswitch

project = "trialswitch"
release = trialswitch.__version__
extensions = ["myst_parser"]
myst_heading_anchors = 4
html_theme = "furo"
html_title = f"trialswitch {release}"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]
# Plans and options are typed with straight quotation marks and two hyphens.
smartquotes = False


def _add_navigation(app, name, source):
    """Make the sidebar from the index's own lists of links, so that the index stays plain Markdown."""
    if name != "index":
        return
    for caption, body in re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", source[0]):
        if pages := re.findall(r"(?m)^- \[.*?\]\((.*?)\.md\)", body):
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])


def setup(app):
    app.connect("source-read", _add_navigation)
