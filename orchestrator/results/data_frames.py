"""A run's tables as pandas DataFrames, for programs and studies."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from orchestrator.results.columns import (
    TEXT_COLUMNS,
    Columns,
    number_users,
    read_columns,
    read_users,
)
from orchestrator.results.tables import COLUMNS, read_id


def read_frame(folder: Path, name: str, epochs: int, bandwidth_mhz: float | None) -> pd.DataFrame:
    """Read one table of a run. An empty number is NaN.

    Args:
        folder: The run's folder.
        name: `users`, or a key of `COLUMNS`.
        epochs: How many epochs were completed. Later rows are left out, except for events.
        bandwidth_mhz: The bandwidth that turns the users' rates into Mbit/s, if there is one.

    Raises:
        InputError: The table is missing or damaged.
    """
    if name == "users":
        table = read_users(folder, epochs, bandwidth_mhz)
    else:
        table = _read_with_text(folder, name, math.inf if name == "events" else epochs)
    if name in ("users", "user_epochs") and len(table["user_id"]) and not table["user_id"][0]:
        table["user_id"] = number_users(table).astype(str)
    return pd.DataFrame(
        {
            column: pd.Series(values, dtype=str) if column in TEXT_COLUMNS else values
            for column, values in table.items()
        }
    )


def _read_with_text(folder: Path, name: str, last_epoch: float) -> Columns:
    """Read all columns of a table at full precision, with its texts as strings."""
    codes: dict[str, int] = {}
    table = read_columns(folder, name, COLUMNS[name].split(","), last_epoch, codes, compact=False)
    for column in table.keys() & TEXT_COLUMNS:
        texts = [*map(read_id, codes)] if column == "user_id" else list(codes)
        table[column] = np.array(texts, object)[table[column]]
    return table
