"""Claim a folder for a new run, and open a finished one."""

import itertools
import json
import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.results.rates import in_mbps
from orchestrator.results.summary import measure, tally_users
from orchestrator.results.tables import COLUMNS, FORMAT_VERSION
from orchestrator.watcher import Watcher
from sduscb.errors import InputError, RunError
from sduscb.files.toml_file import read_toml
from sduscb.scenario.names import suggest

if TYPE_CHECKING:
    import pandas as pd

INTERRUPTED = "the run was interrupted"
UNFINISHED = "the run is still going, or its orchestrator was killed"
_NEEDED = (
    "complete",
    "failure",
    "scheme",
    "cells",
    "seed",
    "clock",
    "epochs",
    "epochs_planned",
    "sites",
    "processes",
    "backhaul",
)


@dataclass(frozen=True)
class Run:
    """A run's results. Each table is a pandas DataFrame of the completed epochs, read from the folder on each use.

    docs/results.md describes the summary's keys and the tables' columns.

    Attributes:
        folder: Where its files are.
        summary: The contents of its `summary.json`.
    """

    folder: Path
    summary: dict[str, Any]

    def table(self, name: str) -> "pd.DataFrame":
        """The table `epochs`, `users`, `user_epochs`, `nodes`, `messages`, `handovers` or `events`.

        An empty number is NaN.
        """
        from orchestrator.results import reader  # pandas is slow to import, and a run needs none

        if name not in (known := ("users", *COLUMNS)):
            raise InputError(f"there is no table {name!r}. {suggest(name, known)}")
        if name == "users":
            return reader.read_users(
                self.folder, self.summary["epochs"], self.summary.get("bandwidth_mhz")
            )
        return reader.read_table(self.folder, name, self.summary["epochs"])

    @property
    def epochs(self) -> "pd.DataFrame":
        """A row an epoch, with the PFR so far."""
        return self.table("epochs")

    @property
    def users(self) -> "pd.DataFrame":
        """A row a user, with its mean rate."""
        return self.table("users")

    @property
    def user_epochs(self) -> "pd.DataFrame":
        """A row a user and epoch, with its rate, SINR, interference and places."""
        return self.table("user_epochs")

    @property
    def nodes(self) -> "pd.DataFrame":
        """A row a node and epoch, with its timings and counts."""
        return self.table("nodes")

    @property
    def messages(self) -> "pd.DataFrame":
        """A row a backhaul message and receiver, with its round, bytes and latency."""
        return self.table("messages")

    @property
    def handovers(self) -> "pd.DataFrame":
        """A row a handover, with its user, cells and cause."""
        return self.table("handovers")

    @property
    def events(self) -> "pd.DataFrame":
        """A row for each join, exit or fault."""
        return self.table("events")


class IncompleteRunError(RunError):
    """A run broke off. `run` has its epochs so far."""

    def __init__(self, run: Run) -> None:
        super().__init__(
            f"{run.summary['failure'].rstrip('.')}. The run is incomplete: {run.summary['epochs']} of "
            f"{run.summary['epochs_planned']} epochs and the logs are in {run.folder}"
        )
        self.run = run

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.run,)  # so that it can come back from a worker of a process pool


def check_complete(run: Run) -> None:
    if not run.summary["complete"]:
        raise IncompleteRunError(run)


def check_not_interrupted(run: Run, watcher: Watcher) -> None:
    """Raise Ctrl-C again, now that the folder is whole."""
    if run.summary["failure"] == INTERRUPTED:
        watcher.say(f"Interrupted. The {run.summary['epochs']} epochs so far are in {run.folder}")
        raise KeyboardInterrupt


def check_unused(out: Path) -> None:
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(
            f"{out}: this is not an empty folder, and nothing is ever overwritten. Choose another."
        )


def new_folder(parent: Path, label: str) -> Path:
    """Make a folder named for the time and `label`."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{label}"
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        parent.mkdir(parents=True, exist_ok=True)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def claim(out: Path | None, label: str) -> Path:
    """An empty folder with a `logs` folder in it, which no other run can claim."""
    folder = out or new_folder(Path("runs"), label)
    check_unused(folder)
    try:
        (folder / "logs").mkdir(parents=True)
    except FileExistsError as error:
        raise InputError(f"{folder}: another run has just taken this folder") from error
    return folder


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder. If its orchestrator did not finish, the figures are worked out from its tables.

    Raises:
        InputError: It is not a run's folder, is damaged, or is from a later release.
    """
    path = Path(folder) / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        if summary["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{path}: the run has format version {summary['format_version']}, and this release reads "
                f"version {FORMAT_VERSION}. Upgrade sduscb."
            )
        if absent := [key for key in _NEEDED if key not in summary]:
            raise KeyError(absent[0])
        if summary["failure"] == UNFINISHED:
            summary |= _work_out(path.parent, summary)
    except OSError as error:
        raise InputError(
            f"{path.parent}: this is not a run's folder: summary.json: {error.strerror}"
        ) from error
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: the run is damaged: {type(error).__name__}: {error}") from error
    return Run(path.parent, summary)


def _work_out(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """The figures of a run whose orchestrator did not finish."""
    settings = read_toml(folder / "scenario.toml")[0]
    if (
        settings.get("results", {}).get("user_epochs_every", 1) > 1
    ):  # only the summary has the users' figures
        return measure(folder, summary["epochs"])
    figures = measure(folder)
    figures |= tally_users(folder, figures["epochs"])[0].figures(figures["epochs"])
    figures["uncovered_users"] = summary.get("uncovered_users", 0)  # no table names them
    return figures | in_mbps(figures, summary.get("bandwidth_mhz"))
