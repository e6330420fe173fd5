"""The benchmarks `speed` and `growth`: what everyday work costs, and ten times as much of it."""

import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from orchestrator.results.folder import open_run
from orchestrator.studies.bench.benchmark import SECTORS
from orchestrator.studies.bench.outside import add_ratios, releases, set_options, time_command
from orchestrator.studies.solver_trials import SMALL
from orchestrator.watcher import Watcher
from sduscb.errors import InputError

Figures = dict[str, float]

_STUDY = "--schemes", "pwmmse,sd-uscb,cwmmse", "--seeds", "0-4"


def speed(quick: bool, watcher: Watcher, against: Path | None = None) -> pd.DataFrame:
    """Time whole runs, a study, a large network's epoch and a step, and return a row for each.

    `against` is another release's `orchestrator` command, which has its Python beside it. The two
    releases then take turns, and the table gains columns of ratios to the other release.
    """
    if against is not None and not against.with_name("python").exists():
        raise InputError(f"{against}: there is no `python` beside it, as in a virtual environment")
    small = SMALL | {"epochs": 10} if quick else {}
    large = small or SECTORS | {"cells": 57, "map.grid_m": 2.0, "epochs": 25}
    # Each work's name, its function and how often that is timed.
    works: list[tuple[str, Callable[[list[str]], Figures], int]] = [
        ("A run, without its report", partial(_launch, small, ["--no-report"]), 5),
        ("A run, with its report", partial(_launch, small, []), 3),
        ("A study of 15 runs", _study, 1),
        ("An epoch of 57 cells, in process", partial(_probe, "epochs", large), 3),
        ("A step of a Simulation", partial(_probe, "steps", small or {"epochs": 300}), 3),
    ]
    if quick:
        works = [(name, work, 1) for name, work, _ in (works[0], *works[3:])]
    commands, rows = releases(against), []
    for command in watcher.track(
        "Compiling, and building maps", [] if quick else [*commands.values()]
    ):
        _launch({"epochs": 1}, ["--no-report"], command)
    turns = [(name, work) for name, work, count in works for _ in range(count)]
    for name, work in watcher.track("Turns", turns):
        rows += [{"work": name, "release": each} | work(commands[each]) for each in commands]
    table = pd.DataFrame(rows).groupby(["work", "release"], sort=False, as_index=False).median()
    if against is not None:
        add_ratios(table, ["work"], "processor_ms", "rate_bps_hz")
    return table


def growth(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Run in process with ten times the users, epochs and files, and return a row for each run."""
    usual = SMALL | {"epochs": 5} if quick else {"epochs": 200, "users.per_cell": 10}
    files = {"preset": "nr", "epochs": 100, "data.file_kb": 500.0}
    # Each run's name, that of the run which it is set against, and its settings.
    cases = [
        ("The paper's radio", None, usual),
        ("Ten times the users", "The paper's radio", usual | {"users.per_cell": 100}),
        ("Ten times the epochs", "The paper's radio", usual | {"epochs": 10 * usual["epochs"]}),
        ("The preset nr", None, files),
        ("Ten times the users, on nr", "The preset nr", files | {"users.per_cell": 100}),
        ("Ten times the files, on nr", "The preset nr", files | {"data.file_kb": 50.0}),
        ("One second of the preset nr-57", None, {"preset": "nr-57", "epochs": 50}),
    ]
    this, rows = releases(None)["this"], dict[str, dict[str, Any]]()
    for name, base, settings in watcher.track("Runs", cases[:2] if quick else cases):
        if not quick:  # the maps are built beforehand, so that their memory does not count
            _probe("run", settings | {"epochs": 1}, this)
        row = rows[name] = {"scenario": name} | _probe("run", settings, this)
        for column in ("processor_ms", "peak_mb") if base else ():
            row[f"{column.split('_')[0]}_ratio"] = row[column] / rows[str(base)][column]
    return pd.DataFrame(rows.values())


def _launch(settings: dict[str, Any], options: list[str], command: list[str]) -> Figures:
    """Time `launch` with real processes, from the command's start to its end."""
    with tempfile.TemporaryDirectory(prefix="sduscb-") as out:
        spent = time_command([*command, "launch", "--out", out, *options, *set_options(settings)])
        rate = open_run(out).summary["geo_mean_rate"] or 0.0
    return _in_ms(spent.processor_s, spent.wall_s) | {"rate_bps_hz": rate}


def _study(command: list[str]) -> Figures:
    """Time a comparison of three schemes over five seeds, with real processes."""
    with tempfile.TemporaryDirectory(prefix="sduscb-") as out:
        spent = time_command([*command, "compare", *_STUDY, "--out", out])
    return _in_ms(spent.processor_s, spent.wall_s)


def _in_ms(processor_s: float, wall_s: float) -> Figures:
    return {"processor_ms": 1000 * processor_s, "wall_ms": 1000 * wall_s}


def _probe(work: str, settings: dict[str, Any], command: list[str]) -> Figures:
    """Run a `work` of `probe.py` in the Python of this `command`, and return its figures."""
    python = sys.executable if len(command) > 1 else str(Path(command[0]).with_name("python"))
    script = str(Path(__file__).with_name("probe.py"))
    spent = time_command([python, "-P", script, work, json.dumps(settings)])
    return dict(json.loads(spent.output.splitlines()[-1]))
