"""Read a run's tables into NumPy arrays, one for each column.

The report draws from these arrays, because importing pandas would take longer than reading them.
`data_frames` wraps the same arrays for users.
"""

import csv
import io
import itertools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.results.summary import tally_users
from orchestrator.results.tables import read_id, read_rows
from sduscb.errors import InputError
from sduscb.geometry import Indices

Columns = dict[str, NDArray[Any]]
"""A table, as an array `[rows]` for each column's name."""

TEXT_COLUMNS = ("state", "sender", "receiver", "status", "process", "event", "user_id", "cause")
_INTEGER_COLUMNS = (
    "epoch",
    "cell",
    "user",
    "scheduled",
    "scheduled_users",
    "payload_bytes",
    "wire_bytes",
    "round",
    "fault",
    "line_of_sight",
    "in_handover",
    "from_cell",
    "to_cell",
    "ping_pong",
    "uncovered_users",
)
_BATCH_ROWS = 20_000  # only this many rows are held as text at a time


def read_columns(
    folder: Path,
    table: str,
    names: list[str],
    last_epoch: float,
    codes: dict[str, int] | None = None,
    compact: bool = True,
) -> Columns:
    """Read some columns of a table as numbers. An empty field becomes NaN.

    Args:
        folder: The run's folder.
        table: The table's name, without `.csv`.
        names: The columns to read.
        last_epoch: Rows of later epochs are left out.
        codes: The number that stands for each text in the `TEXT_COLUMNS`. A text that is not in
            it yet is added, with the number `len(codes)`.
        compact: Keep integers and times in 32 bits, which saves memory on a long run.

    Raises:
        InputError: The table is missing or damaged.
    """
    codes = {} if codes is None else codes
    rows = read_rows(folder, table, names, last_epoch)
    parts = [[_parse(name, (), codes, compact)] for name in names]
    try:
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            for part, name, fields in zip(parts, names, zip(*batch, strict=True), strict=True):
                part.append(_parse(name, fields, codes, compact))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{folder / table}.csv: {error}") from error
    return {name: np.concatenate(part) for name, part in zip(names, parts, strict=True)}


def _parse(
    name: str, fields: tuple[str, ...], codes: dict[str, int], compact: bool
) -> NDArray[Any]:
    """Convert some `fields` of the column `name` to that column's type."""
    if name in TEXT_COLUMNS:
        return np.array([codes.setdefault(text, len(codes)) for text in fields], np.int32)
    if name in _INTEGER_COLUMNS:
        return np.array(fields, np.int32 if compact else np.int64)
    kind = np.float32 if compact and name.endswith("_ms") else float
    return np.array([text or "nan" for text in fields], kind)


def read_users(folder: Path, epochs: int, bandwidth_mhz: float | None = None) -> Columns:
    """Read `users.csv`, with `user_id` as text and any columns that release 0.1.0 lacks filled in.

    If the orchestrator was killed before it wrote the file, the same table is worked out from the
    first `epochs` epochs of `user_epochs.csv`.

    Raises:
        InputError: The table is damaged.
    """
    path = folder / "users.csv"
    try:
        if path.exists():
            text = path.read_text(encoding="utf-8-sig")
        else:
            tally, ids = tally_users(folder, epochs)
            text = tally.table(ids, bandwidth_mhz)
        reader = csv.DictReader(io.StringIO(text), restval="")
        rows = list(reader)
        fields = {name: [row[name] for row in rows] for name in reader.fieldnames or ()}
        for name, filling in (("user_id", ""), ("epochs", epochs), ("line_of_sight_share", 1)):
            fields.setdefault(name, [filling] * len(rows))
        rates = np.array(fields["mean_rate_bps_hz"], float)
        return {
            "cell": np.array(fields["cell"], np.int64),
            "user": np.array(fields["user"], np.int64),
            "mean_rate_bps_hz": rates,
            "mean_rate_mbps": rates * (bandwidth_mhz or np.nan),
            "user_id": np.array([*map(read_id, fields["user_id"])], object),
            "epochs": np.array(fields["epochs"], np.int64),
            "line_of_sight_share": np.array(fields["line_of_sight_share"], float),
        }
    except (OSError, ValueError, OverflowError, KeyError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def number_users(table: Columns) -> NDArray[Any]:
    """Return the number of each row's user, `[rows]`, for a table of release 0.1.0.

    That release wrote no ids. Its users stay in their cells, so they are numbered cell by cell.

    Example:
        >>> number_users({"cell": np.array([0, 0, 1, 1]), "user": np.array([0, 1, 0, 1])}).tolist()
        [0, 1, 2, 3]
    """
    numbers: NDArray[Any] = table["cell"] * (table["user"].max() + 1) + table["user"]
    return numbers


def select_rows(table: Columns, rows: NDArray[Any]) -> Columns:
    """Return the table of only these `rows`, which are indices or a mask."""
    return {name: values[rows] for name, values in table.items()}


def group_rows(keys: NDArray[Any]) -> list[Indices]:
    """Return the rows that have each distinct key, by ascending key and in the table's order.

    Example:
        >>> [rows.tolist() for rows in group_rows(np.array([7, 3, 7]))]
        [[1], [0, 2]]
    """
    order = keys.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
