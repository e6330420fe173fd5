"""Sphinx's settings for the manual's site: `sphinx-build -W -c manual . site`.

The pages are plain Markdown, which also reads on a git host. So the site's table of contents stands
here and not in a page, and the README is the site's first page.
"""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "SD-USCB"
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**"]
exclude_patterns = ["**/.ipynb_checkpoints"]
extensions = ["myst_nb", "sphinxcontrib.mermaid"]
html_theme = "furo"
html_show_copyright = False
mermaid_height = "auto"
myst_fence_as_directive = ["mermaid"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the site shows the tutorial's stored output, which a test checks
smartquotes = False

# Each part of the manual, with its folder under `docs` and its pages in their order.
_CONTENTS = {
    "Start here": (".", "tutorial architecture glossary"),
    "Running": (
        "running",
        "scenario clocks backhaul results report comparisons python long-runs cache",
    ),
    "A real radio": ("radio", "wideband devices service"),
    "Your own ideas": ("extending", "scheme algorithms channel policy"),
    "Your own sites": ("sites", "radios roaming traces deepmimo tracing maps surveys map-fitting"),
    "Several hosts": (
        "hosts",
        "ssh by-hand measurement faults security clusters containers protocol",
    ),
    "The model": ("model", "world standard-channel sensing schemes algorithms"),
    "What we measured": (
        "measured",
        "real-radio service reproduction experiments calibration sites maps performance scale peer",
    ),
    "Reference": ("reference", "python scenario results commands map-file"),
    "The project": (".", "../CHANGELOG compatibility development"),
}


def setup(app: Sphinx) -> None:
    """Register the two steps that make the README the site's first page."""
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _copy_first_page)


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page != root_doc:
        return
    for caption, (folder, names) in _CONTENTS.items():
        pages = "\n".join(f"docs/{folder}/{name}" for name in names.split())
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def _copy_first_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))
