"""Benchmarks that launch real runs, one at a time."""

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
from orchestrator.studies.solver_trials import SMALL
from orchestrator.watcher import Watcher
from sduscb.scenario.file import load_scenario

_BUSY = "3 cells, one core kept busy"


def pace(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """The same seed under both clocks."""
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
    """The share of deadlines that real time misses, with more cells, more rounds, or a core less."""
    cases: dict[str, dict[str, Any]] = {
        "3 cells": {},
        "3 cells, sd-uscb-priced": {"scheme": "sd-uscb-priced"},
        "7 cells": {"cells": 7},
        _BUSY: {},
    }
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


def _misses(summary: dict[str, Any]) -> dict[str, float]:
    return {
        "missed_pct": 100 * summary["deadline_misses"] / (summary["epochs"] * summary["cells"]),
        "late_pct": 100 * summary["backhaul"]["late"] / summary["backhaul"]["messages"],
    }


def scale(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """`node_mb` and `heard_b` are those of the node with the most."""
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
    """Each process's resident memory at a tenth of the epochs, at half, and at the last but one."""
    epochs = 100 if quick else 10_000
    marks, sizes = (epochs // 10, epochs // 2, epochs - 1), defaultdict[str, dict[str, float]](dict)

    class Sampler(Watcher):
        def progress(self, task: str, done: int, total: int) -> None:
            watcher.progress(task, done, total)
            for process in (
                (psutil.Process(), *psutil.Process().children())
                if task == "Epochs" and done in marks
                else ()
            ):
                words = process.cmdline()
                name = (
                    f"node-{words[words.index('--cell') + 1]}"
                    if "--cell" in words
                    else "server"
                    if "serve" in words
                    else "orchestrator"
                )
                sizes[name][f"mb_at_epoch_{done}"] = process.memory_info().rss / 1e6

    _run({"epochs": epochs}, quick, Sampler())
    return pd.DataFrame({"process": name, **samples} for name, samples in sizes.items())


def _run(settings: dict[str, Any], quick: bool, watcher: Watcher) -> dict[str, Any]:
    psutil.cpu_times_percent()
    with tempfile.TemporaryDirectory(prefix="sduscb-") as folder:
        run = launch(
            load_scenario(SMALL if quick else {}, settings, count_transmitters),
            Path(folder),
            Deployment(),
            watcher,
        )
        check_complete(run)
        heard = (
            pd.read_csv(run.folder / "messages.csv").groupby("receiver")["wire_bytes"].sum().max()
        )
    stolen = getattr(
        psutil.cpu_times_percent(), "steal", 0.0
    )  # by a hypervisor, since the call above
    cpu_ms = sum(each["cpu_ms_per_epoch"] or 0 for each in run.summary["processes"].values())
    return run.summary | {
        "cpu_ms": cpu_ms,
        "most_heard_b": heard / run.summary["epochs"],
        "stolen_pct": stolen,
    }


def _node_figures(summary: dict[str, Any]) -> dict[str, float]:
    return {
        "stolen_pct": summary["stolen_pct"],
        "epochs_per_s": summary["epochs_per_s"],
        "node_mb": max(
            process["peak_memory_mb"]
            for name, process in summary["processes"].items()
            if name != "server"
        ),
        "decision_ms": summary["decision_ms"]["p50"],
    }
