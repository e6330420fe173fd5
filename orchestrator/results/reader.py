"""A run's tables as data frames, for programs, reports and studies."""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.results.tables import COLUMNS, read_rows
from sduscb.errors import InputError

_TEXT = ("state", "sender", "receiver", "status", "process", "event")
_WHOLE = ("epoch", "cell", "user", "scheduled", "scheduled_users", "payload_bytes", "wire_bytes", "round", "fault")


def read_table(
    folder: Path, name: str, epochs: int, columns: list[str] | None = None, compact: bool = False
) -> pd.DataFrame:
    """The rows of the first `epochs` epochs. An empty number is NaN.

    A `compact` table takes under a third of the memory: its text is categorical, and its numbers have 32 bits.
    """
    columns = columns or COLUMNS[name].split(",")
    rows = read_rows(folder, name, columns, np.inf if name == "events" else epochs)
    parts = []
    while batch := list(itertools.islice(rows, 20_000)):
        try:
            parts.append(_compact(_frame(batch, columns)) if compact else _frame(batch, columns))
        except ValueError as error:
            raise InputError(f"{folder / name}.csv: {error}") from error
    for text in (each for each in columns if each in _TEXT) if compact else ():  # or joining would expand them again
        every = sorted({value for part in parts for value in part[text].cat.categories})
        for part in parts:
            part[text] = part[text].cat.set_categories(every)
    return pd.concat(parts, ignore_index=True) if parts else _frame([], columns)


def read_users(folder: Path, epochs: int, bandwidth_mhz: float | None) -> pd.DataFrame:
    """Each user's mean rate. If the orchestrator was killed before it wrote them, they come from the epochs."""
    path = folder / "users.csv"
    if not path.exists():
        rates = read_table(folder, "user_epochs", epochs, ["cell", "user", "rate_bps_hz"])
        users = rates.groupby(["cell", "user"], as_index=False).agg(mean_rate_bps_hz=("rate_bps_hz", "mean"))
    else:
        try:
            users = pd.read_csv(path, usecols=["cell", "user", "mean_rate_bps_hz"], dtype={"mean_rate_bps_hz": float})
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {error}") from error
    return users.assign(mean_rate_mbps=users["mean_rate_bps_hz"] * (bandwidth_mhz or np.nan))


def read_beams(folder: Path) -> dict[str, Any] | None:
    path = folder / "beams.json"
    try:
        beams: dict[str, Any] = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise InputError(f"{path}: the file is damaged: {error}") from error
    return beams


def _compact(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(
        {name: "category" if name in _TEXT else np.int32 if name in _WHOLE else np.float32 for name in table.columns}
    )


def _frame(rows: list[list[str]], columns: list[str]) -> pd.DataFrame:
    def column(at: int, name: str) -> Any:
        if name in _TEXT:
            return pd.Series([row[at] for row in rows], dtype=str)
        return np.array([row[at] or "nan" for row in rows], np.int64 if name in _WHOLE else float)

    return pd.DataFrame({name: column(at, name) for at, name in enumerate(columns)})
