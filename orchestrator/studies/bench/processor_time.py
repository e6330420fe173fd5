"""The benchmark `processes`: the processor time that each process uses in an epoch.

It is measured from outside, through the operating system, so that any release can be compared.
"""

import contextlib
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from orchestrator.results.folder import open_run
from orchestrator.studies.bench.outside import add_ratios, releases, set_options
from orchestrator.studies.bench.whole_runs import processes_of
from orchestrator.studies.solver_trials import SMALL
from orchestrator.watcher import Watcher
from sduscb.errors import RunError

_TIMEOUT_S = 900
_ROLES = ("nodes", "server", "orchestrator")


def processes(quick: bool, watcher: Watcher, against: Path | None = None) -> pd.DataFrame:
    """Launch 3 and 19 cells in lockstep, and return a row for each size and release.

    Each figure is the median of three launches. A quick benchmark launches 3 small cells once.

    `against` is another release's `orchestrator` command. The two releases then take turns, and the
    table gains columns of ratios to the other release.
    """
    commands = releases(against)
    epochs_by_cells = {3: 300} if quick else {3: 1000, 19: 100}
    launches = [
        (cells, name)
        for cells in epochs_by_cells
        for _ in range(1 if quick else 3)
        for name in commands
    ]
    rows = []
    for cells, name in watcher.track("Launches", launches):
        settings = (SMALL if quick else {}) | {"cells": cells, "epochs": epochs_by_cells[cells]}
        settings |= {"map.grid_m": 2.0} if cells > 3 else {}  # or the maps would take minutes
        rows.append({"cells": cells, "release": name, **time_launch(commands[name], settings)})
    table = pd.DataFrame(rows).groupby(["cells", "release"], sort=False, as_index=False).median()
    if against is not None:
        add_ratios(table, ["cells"], "all_ms", "server_ms", "decision_ms", "rate_bps_hz")
    return table


def time_launch(command: list[str], settings: dict[str, Any]) -> dict[str, float]:
    """Launch one run, and return each role's processor time in ms an epoch, with its rate.

    The times are taken from a tenth of the epochs to near the end, which leaves out the start-up.
    """
    with tempfile.TemporaryDirectory(prefix="sduscb-") as name:
        folder, log = Path(name) / "run", Path(name) / "log"
        arguments = [
            *command,
            "launch",
            "--no-report",
            "--out",
            str(folder),
            *set_options(settings),
        ]
        with (
            log.open("wb") as file,
            psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=file) as child,
        ):
            try:
                samples = _sample(child, folder / "epochs.csv", settings["epochs"])
            finally:
                if child.poll() is None:
                    child.terminate()
        if child.returncode or len(samples) < 2:
            cause = log.read_text(errors="replace")[-500:] or "it ended before it could be measured"
            raise RunError(f"{command[0]} failed, or took over {_TIMEOUT_S} s: {cause}")
        summary = open_run(folder).summary
    (first, before), (last, after) = samples[0], samples[-1]
    spent = {f"{role}_ms": 1000 * (after[role] - before[role]) / (last - first) for role in _ROLES}
    return {
        "a_node_ms": spent["nodes_ms"] / settings["cells"],
        **spent,
        "all_ms": sum(spent.values()),
        "decision_ms": summary["decision_cpu_ms"]["p50"],
        "rate_bps_hz": summary["geo_mean_rate"],
    }


def _sample(child: psutil.Popen, table: Path, epochs: int) -> list[tuple[int, Counter[str]]]:
    """Sample a launch's processor time until it ends or times out.

    `child` is its orchestrator, and `table` its `epochs.csv`, which grows to `epochs` rows.

    Returns:
        For each sample, the epochs written so far and the seconds that each role has used.
    """
    deadline, samples = time.monotonic() + _TIMEOUT_S, list[tuple[int, Counter[str]]]()
    found: dict[str, psutil.Process] = {}
    while child.poll() is None and time.monotonic() < deadline:
        time.sleep(0.03)
        with contextlib.suppress(OSError, psutil.Error):
            written = table.read_bytes().count(b"\n") - 1
            if epochs // 10 <= written < epochs and (not samples or written > samples[-1][0]):
                found = found or processes_of(child)
                used: Any = Counter()  # of seconds, which Counter's types do not allow
                for name, process in found.items():
                    role = "nodes" if name.startswith("node-") else name
                    used[role] += sum(process.cpu_times()[:2])
                samples.append((written, used))
    return samples
