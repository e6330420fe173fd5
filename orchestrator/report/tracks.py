"""The part of `user_epochs.csv` that the report draws, user by user."""

from typing import NamedTuple

import numpy as np

from orchestrator.report.columns import Columns, read_columns, where
from orchestrator.results.folder import Run
from orchestrator.results.tables import read_id
from sduscb.geometry import Indices

_FIXED_EPOCHS = 50
_ROAMING_EPOCHS = 1500
_ROAMING_ROWS = 150_000
_COLUMNS = [
    "epoch",
    "cell",
    "user",
    "user_id",
    "scheduled",
    "x_m",
    "y_m",
    "sensed_x_m",
    "sensed_y_m",
]


class Tracks(NamedTuple):
    """The users' first epochs.

    Attributes:
        rows: By user and then by epoch. `joined` says that a row carries on the track of the one
            before, and `handed_over` that it is its user's first since a handover.
        names: Each user's id, by its number in `user_id`.
    """

    rows: Columns
    names: list[str]


def read_tracks(run: Run, nodes: Columns, every: int) -> Tracks:
    """The table holds one epoch in `every`. The loads in `nodes` say how far the rows allowed will reach."""
    last, ids = _FIXED_EPOCHS, dict[str, int]()
    if run.summary.get("roaming"):
        rows_so_far = np.bincount(nodes["epoch"], np.nan_to_num(nodes["users"])).cumsum() / every
        empty, allowed = rows_so_far.searchsorted([0, _ROAMING_ROWS], "right") - 1
        last = max(last, min(allowed, empty + _ROAMING_EPOCHS))
    rows = read_columns(run, "user_epochs", _COLUMNS, last, ids)
    names = [read_id(each) for each in ids]
    if names == [""]:  # release 0.1.0 wrote no ids
        rows["user_id"] = rows["cell"] * (rows["user"].max() + 1) + rows["user"]
        names = [str(number) for number in range(rows["user_id"].max() + 1)]
    rows = where(rows, rows["user_id"].argsort(kind="stable"))
    keys = _keys(rows, last + every)
    rows["joined"] = np.diff(keys, prepend=-every - 1) <= every
    moves = _keys(read_columns(run, "handovers", ["epoch", "user_id"], last, ids), last + every)
    found = keys.searchsorted(moves)
    rows["handed_over"] = np.zeros(len(keys), bool)
    rows["handed_over"][found[np.append(keys, np.inf)[found] - moves < every]] = True
    return Tracks(rows, names)


def _keys(rows: Columns, span: int) -> Indices:
    """A number for each user and epoch, by which two users are over `span` epochs apart."""
    return rows["user_id"].astype(np.int64) * 2 * span + rows["epoch"]
