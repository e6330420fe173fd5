"""The pieces of Markdown from which the reference pages are put together."""

import re
from collections.abc import Iterable, Sequence

_CODE = re.compile(r"(`[^`]*`)")


def document(*blocks: str) -> str:
    """Join paragraphs, tables and code into a page, which says that it is not to be edited."""
    notice = "<!-- `python -m manual` writes this page from the source. Edit the source. -->"
    return "\n\n".join(block.strip("\n") for block in (*blocks, notice) if block) + "\n"


def code(text: str, language: str) -> str:
    """Return `text` as a fenced block of code."""
    return f"```{language}\n{text.strip()}\n```"


def prose(text: str) -> str:
    """Escape what Markdown would take for emphasis or a tag, except in code and in formulas."""

    def escaped(paragraph: str) -> str:
        if paragraph.startswith("    "):
            return paragraph
        parts = _CODE.split(paragraph)
        parts[::2] = [part.replace("*", r"\*").replace("<", "&lt;") for part in parts[::2]]
        return "".join(parts)

    return "\n\n".join(map(escaped, text.split("\n\n")))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table, or no text if there are no rows."""
    lines = [_row(row) for row in rows]
    return "\n".join([_row(header), "|---" * len(header) + "|", *lines]) if lines else ""


def _row(fields: Sequence[str]) -> str:
    # A bar would end the field. The entity works on a git host and on the site alike.
    texts = (prose(" ".join(field.split())) for field in fields)
    return "| " + " | ".join(_without_bars(text) for text in texts) + " |"


def _without_bars(text: str) -> str:
    text = _CODE.sub(
        lambda span: f"<code>{span[0][1:-1]}</code>" if "|" in span[0] else span[0], text
    )
    return text.replace("|", "&#124;")
