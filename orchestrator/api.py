"""Runs and comparisons for Python programs and notebooks."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.control.launch import Deployment, launch
from orchestrator.planning.plug_ins import PassedFunctions
from orchestrator.planning.settings import Settings, Source, resolve
from orchestrator.results.folder import Run, check_complete
from orchestrator.studies.batch import Workers
from orchestrator.watcher import Watcher

if TYPE_CHECKING:
    import pandas as pd


def run(
    scenario: Source = None,
    overrides: Settings | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    in_process: bool = False,
) -> Run:
    """Do what `orchestrator launch` does, on this machine, without printing or drawing.

    Args:
        scenario: A TOML file, or settings with nested or dotted keys. None is the default scenario.
        overrides: Settings on top of those, like `--set`.
        out: A new or empty folder for the results. Default: a new one under `runs`.
        in_process: Run lockstep in this process, with the same rates and bytes but no latencies. The scheme,
            scheduler and beamformer may then be plain functions.

    Raises:
        InputError: The scenario or the folder cannot be used.
        RunError: The run broke off. The message names the process and the folder with the epochs so far.
    """
    functions = PassedFunctions(in_process)
    resolved, folder = resolve(scenario, overrides, functions), None if out is None else Path(out)
    if in_process:
        from orchestrator.in_process.run import run_in_process

        return run_in_process(resolved, folder, functions, Watcher())
    finished = launch(resolved, folder, Deployment(), Watcher())
    check_complete(finished)
    return finished


def compare(
    schemes: str | Iterable[str | Callable[..., Any]] = ("pwmmse", "sd-uscb"),
    seeds: Iterable[int] = (0, 1, 2),
    sweep: Mapping[str, Iterable[Any]] | None = None,
    *,
    scenario: Source = None,
    overrides: Settings | None = None,
    out: str | os.PathLike[str] | None = None,
    in_process: bool = False,
    resume: bool = False,
    jobs: int | None = None,
) -> "pd.DataFrame":
    """Do what `orchestrator compare` does: run every scheme, seed and swept value on common random numbers.

    Args:
        schemes: The first is the baseline. With one scheme, the first swept point is.
        seeds: Each variant runs once for each.
        sweep: The values to try for each dotted key. Several keys multiply.
        scenario: A TOML file or settings, as for `run`.
        overrides: Settings on top of those.
        out: The study's folder. Default: one under `studies`, named for the runs.
        in_process: As for `run`. Schemes and swept values may then be plain functions.
        resume: Also keep the finished runs that use plug-ins. Ask for it only if nothing that they read has changed.
        jobs: How many runs of real processes go at a time. Default: by the cores and memory.

    Returns:
        The table of `compare.csv`, with a row a variant. Its `attrs["folder"]` is the study's folder.

    Raises:
        InputError: A setting or the folder cannot be used.
        RunError: A run broke off.
    """
    from orchestrator.studies.compare.comparison import Comparison
    from orchestrator.studies.compare.study import run_comparison

    functions = PassedFunctions(in_process)
    listed = (
        schemes.split(",")
        if isinstance(schemes, str)
        else [schemes]
        if callable(schemes)
        else schemes
    )
    comparison = Comparison.of(
        [functions.name(each) for each in listed],
        seeds,
        {
            key: [values] if isinstance(values, str) else [*map(functions.name, values)]
            for key, values in (sweep or {}).items()
        },
    )
    scenarios = [
        resolve(scenario, {**(overrides or {}), **each}, functions)
        for each in comparison.settings()
    ]
    workers = Workers(jobs, None, in_process, resume, functions)
    return run_comparison(
        comparison, scenarios, None if out is None else Path(out), workers, Watcher()
    )
