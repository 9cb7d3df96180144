"""Sphinx settings. `make docs` builds the manual."""

import sys
from importlib.metadata import version as installed
from pathlib import Path

sys.path.append(str(Path(__file__).parent))

from docstring_pages import write_pages

project, release = "coop-gym", installed("coop-gym")
extensions = ["myst_parser"]
html_theme, html_title = "furo", f"coop-gym {release}"
html_show_copyright = False
myst_heading_anchors = 4
nitpicky = True

write_pages(Path(__file__).parent / "reference")
