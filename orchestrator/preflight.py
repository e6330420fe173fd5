"""`orchestrator check`: try a run's hosts, links and maps for a few lockstep epochs, and say what they can hold."""

import math
import shutil
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from channel_server.models import open_world
from orchestrator.control.admission import round_up_epoch, server_trips
from orchestrator.control.launch import Deployment, launch
from orchestrator.planning.maps import map_files
from orchestrator.planning.plan import Plan
from orchestrator.planning.plug_ins import declared_scheme
from orchestrator.results.folder import IncompleteRunError, Run, check_unused
from orchestrator.results.headline import show
from orchestrator.results.tables import COLUMNS
from orchestrator.watcher import Watcher
from sduscb.protocol.messages import SERVER
from sduscb.scenario import Scenario

_EPOCHS = 25
_WARM_UP_EPOCHS = 5
_JOIN_S = 20.0
_STAND_IN_PLACES = 400  # in each cell's box, for the coarse maps that stand in for unbuilt ones
_HEADROOM = 1.25  # of the shortest epoch over the work and the waits that were measured

Table = tuple[tuple[str, ...], list[tuple[str, ...]]]  # header, rows


@dataclass
class Findings:
    """`problems` are why the run cannot work."""

    tables: list[Table] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def check(
    scenario: Scenario, deployment: Deployment | None, out: Path | None, watcher: Watcher
) -> Findings:
    """Without a `deployment` the run is in process. Nothing stays on the disk but coarse maps in the cache."""
    if out is not None:
        check_unused(out)
    plan, findings = Plan(open_world(scenario), declared_scheme(scenario)), Findings()
    files = map_files(plan.mapped_world) if plan.scheme.needs_map else {}
    unbuilt = not all(file.is_file() for file in files.values())
    with tempfile.TemporaryDirectory(prefix="sduscb-check-") as folder:
        trial = _run_trial(
            _trial_scenario(plan, unbuilt, deployment is None), deployment, Path(folder), watcher
        )
        summary = trial.summary
        if summary["processes"]:
            findings.tables.append(_hosts(summary))
        if not summary["complete"]:
            findings.problems.append(summary["failure"])
            return findings
        links = _links(trial)
        if links:
            findings.tables.append(
                (("Link", "Round trip [ms]"), [(name, show(ms)) for name, ms in links.items()])
            )
        if files:
            findings.tables.append(_maps(files, {} if unbuilt else summary["map_sources"]))
        _check_disk(plan, trial, out or Path("runs"), findings)
        if deployment is not None:
            _check_epoch(plan, trial, links, findings)
    return findings


def _trial_scenario(plan: Plan, unbuilt_maps: bool, in_process: bool) -> Scenario:
    scenario = plan.scenario
    slow = (scenario.beamforming.beamformer or plan.scheme.beamformer) == "sdr"
    join_s = min(scenario.timing.join_timeout_s, _JOIN_S + scenario.cells)
    changes: dict[str, Any] = {
        "clock": scenario.clock if in_process else "lockstep",
        "epochs": 1 if slow else _EPOCHS,
        "timing": scenario.timing.model_copy(update={"join_timeout_s": join_s}),
        "results": scenario.results.model_copy(update={"user_epochs_every": 1}),
    }
    if unbuilt_maps:  # a look-up takes as long in a coarse map, which is built in no time
        areas = [
            math.prod(high - low)
            for low, high in map(plan.world.bounds, plan.world.cells_with_room)
        ]
        grid_m = max(
            scenario.map.grid_m, min(round(math.sqrt(min(areas) / _STAND_IN_PLACES), 1), 5.0)
        )
        changes["map"] = scenario.map.model_copy(update={"grid_m": grid_m})
    return scenario.model_copy(update=changes)


def _run_trial(
    scenario: Scenario, deployment: Deployment | None, folder: Path, watcher: Watcher
) -> Run:
    if deployment is not None:
        return launch(scenario, folder, deployment, watcher)
    from orchestrator.in_process.run import run_in_process

    try:
        return run_in_process(scenario, folder, {}, watcher)
    except IncompleteRunError as error:
        return error.run


def _hosts(summary: dict[str, Any]) -> Table:
    rows = [
        (
            name,
            each["host"],
            f"{each['version']} ({(each['source'] or '?')[:8]})",
            show(each["clock_uncertainty_ms"], ".3f"),
            show(each["cpu_ms_per_epoch"], ".1f"),
        )
        for name, each in summary["processes"].items()
    ]
    return (
        "Process",
        "Host",
        "Release (source)",
        "Clock uncertainty [ms]",
        "Processor time [ms/epoch]",
    ), [*rows]


def _links(trial: Run) -> dict[str, float]:
    """The shortest round trips. An error in a clock's offset cancels in the sum of the two directions."""
    found = {
        f"{name} ↔ {SERVER}": each["server_round_trip_ms"]
        for name, each in trial.summary["processes"].items()
        if each["server_round_trip_ms"] is not None
    }
    quickest: dict[Any, float] = (
        trial.messages.groupby(["sender", "receiver"])["latency_ms"].min().dropna().to_dict()
    )
    return found | {
        f"{a} ↔ {b}": ms + quickest[b, a]
        for (a, b), ms in quickest.items()
        if a < b and (b, a) in quickest
    }


def _maps(files: dict[int, Path], sources: dict[str, Any]) -> Table:
    rows = []
    for cell, file in files.items():
        facts = sources.get(str(cell), {})
        state = (
            f"{file.stat().st_size / 1e6:.1f} MB"
            if file.is_file()
            else "not built yet; the launch will build it"
        )
        rows.append(
            (str(cell), file.name, state, facts.get("sha256", "")[:12], facts.get("origin") or "")
        )
    return ("Cell", "Map", "State", "SHA-256", "Origin"), [*rows]


def _check_disk(plan: Plan, trial: Run, out: Path, findings: Findings) -> None:
    scenario = plan.scenario
    sizes = {
        name: (trial.folder / f"{name}.csv").stat().st_size / trial.summary["epochs"]
        for name in COLUMNS
    }
    sizes["user_epochs"] /= scenario.results.user_epochs_every
    needed = (
        1.1 * scenario.epochs * (sum(sizes.values()) - sizes["events"]) + 2e6
    )  # rows grow with the epoch's digits
    free = shutil.disk_usage(
        next(each for each in (out.absolute(), *out.absolute().parents) if each.exists())
    ).free
    findings.remarks.append(
        f"The results need about {needed / 1e6:,.0f} MB of disk, and {free / 1e6:,.0f} MB is free."
    )
    if needed > free:
        findings.problems.append(
            "the results will not fit on the disk; results.user_epochs_every thins the largest table"
        )


def _check_epoch(plan: Plan, trial: Run, links: dict[str, float], findings: Findings) -> None:
    summary, timing = trial.summary, plan.scenario.timing
    nodes: pd.DataFrame = trial.nodes
    settled = nodes[nodes["epoch"] > min(_WARM_UP_EPOCHS, summary["epochs"] - 1)]
    to_server = max((ms for name, ms in links.items() if name.endswith(SERVER)), default=0)
    between = max((ms for name, ms in links.items() if not name.endswith(SERVER)), default=0) / 2
    between += summary["backhaul"]["emulated_delay_ms"]["p50"] or 0
    central_ms = summary["processes"].get("central", {}).get("cpu_ms_per_epoch") or 0
    # One epoch's longest chain: the server, a node's decision, the rounds, and any central unit.
    chain = (
        summary["server_ms"]["p50"]
        + settled["decision_cpu_ms"].quantile(0.95)
        + server_trips(plan) * to_server
    )
    chain += summary["backhaul"]["rounds"] * min(between, timing.exchange_window_ms) + central_ms
    work: defaultdict[str, float] = defaultdict(float)
    for each in summary["processes"].values():
        work[each["host"]] += each["cpu_ms_per_epoch"] or 0
    cores = {facts["hostname"]: facts["cores"] for facts in summary["hosts"].values()}
    busiest = max(work, key=lambda host: work[host] / cores.get(host, 1))
    load = work[busiest] / cores.get(busiest, 1)
    shortest = round_up_epoch(max(_HEADROOM * max(chain, load), timing.exchange_window_ms + 1))
    limit = (
        f"the processor time on {busiest}"
        if load > chain
        else "a node's decision and its round trips"
    )
    findings.remarks.append(
        f"The shortest real-time epoch that these hosts and links can hold is about {shortest:g} ms, set by {limit}."
    )
    if plan.scenario.clock == "realtime" and timing.epoch_ms < shortest:
        advice = f"timing.epoch_ms is {timing.epoch_ms:g}, and {shortest:g} would do"
        if timing.epoch_ms < max(chain, load):
            findings.problems.append(f"real time cannot keep up: {advice}")
        else:
            findings.remarks.append(f"Expect some missed deadlines: {advice}.")
    if (
        plan.scenario.clock == "realtime"
        and plan.scheme.central is None
        and between > timing.exchange_window_ms
    ):
        findings.remarks.append(
            f"A message takes up to {between:.3g} ms, so some links will always miss the "
            f"{timing.exchange_window_ms:g} ms of timing.exchange_window_ms."
        )
