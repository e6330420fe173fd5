"""Runs for Python programs and notebooks."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from channel_server.models import count_transmitters
from orchestrator.control.launch import Deployment, launch
from orchestrator.results.folder import Run, check_complete, open_run
from orchestrator.watcher import Watcher
from sduscb.scenario.file import load_scenario

__all__ = ["Run", "open_run", "run"]


def run(
    scenario: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
) -> Run:
    """Do what `orchestrator launch` does, on this machine, without printing or drawing.

    Args:
        scenario: A TOML file, or settings with nested or dotted keys. None is the default scenario.
        overrides: Settings on top of those, like `--set`.
        out: A new or empty folder for the results. Default: a new one under `runs`.

    Raises:
        InputError: The scenario or the folder cannot be used.
        RunError: The run broke off. The message names the process and the folder with the epochs so far.
    """
    source = scenario if scenario is None or isinstance(scenario, Mapping) else Path(scenario)
    resolved = load_scenario(source, overrides or {}, count_transmitters)
    finished = launch(resolved, None if out is None else Path(out), Deployment(), Watcher())
    check_complete(finished)
    return finished
