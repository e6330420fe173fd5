"""What a benchmark is: a measurement, and the words with which its table is printed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from orchestrator.results.headline import show
from orchestrator.studies.printing import print_fitted, print_notes

SECTORS = {"layout.sectors": 3, "radio.element": "tr38901"}  # the sites of the large networks


@dataclass(frozen=True)
class Benchmark:
    """One part of `orchestrator bench`.

    Attributes:
        measure: Makes the table. Its arguments are whether to use small sizes, and a watcher of
            its progress. The table's column names are those of the CSV file.
        title: What the table shows.
        headings: The printed heading of each column, with its unit. A column whose name ends in a
            number is listed without it, and the number takes the place of `{}` in the heading.
        notes: Sentences that explain the table, to be printed under it.
        naming: How many of the first columns name a row.
        compares: Whether `measure` also takes another release's command, or None.
    """

    measure: Callable[..., pd.DataFrame]
    title: str
    headings: Mapping[str, str]
    notes: Sequence[str]
    naming: int = 1
    compares: bool = False

    def print(self, table: pd.DataFrame) -> None:
        """Print a table that `measure` made, with headings in words and with the notes."""
        values = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        rows = [[_cell(value) for value in row] for row in values]
        print_fitted(rows, [self._heading(column) for column in table.columns], self.naming)
        print_notes(self.notes)

    def _heading(self, column: str) -> str:
        name = column.rstrip("0123456789")
        return self.headings[name].format(column.removeprefix(name))


def _cell(value: str | float | None) -> str:
    """Return a value as text: a count in full, any other number to 4 digits, and None as a dash."""
    if isinstance(value, str):
        return value
    return f"{value:,}" if isinstance(value, int) else show(value, ".4g")
