"""A run's tables as data frames, for reports and studies."""

import itertools
import json
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.results.folder import Run
from orchestrator.results.tables import COLUMNS, read_rows
from sduscb.errors import InputError
from sduscb.geometry import Floats

_TEXT = ("state", "sender", "receiver", "status", "process", "event")


def read_table(run: Run, name: str, columns: list[str] | None = None, limit: int | None = None) -> pd.DataFrame:
    """The first `limit` rows of the completed epochs. An empty number is NaN."""
    columns = columns or COLUMNS[name].split(",")
    last = np.inf if name == "events" else run.summary["epochs"]
    rows = itertools.islice(read_rows(run.folder, name, columns, last), limit)
    parts = []
    while batch := list(itertools.islice(rows, 100_000)):
        try:
            parts.append(_frame(batch, columns))
        except ValueError as error:
            raise InputError(f"{run.folder / name}.csv: {error}") from error
    return pd.concat(parts, ignore_index=True) if parts else _frame([], columns)


def mean_rates(run: Run) -> Floats:
    """Each user's, `[bit/s/Hz]`."""
    table = read_table(run, "user_epochs", ["cell", "user", "rate_bps_hz"])
    return table.groupby(["cell", "user"])["rate_bps_hz"].mean().to_numpy(dtype=float)


def read_beams(run: Run) -> dict[str, Any] | None:
    path = run.folder / "beams.json"
    try:
        beams: dict[str, Any] = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise InputError(f"{path}: the file is damaged: {error}") from error
    return beams


def _frame(rows: list[list[str]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            name: [row[at] for row in rows] if name in _TEXT else np.array([row[at] or "nan" for row in rows], float)
            for at, name in enumerate(columns)
        }
    )
