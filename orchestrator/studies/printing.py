"""A study's tables and their notes on the terminal, within 100 columns."""

import re
import textwrap
from collections.abc import Iterable, Sequence

import click

from orchestrator.terminal import print_table

WIDTH = 100
_GAP = 3  # allowed for each column: the two spaces of `print_table`, and one to spare
_LEAST_ROOM = 60  # for the columns of figures, however wide the columns that name a row are
_NO_BREAK = "\N{NO-BREAK SPACE}"


def print_fitted(rows: Sequence[Sequence[str]], header: Sequence[str], naming: int = 1) -> None:
    """Print a table within `WIDTH` columns, by wrapping its headings and then by splitting it.

    No cell is cut or wrapped, so rows with very long names can still be wider.

    Args:
        rows: The cells, as text.
        header: A heading for each column. A unit in square brackets stays on one line.
        naming: How many of the first columns name a row. Each part of a split table repeats them.
    """
    cell_widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def headings(columns: Iterable[int], limit: int) -> list[list[str]]:
        return [_wrap_heading(header[at], max(limit, cell_widths[at])) for at in columns]

    def width(columns: list[int], limit: int = 1) -> int:
        wrapped = zip(columns, headings(columns, limit), strict=True)
        return sum(max(cell_widths[at], *map(len, lines)) + _GAP for at, lines in wrapped)

    names = list(range(naming))
    room = max(WIDTH - width(names), _LEAST_ROOM)
    parts: list[list[int]] = [[]]
    for at in range(naming, len(header)):
        if parts[-1] and width([*parts[-1], at]) > room:
            parts.append([])
        parts[-1].append(at)
    for number, part in enumerate(parts):
        columns = names + part
        limit = next((each for each in range(30, 1, -1) if width(columns, each) <= WIDTH), 1)
        if number:
            click.echo()
        print_table(
            [[row[at] for at in columns] for row in rows],
            ["\n".join(lines) for lines in headings(columns, limit)],
        )


def print_notes(notes: Iterable[str]) -> None:
    """Print the notes under a table: a blank line, and then each note, wrapped at `WIDTH`."""
    click.echo()
    for note in notes:
        click.echo("\n".join(wrap(note, WIDTH, indent="  ")))


def wrap(text: str, width: int, indent: str = "") -> list[str]:
    """Break `text` into lines at spaces, but not inside square brackets or before a per cent sign.

    Every line but the first starts with `indent`.

    Example:
        >>> wrap("sd-uscb gains 5 % [4, 6]", 5)
        ['sd-uscb', 'gains', '5 %', '[4, 6]']
    """
    glued = re.sub(r"\[[^]]*\]| %", lambda found: found[0].replace(" ", _NO_BREAK), text)
    lines = textwrap.wrap(
        glued,
        width,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line.replace(_NO_BREAK, " ") for line in lines]


def _wrap_heading(heading: str, width: int) -> list[str]:
    """Break a heading into lines of `width`, or of its longest word's width if that is more."""
    return wrap(heading, max(width, *map(len, wrap(heading, 1))))
