"""The part of `user_epochs.csv` that the report draws, user by user."""

from typing import NamedTuple

import numpy as np

from orchestrator.results.columns import Columns, number_users, read_columns, select_rows
from orchestrator.results.folder import Run, user_epochs_every
from orchestrator.results.tables import read_id
from sduscb.geometry import Indices

_FIXED_EPOCHS = 50  # drawn of users who stay in their cells
_ROAMING_EPOCHS = 1500  # the most drawn of users who roam, from the first one's arrival
_ROAMING_ROWS = 150_000  # and about the most rows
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
    """The users' true and sensed locations in a run's first epochs.

    Attributes:
        rows: The table, sorted by user and then by epoch, with two more columns. `joined` says that
            a row carries on the track of the one before, and `handed_over` that it is its user's
            first since a handover.
        names: Each user's id, by its number in `user_id`.
        every: The run kept one epoch in this many.
    """

    rows: Columns
    names: list[str]
    every: int


def read_tracks(run: Run, nodes: Columns) -> Tracks:
    """Read as many epochs of the users' tracks as the report draws.

    If users roam, the cells' loads in `nodes` tell in advance how many epochs fit the rows allowed.
    """
    every = user_epochs_every(run.folder)
    last, ids = _FIXED_EPOCHS, dict[str, int]()
    if run.summary.get("roaming"):
        rows_so_far = np.bincount(nodes["epoch"], np.nan_to_num(nodes["users"])).cumsum() / every
        empty, allowed = rows_so_far.searchsorted([0, _ROAMING_ROWS], "right") - 1
        last = max(last, min(allowed, empty + _ROAMING_EPOCHS))
    last = min(last, run.summary["epochs"])
    rows = read_columns(run.folder, "user_epochs", _COLUMNS, last, ids)
    names = [read_id(each) for each in ids]
    if names == [""]:  # release 0.1.0 wrote no ids
        rows["user_id"] = number_users(rows)
        names = [str(number) for number in range(rows["user_id"].max() + 1)]
    rows = select_rows(rows, rows["user_id"].argsort(kind="stable"))
    keys = _keys(rows, last + every)
    rows["joined"] = np.diff(keys, prepend=-every - 1) <= every
    handovers = read_columns(run.folder, "handovers", ["epoch", "user_id"], last, ids)
    moves = _keys(handovers, last + every)
    found = keys.searchsorted(moves)
    rows["handed_over"] = np.zeros(len(keys), bool)
    rows["handed_over"][found[np.append(keys, np.inf)[found] - moves < every]] = True
    return Tracks(rows, names, every)


def _keys(rows: Columns, span: int) -> Indices:
    """Return a key for each row that sorts by user and epoch, and keeps users over `span` apart."""
    return rows["user_id"].astype(np.int64) * 2 * span + rows["epoch"]
