"""Claim a folder for a new run, and open a finished one."""

import itertools
import json
import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from orchestrator.results.summary import measure
from orchestrator.results.tables import FORMAT_VERSION
from sduscb.errors import InputError, RunError
from sduscb.files.toml_file import read_toml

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
    """A run's folder, and the contents of its `summary.json`."""

    folder: Path
    summary: dict[str, Any]


def check_complete(run: Run) -> None:
    if not run.summary["complete"]:
        raise RunError(
            f"{run.summary['failure'].rstrip('.')}. The run is incomplete: {run.summary['epochs']} of "
            f"{run.summary['epochs_planned']} epochs and the logs are in {run.folder}"
        )


def check_unused(out: Path) -> None:
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: this is not an empty folder, and nothing is ever overwritten. Choose another.")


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
            summary |= measure(
                path.parent,
                summary["cells"],
                read_toml(path.parent / "scenario.toml")[0]["users"]["per_cell"],
            )
    except OSError as error:
        raise InputError(f"{path.parent}: this is not a run's folder: summary.json: {error.strerror}") from error
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: the run is damaged: {type(error).__name__}: {error}") from error
    return Run(path.parent, summary)
