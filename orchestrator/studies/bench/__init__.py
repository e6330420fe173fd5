"""The benchmarks by name. Each takes whether to be quick and a watcher, and gives a table."""

from collections.abc import Callable

import pandas as pd

from orchestrator.studies.bench import parts, processor_time, surveys, whole_runs
from orchestrator.watcher import Watcher

BENCHMARKS: dict[str, Callable[[bool, Watcher], pd.DataFrame]] = {
    "solvers": parts.solvers,
    "stages": parts.stages,
    "processes": processor_time.processes,
    "pace": whole_runs.pace,
    "deadlines": whole_runs.deadlines,
    "scale": whole_runs.scale,
    "memory": whole_runs.memory,
    "survey": surveys.survey,
}
