"""The benchmarks `pace`, `deadlines`, `scale` and `memory`, which launch runs one at a time."""

import tempfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from channel_server.models import count_transmitters
from orchestrator.control.launch import Deployment, launch
from orchestrator.hosts.children import Children
from orchestrator.results.folder import check_complete
from orchestrator.results.summary import Summary
from orchestrator.studies.solver_trials import SMALL
from orchestrator.watcher import Watcher
from sduscb.scenario.file import load_scenario

_BUSY = "3 cells, one core kept busy"
_LEAD = {"scheduling.lead_epochs": 1}


class _Benched(Summary):
    """A run's summary, with three figures that only the benchmarks take."""

    cpu_ms: float  # the processor time an epoch of the nodes and the server together
    most_heard_b: float  # the backhaul bytes an epoch of the node that receives the most
    stolen_pct: float  # the share of the processors' time that a hypervisor took meanwhile


def pace(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Run one seed in lockstep and in real time, and return a row of timings for each clock."""
    rows = []
    for clock in ("lockstep", "realtime"):
        summary = _run({"clock": clock, "epochs": 50 if quick else 1500}, quick, watcher)
        rows.append(
            {
                "clock": clock,
                **_node_figures(summary),
                "decision_p99_ms": summary["decision_ms"]["p99"],
                **_misses(summary),
                "latency_ms": summary["backhaul"]["latency_ms"]["p50"],
                "latency_p99_ms": summary["backhaul"]["latency_ms"]["p99"],
                "rate_bps_hz": summary["geo_mean_rate"],
            }
        )
    return pd.DataFrame(rows)


def deadlines(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Run in real time under several loads, and return the shares of misses and late messages.

    The loads are the default scenario, a priced round, one core kept busy, more cells, and the
    real radio. Under a lead, a message has a whole epoch to arrive.
    """
    cases: dict[str, dict[str, Any]] = {
        "3 cells": {},
        "3 cells, sd-uscb-priced": {"scheme": "sd-uscb-priced"},
        _BUSY: {},
        "7 cells": {"cells": 7},
    }
    if not quick:
        cases["12 cells, with a lead"] = _LEAD | {"cells": 12, "map.grid_m": 2.0}
        cases["The preset nr, with a lead"] = _LEAD | {"preset": "nr"}
    rows = []
    for name, settings in cases.items():
        with tempfile.TemporaryDirectory(prefix="sduscb-") as logs, ExitStack() as stack:
            if name == _BUSY:
                stack.callback((children := Children(Path(logs))).close, 0)
                children.start("busy", ["orchestrator.studies.bench.busy_core"])
            summary = _run(
                settings | {"clock": "realtime", "epochs": 10 if quick else 1500}, quick, watcher
            )
        rows.append({"scenario": name, "stolen_pct": summary["stolen_pct"], **_misses(summary)})
    return pd.DataFrame(rows)


def _misses(summary: _Benched) -> dict[str, float]:
    """Return the percentages of node-epochs that missed their deadline, and of late messages."""
    return {
        "missed_pct": 100 * summary["deadline_misses"] / (summary["epochs"] * summary["cells"]),
        "late_pct": 100 * summary["backhaul"]["late"] / summary["backhaul"]["messages"],
    }


def scale(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Run ever more cells, users and antennas in lockstep, and return a row for each scenario.

    `node_mb` (peak memory) and `heard_b` (backhaul bytes received in an epoch) are those of the
    node with the most.
    """
    sizes: dict[str, dict[str, Any]] = {
        f"{cells} cells": {"cells": cells} for cells in ((2, 3) if quick else (3, 7))
    }
    if not quick:
        coarse = {"map.grid_m": 2.0}  # or the maps would take many minutes
        sizes |= {f"{cells} cells": coarse | {"cells": cells} for cells in (19, 37)}
        sectors = coarse | {"layout.sectors": 3}
        sizes |= {f"{cells} cells in sectors": sectors | {"cells": cells} for cells in (21, 57)}
        sizes["400 users a cell"] = {"users.per_cell": 400}
        sizes |= {f"{count} antennas": {"radio.tx_antennas": count} for count in (64, 128)}
    rows = []
    for name, settings in sizes.items():
        summary = _run(settings, quick, watcher)
        rows.append(
            {
                "scenario": name,
                **_node_figures(summary),
                "decision_cpu_ms": summary["decision_cpu_ms"]["p50"],
                "cpu_ms_a_cell": summary["cpu_ms"] / summary["cells"],
                "heard_b": summary["most_heard_b"],
                "server_ms": summary["server_ms"]["p50"],
                "server_mb": summary["processes"]["server"]["peak_memory_mb"],
                "rate_bps_hz": summary["geo_mean_rate"],
            }
        )
    return pd.DataFrame(rows)


def memory(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Make one long run, and return each process's resident memory in MB at three epochs.

    They are at a tenth of the run, at half, and at the last epoch but one.
    """
    epochs = 100 if quick else 10_000
    marks = epochs // 10, epochs // 2, epochs - 1
    sizes = defaultdict[str, dict[str, float]](dict)

    class Sampler(Watcher):
        def progress(self, task: str, done: int, total: int) -> None:
            watcher.progress(task, done, total)
            if task == "Epochs" and done in marks:
                for name, process in processes_of(psutil.Process()).items():
                    sizes[name][f"mb_at_epoch_{done}"] = process.memory_info().rss / 1e6

    _run({"epochs": epochs}, quick, Sampler())
    return pd.DataFrame({"process": name, **samples} for name, samples in sizes.items())


def processes_of(orchestrator: psutil.Process) -> dict[str, psutil.Process]:
    """Return a launch's orchestrator, server and nodes, by name. Any other process is left out."""
    found = {"orchestrator": orchestrator}
    for child in orchestrator.children(recursive=True):
        words = " ".join(child.cmdline()).split()  # a forked process's title is one string
        if "--cell" in words:
            found[f"node-{words[words.index('--cell') + 1]}"] = child
        elif "serve" in words:
            found["server"] = child
    return found


def _run(settings: dict[str, Any], quick: bool, watcher: Watcher) -> _Benched:
    """Launch one run in a temporary folder, and return its summary."""
    psutil.cpu_times_percent()  # the next call gives the shares since this one
    scenario = load_scenario(SMALL if quick else {}, settings, count_transmitters)
    with tempfile.TemporaryDirectory(prefix="sduscb-") as folder:
        run = launch(scenario, Path(folder), Deployment(), watcher)
        check_complete(run)
        heard = run.messages.groupby("receiver")["wire_bytes"].sum().max()
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)
    cpu_ms = sum(each["cpu_ms_per_epoch"] or 0 for each in run.summary["processes"].values())
    return {
        **run.summary,
        "cpu_ms": cpu_ms,
        "most_heard_b": heard / run.summary["epochs"],
        "stolen_pct": stolen,
    }


def _node_figures(summary: _Benched) -> dict[str, float | None]:
    """Return the columns that `pace` and `scale` share, from a summary that `_run` gave."""
    return {
        "stolen_pct": summary["stolen_pct"],
        "epochs_per_s": summary["epochs_per_s"],
        "node_mb": max(
            process["peak_memory_mb"] or 0
            for name, process in summary["processes"].items()
            if name != "server"
        ),
        "decision_ms": summary["decision_ms"]["p50"],
    }
