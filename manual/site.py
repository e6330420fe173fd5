"""Hooks for MkDocs, which let the same Markdown serve on a git host and on the manual's site.

The site holds only what is under `docs`. So these hooks add the README as its first page, turn the
notebook into a page, and give each source file that a page links to a page of its own.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

_ROOT = Path(__file__).parents[1]
_LOCAL_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#]+")
_NOTEBOOK = "docs/tutorial.ipynb"
_PAGE_OF = {"README.md": "index.md", _NOTEBOOK: "tutorial.md"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that are not Markdown under `docs`, and point all links at the site's pages."""
    exporter = MarkdownExporter()  # type: ignore[no-untyped-call]
    tutorial, resources = exporter.from_filename(str(_ROOT / _NOTEBOOK))
    for name, picture in resources["outputs"].items():
        files.append(File.generated(config, name, content=picture))
    texts = {"README.md": (_ROOT / "README.md").read_text("utf-8"), _NOTEBOOK: tutorial}
    for file in list(files.documentation_pages()):
        texts[f"docs/{file.src_uri}"] = file.content_string
        files.remove(file)

    linked: set[str] = set()
    for path, text in texts.items():
        content = _with_site_links(path, text, linked)
        files.append(File.generated(config, _on_site(path), content=content))
    for path in sorted(linked):
        if _on_site(path).startswith("source/") and (_ROOT / path).is_file():
            source = (_ROOT / path).read_text("utf-8")
            content = f"# `{path}`\n\n````{Path(path).suffix[1:]}\n{source}````\n"
            files.append(File.generated(config, _on_site(path), content=content))
    return files


def _on_site(path: str) -> str:
    """Return where the site has the file at `path`, which counts from the project's root."""
    if path in _PAGE_OF:
        return _PAGE_OF[path]
    return path.removeprefix("docs/") if path.startswith("docs/") else f"source/{path}.md"


def _with_site_links(path: str, text: str, linked: set[str]) -> str:
    """Rewrite the links of the page at `path` for the site, and add their targets to `linked`."""

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0]))
        linked.add(target)
        return posixpath.relpath(_on_site(target), posixpath.dirname(_on_site(path)) or ".")

    return _LOCAL_LINK.sub(moved, text)
