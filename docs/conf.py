"""Sphinx settings. `make docs` builds the manual."""

import re
import sys
from importlib.metadata import version as installed
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).parent))

from docstring_pages import write_pages

project, release = "coop-gym", installed("coop-gym")
extensions = ["myst_parser"]
html_theme, html_title = "furo", f"coop-gym {release}"
html_show_copyright = False
myst_heading_anchors = 4
nitpicky = True

write_pages(Path(__file__).parent / "reference")


def add_menu(app: Any, page: str, source: list[str]) -> None:
    """The index is plain Markdown, whose links work in the repository too. Its lists become the menu."""
    if page != "index":
        return
    menu = {}
    for section in source[0].split("\n## ")[1:]:
        items = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", section, re.MULTILINE)
        menu[section.partition("\n")[0]] = [f"{title} <{name}>" for title, name in items]
    menu["From the docstrings"] = ["reference/*"]
    for caption, pages in menu.items():
        source[0] += "\n".join(
            ["\n```{toctree}", f":caption: {caption}", ":hidden:", ":glob:\n", *pages, "```\n"]
        )


def setup(app: Any) -> None:
    app.connect("source-read", add_menu)
