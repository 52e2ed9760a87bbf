"""Sphinx's settings. The pages stay plain Markdown that reads well in the repository."""

import re
from importlib import metadata
from typing import Any

project, release = "v2xstack", metadata.version("v2xstack")
extensions = ["myst_parser"]
myst_heading_anchors = 3
myst_ref_domains = ["std"]
html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = html_copy_source = False


def _add_navigation(_app: Any, page: str, source: list[str]) -> None:
    """Each section of the index becomes a section of the side bar, with the pages that its rows start with."""
    if page == "index":
        for title, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"^\| \[[^]]*\]\((\w+)\.md\)", body, re.MULTILINE))
            source[0] += f"\n```{{toctree}}\n:caption: {title}\n:hidden:\n\n{pages}\n```\n"


def setup(app: Any) -> None:
    app.connect("source-read", _add_navigation)
