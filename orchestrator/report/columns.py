"""A run's tables as plain arrays. pandas would take longer to import than they take to read."""

import csv
import io
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.results.folder import Run
from orchestrator.results.summary import tally_users
from orchestrator.results.tables import read_rows
from sduscb.errors import InputError
from sduscb.geometry import Floats, Indices

Columns = dict[str, NDArray[Any]]

_BATCH_ROWS = 20_000
_WHOLE = (
    "epoch",
    "cell",
    "user",
    "scheduled",
    "from_cell",
    "to_cell",
    "payload_bytes",
    "wire_bytes",
)
_WORDS = ("fresh", "held", "silent", "on_time", "late", "lost")
CODES = {word: code for code, word in enumerate(_WORDS)}


def read_columns(
    run: Run,
    table: str,
    names: list[str],
    epochs: float = math.inf,
    ids: dict[str, int] | None = None,
) -> Columns:
    """The rows of the first `epochs` epochs, as numbers. An empty one is NaN.

    A state or status is its entry in `CODES`, a process is its cell (−1 for the central unit), and a
    user's id is its entry in `ids`, to which new ones are added.
    """
    known = {} if ids is None else ids
    rows = read_rows(run.folder, table, names, min(epochs, run.summary["epochs"]))
    parts = [[_column(name, (), known)] for name in names]
    try:
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            for part, name, texts in zip(parts, names, zip(*batch, strict=True), strict=True):
                part.append(_column(name, texts, known))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{run.folder / table}.csv: {error}") from error
    return {name: np.concatenate(part) for name, part in zip(names, parts, strict=True)}


def _column(name: str, texts: tuple[str, ...], ids: dict[str, int]) -> NDArray[Any]:
    if name == "user_id":
        return np.array([ids.setdefault(text, len(ids)) for text in texts], np.int32)
    if name in ("state", "status"):
        return np.array([CODES.get(text, -1) for text in texts], np.int8)
    if name in ("sender", "receiver"):
        return np.array(
            [-1 if text == "central" else text.removeprefix("node-") for text in texts], np.int16
        )
    if name in _WHOLE:
        return np.array(texts, np.int32)
    return np.array(
        [text or "nan" for text in texts], np.float32 if name.endswith("_ms") else float
    )


def mean_rates(run: Run) -> Floats:
    """Each user's, `[bit/s/Hz]`. If the orchestrator was killed before it wrote them, they come from the epochs."""
    path = run.folder / "users.csv"
    try:
        if not path.exists():
            return tally_users(run.folder, run.summary["epochs"])[0].mean_rates()
        rows = csv.DictReader(io.StringIO(path.read_text(encoding="utf-8-sig")))
        return np.array([float(row["mean_rate_bps_hz"]) for row in rows])
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def where(table: Columns, rows: NDArray[Any] | slice) -> Columns:
    """The chosen `rows` of every column."""
    return {name: values[rows] for name, values in table.items()}


def groups(keys: NDArray[Any]) -> list[Indices]:
    """The rows of each distinct key, by ascending key, and each in the table's order."""
    order = keys.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []
