"""Write the CSV tables of a run's folder, as `columns` declares them."""

import contextlib
import functools
import itertools
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.results.columns import GROWING, TABLES, TEXT, WHOLE, WHOLE_OR_EMPTY


def as_text(text: str) -> str:
    """Return `text` with an apostrophe in front if a spreadsheet would run it as a formula.

    Example:
        >>> as_text("=1+1"), as_text("car")
        ("'=1+1", 'car')
    """
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def _field(text: str) -> str:
    """Return `text` as a CSV field that is no formula. The reader takes off one apostrophe."""
    text = f"'{text}" if text.startswith("'") else as_text(text)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


@functools.lru_cache(2**15)
def _template(forms: str, numbers: bytes, *texts: str) -> str:
    """Return a line as a format, in which each of `numbers` that is +∞ is still to be filled in.

    `forms` are the columns', with commas between. `numbers` holds a float for each column.
    """
    fields, unused = [], iter(texts)
    for form, number in zip(forms.split(","), np.frombuffer(numbers).tolist(), strict=True):
        if form == TEXT:
            fields.append(_field(next(unused)).replace("%", "%%"))
        else:  # NaN in a column of integers is a bug, and raises ValueError
            fields.append(form if number == np.inf else (form % number).replace("nan", ""))
    return ",".join(fields) + "\n"


def header(table: str) -> str:
    """Return the first line of a table's file."""
    return ",".join(column.name for column in TABLES[table].columns) + "\n"


def format_columns(table: str, rows: int, values: Mapping[str, Any]) -> str:
    """Return `rows` lines of a table, from each column's `values` by its name.

    A numeric column has `[rows]` values or one for all. NaN or None makes an empty field, and so
    does leaving out a column of floats.

    Example:
        >>> row = {"epoch": 0, "process": ["nan"], "fault": True, "event": ["=1,2"]}
        >>> print(format_columns("events", 1, row), end="")
        0,,nan,1,"'=1,2"
    """
    if not rows:
        return ""
    columns, left = TABLES[table].columns, dict(values)
    numbers, texts = np.zeros((rows, len(columns))), []
    for at, column in enumerate(columns):
        if column.form == TEXT:
            texts.append(left.pop(column.name))
        else:
            numbers[:, at] = left.pop(column.name, None)
    if left:
        raise KeyError(f"{table}.csv has no declared column {', '.join(left)}")
    # Formatting a number is the slow part. So a row's texts, counts, zeros and gaps, which recur
    # from epoch to epoch, are kept as a template. The rest of all rows is filled in at once.
    varies = [each.name == "epoch" or each.form not in (WHOLE, WHOLE_OR_EMPTY) for each in columns]
    changing = abs(numbers) > np.where(varies, 0, sys.float_info.max)
    recurring = np.where(changing, np.inf, numbers).view(f"V{8 * len(columns)}").ravel().tolist()
    forms = [",".join(column.form for column in columns)] * rows
    templates = itertools.starmap(_template, zip(forms, recurring, *texts, strict=True))
    return "".join(templates) % tuple(numbers[changing].tolist())


def format_rows(table: str, rows: Sequence[Mapping[str, Any]]) -> str:
    """Return a table's lines for `rows`, each of which has its values by their columns' names."""
    values = {name: [row.get(name) for row in rows] for name in set().union(*rows)}
    return format_columns(table, len(rows), values)


class TableWriter:
    """The writer of the tables that grow during a run. It creates each file, with its header.

    Attributes:
        broken: Whether an epoch could not be written. Nothing more is then, since no later epoch
            may follow a missing one.
    """

    def __init__(self, folder: Path) -> None:
        names = sorted(GROWING, key=lambda name: name == "epochs")  # its row commits the epoch
        self._files = {name: (folder / f"{name}.csv").open("xb", buffering=0) for name in names}
        self.broken = False
        self.append({name: header(name) for name in names})

    def append(self, rows: dict[str, str]) -> None:
        """Append whole lines of CSV text to the tables that `rows` names.

        If the disk refuses any, or the write is interrupted, all are taken back from every table.
        """
        if self.broken:
            return
        sizes = {name: file.tell() for name, file in self._files.items() if rows.get(name)}
        name = ""
        try:
            for name in sizes:
                data = rows[name].encode()
                while data:
                    data = data[self._files[name].write(data) :]
        except BaseException as error:
            self.broken = "epochs" in sizes
            for table, size in sizes.items():
                with contextlib.suppress(OSError):
                    self._files[table].truncate(self._files[table].seek(size))
            if isinstance(error, OSError):
                error.filename = str(self._files[name].name)
            raise

    def close(self) -> None:
        """Close the files."""
        for file in self._files.values():
            file.close()
