"""A run's tables as data frames, for programs, reports and studies."""

import io
import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.results.summary import tally_users
from orchestrator.results.tables import COLUMNS, read_id, read_rows
from sduscb.errors import InputError

_TEXT = ("state", "sender", "receiver", "status", "process", "event", "user_id", "cause")
_WHOLE = (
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


def read_table(folder: Path, name: str, epochs: int) -> pd.DataFrame:
    """The rows of the first `epochs` epochs. An empty number is NaN."""
    columns = COLUMNS[name].split(",")
    rows = read_rows(folder, name, columns, np.inf if name == "events" else epochs)
    parts = []
    while batch := list(itertools.islice(rows, 20_000)):
        try:
            parts.append(_frame(batch, columns))
        except ValueError as error:
            raise InputError(f"{folder / name}.csv: {error}") from error
    table = pd.concat(parts, ignore_index=True) if parts else _frame([], columns)
    return _with_ids(table) if name == "user_epochs" else table


def read_users(folder: Path, epochs: int, bandwidth_mhz: float | None) -> pd.DataFrame:
    """Each user's mean rate. If the orchestrator was killed before it wrote them, they come from the epochs."""
    path = folder / "users.csv"
    try:
        if path.exists():
            text = path.read_text(encoding="utf-8-sig")
        else:
            tally, ids = tally_users(folder, epochs)
            text = tally.table(ids, bandwidth_mhz)
        users = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        users = users.assign(user_id=users.get("user_id", ""), epochs=users.get("epochs", epochs))
        users = pd.DataFrame(
            {
                "cell": users["cell"].astype(np.int64),
                "user": users["user"].astype(np.int64),
                "mean_rate_bps_hz": (rates := users["mean_rate_bps_hz"].astype(float)),
                "mean_rate_mbps": rates * (bandwidth_mhz or np.nan),
                "user_id": users["user_id"].map(read_id).astype(str),
                "epochs": users["epochs"].astype(np.int64),
                "line_of_sight_share": users.get("line_of_sight_share", 1),
            }
        )
        return _with_ids(users.astype({"line_of_sight_share": float}))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: {error}") from error


def _with_ids(table: pd.DataFrame) -> pd.DataFrame:
    """Release 0.1.0 wrote no ids. Its users get the numbers that they would have now."""
    if not len(table) or table["user_id"].iloc[0]:
        return table
    return table.assign(
        user_id=(table["cell"] * (table["user"].max() + 1) + table["user"]).astype(str)
    )


def _frame(rows: list[list[str]], columns: list[str]) -> pd.DataFrame:
    def column(at: int, name: str) -> Any:
        if name in _TEXT:
            texts = [row[at] for row in rows]
            return pd.Series([*map(read_id, texts)] if name == "user_id" else texts, dtype=str)
        return np.array([row[at] or "nan" for row in rows], np.int64 if name in _WHOLE else float)

    return pd.DataFrame({name: column(at, name) for at, name in enumerate(columns)})
