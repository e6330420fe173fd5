"""Time a command from outside, through the operating system, so that any release can be timed."""

import resource
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from orchestrator.hosts.children import last_error
from sduscb.errors import RunError

_TIMEOUT_S = 1800


class Spent(NamedTuple):
    """What a command took, with all the processes that it started, and what it printed."""

    processor_s: float
    wall_s: float
    output: str


def releases(against: Path | None) -> dict[str, list[str]]:
    """Return the `orchestrator` command of "this" release, and any "other" one's."""
    commands = {"this": [sys.executable, "-m", "orchestrator"]}
    return commands | ({} if against is None else {"other": [str(against)]})


def add_ratios(table: pd.DataFrame, case: list[str], *columns: str) -> None:
    """Add each row's ratio to the other release, which has the last row with the same `case`.

    The ratio of a column such as `server_ms` is named for its first word, as `server_ratio`.
    """
    other = table.groupby(case)[list(columns)].transform("last")
    for column in columns:
        table[f"{column.split('_')[0]}_ratio"] = table[column] / other[column]


def set_options(settings: Mapping[str, Any]) -> list[str]:
    """Return the `--set` options that give these settings."""
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def time_command(words: list[str], environment: Mapping[str, str] | None = None) -> Spent:
    """Run a command to its end, and return what it took. No other child may end meanwhile."""
    before_s, began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
    try:
        done = subprocess.run(
            words, env=environment, capture_output=True, timeout=_TIMEOUT_S, errors="replace"
        )
    except subprocess.TimeoutExpired as error:
        raise RunError(f"{words[0]} did not end within {_TIMEOUT_S} s") from error
    if done.returncode:
        raise RunError(f"{words[0]} failed: {last_error(done.stderr)}")
    processor_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s
    return Spent(processor_s, time.monotonic() - began, done.stdout)
