"""Write a run's folder as the run goes, so that it is readable whenever the run breaks off."""

import contextlib
import csv
import io
import json
import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.plan import Plan
from orchestrator.plug_ins import plug_ins
from orchestrator.results.doubts import too_many_rounds, unused_settings
from orchestrator.results.folder import INTERRUPTED, UNFINISHED, Run
from orchestrator.results.ledger import Ledger
from orchestrator.results.rates import pfr, rate_figures
from orchestrator.results.rows import beams_json, node_rows, user_rows
from orchestrator.results.summary import measure, write_users
from orchestrator.results.tables import FORMAT_VERSION, TableWriter, as_text
from sduscb import __version__
from sduscb.files.atomic import write_text
from sduscb.geometry import Floats
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.messages import EpochResult, NodeReport, Traffic, process_name
from sduscb.scenario.file import dump_scenario

_REPORT_PATIENCE_S = 1.0  # in real time, for a node's report of an epoch that the server has closed
_REFRESH_S = 2.0
_MISSES_ALLOWED = 0.01


class Recorder:
    """The summary says "incomplete" from the start. Room for its last version is set aside on the disk."""

    def __init__(self, folder: Path, plan: Plan, began: float, facts: dict[str, Any]) -> None:
        """`began` is the `time.monotonic()` of the launch, and `facts` go into the summary."""
        world = self._world = plan.world
        scenario = self._scenario = world.scenario
        self._folder, self._began = folder, began
        self._facts = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "complete": False,
            "failure": UNFINISHED,
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "scheme": scenario.scheme,
            "plug_ins": plug_ins(scenario),
            "message_name": plan.scheme.message_name,
            "cells": scenario.cells,
            "seed": scenario.seed,
            "clock": scenario.clock,
            "epochs_planned": scenario.epochs,
            "epoch_ms": scenario.timing.epoch_ms,
            "first_epoch_at": None,
            "startup_s": None,
            "warnings": list(world.warnings),
            "noise_dbm": 10 * math.log10(world.noise_mw),
            "sites": [vars(site) for site in world.sites],
            "processes": {},
            "maps": {str(cell): str(path) for cell, path in plan.maps.items()},
            **facts,
        }
        write_text(folder / "scenario.toml", dump_scenario(scenario))
        (folder / ".reserve").write_bytes(bytes(65_536 + 2048 * scenario.cells))
        self._tables, self._ledger = TableWriter(folder), Ledger()
        self._cells = {process_name(cell): cell for cell in range(scenario.cells)}
        self._results: deque[tuple[EpochResult, float]] = deque()
        self._reports: defaultdict[int, dict[int, NodeReport]] = defaultdict(dict)
        self._unwritten = {"messages": "", "events": ""}
        self._rate_sums: Floats = np.zeros((scenario.cells, scenario.users.per_cell))
        self._misses, self._faulty = np.zeros(scenario.cells), np.zeros(scenario.cells, dtype=bool)
        self._received = self._written = 0
        self._origin = self._refreshed = math.inf
        self._torn = self._warned = self._used_scheduler = self._used_beamformer = False
        self._processes: Callable[[], dict[str, Any]] = dict
        realtime = scenario.clock == "realtime"
        self._report_patience_s = _REPORT_PATIENCE_S if realtime else math.inf
        self._horizon = 50 + (
            math.ceil(1000 * scenario.timing.silence_timeout_s / scenario.timing.epoch_ms) if realtime else 0
        )
        self._empty = measure(folder, scenario.cells, scenario.users.per_cell)
        self._write_summary(self._empty)

    def start(self, origin: float, processes: Callable[[], dict[str, Any]]) -> None:
        """Epoch 1 starts at `origin`, on `time.monotonic()`."""
        self._origin, self._processes, self._refreshed = origin, processes, -math.inf
        self._facts["startup_s"] = origin - self._began
        wall = datetime.fromtimestamp(time.time() + origin - time.monotonic()).astimezone()
        self._facts["first_epoch_at"] = wall.isoformat(timespec="milliseconds")

    def set_uncertainty(self, name: str, milliseconds: float) -> None:
        self._ledger.uncertainty_ms[name] = milliseconds

    def add_result(self, result: EpochResult, arrived: float) -> None:
        shape = self._rate_sums.shape
        shapes = {result.rates.shape, result.sinr.shape, result.interference.shape}
        if (
            shapes != {shape}
            or result.places.shape != (*shape, 2)
            or not len(result.states) == len(result.users) == shape[0]
        ):
            raise DroppedError("malformed", "the result does not fit the scenario")
        if result.epoch != self._received + 1:
            raise DroppedError("wrong_epoch", f"the result of epoch {result.epoch} follows that of {self._received}")
        self._received = result.epoch
        self._results.append((result, arrived))

    def add_report(self, name: str, report: NodeReport) -> None:
        if name not in self._cells or report.places.shape != (len(report.users), 2):
            raise DroppedError("malformed", "the report does not fit the scenario")
        if not 1 <= report.epoch <= self._scenario.epochs:
            raise DroppedError("wrong_epoch", f"there is no epoch {report.epoch}")
        if report.epoch > self._written:
            self._reports[report.epoch][self._cells[name]] = report
        self._used_scheduler |= report.used_scheduler
        self._used_beamformer |= report.used_beamformer
        self.add_traffic(name, report.traffic)

    def add_traffic(self, name: str, traffic: Traffic) -> None:
        self._unwritten["messages"] += self._ledger.add(name, traffic)

    def add_event(self, name: str, text: str, fault: bool) -> None:
        if fault and name in self._cells:
            self._faulty[self._cells[name]] = True
        row = io.StringIO()
        since = f"{time.monotonic() - self._origin:.3f}" if self._origin < math.inf else ""
        csv.writer(row, lineterminator="\n").writerow(
            [self._received, since, name, int(fault), as_text(" ".join(text.split()))]
        )
        self._unwritten["events"] += row.getvalue()

    def write_due(self, everything: bool = False) -> None:
        """Write each epoch whose reports are all in, or overdue."""
        while self._results and not self._torn:
            result, arrived = self._results[0]
            waited = time.monotonic() - arrived
            if not (
                everything or len(self._reports[result.epoch]) == len(self._cells) or waited > self._report_patience_s
            ):
                break
            self._results.popleft()
            self._write_epoch(result, self._reports.pop(result.epoch, {}), arrived)

    def tick(self) -> str | None:
        """Write what is due, and refresh the summary now and then. Returns a warning, the first time it holds."""
        self.write_due()
        if time.monotonic() - self._refreshed < _REFRESH_S:
            return None
        self._refreshed = time.monotonic()
        self._facts["processes"] = self._processes()
        so_far = rate_figures(self._rate_sums / self._written) if self._written else {}
        self._write_summary(self._empty | so_far | {"epochs": self._written})
        if self._warned or self._written < 100 or not (warning := self._pace_warning(5 * _MISSES_ALLOWED)):
            return None
        self._warned = True
        return warning

    def finish(self, failure: str | None, facts: dict[str, Any]) -> Run:
        (self._folder / ".reserve").unlink(missing_ok=True)
        try:
            self.write_due(everything=True)
            if not self._torn:
                self._unwritten["messages"] += self._ledger.close_up_to(self._written)
                self._tables.append(self._unwritten)
        except OSError as error:
            failure = failure or failure_of(error)
        self._tables.close()
        figures = measure(self._folder, *self._rate_sums.shape)
        warnings = [*self._world.warnings, *filter(None, [self._pace_warning(_MISSES_ALLOWED)])]
        if self._written:
            warnings += unused_settings(self._scenario, self._used_scheduler, self._used_beamformer)
            warnings += too_many_rounds(self._scenario, figures["backhaul"])
        self._facts |= facts | {"complete": failure is None, "failure": failure, "warnings": warnings}
        summary = self._write_summary(figures)
        with contextlib.suppress(OSError) if failure else contextlib.nullcontext():
            write_users(self._folder, self._rate_sums / max(self._written, 1))
        return Run(self._folder, summary)

    def _write_epoch(self, result: EpochResult, reports: dict[int, NodeReport], arrived: float) -> None:
        rate_sums = self._rate_sums + result.rates
        total = pfr(rate_sums / result.epoch)
        figures = (
            f"{total:.10g},{math.exp(total / rate_sums.size):.10g},{result.rates.sum():.10g},{result.server_ms:.3f}"
        )
        self._unwritten["messages"] += self._ledger.close_up_to(result.epoch - self._horizon)
        rows = {
            "user_epochs": user_rows(result, reports),
            "nodes": node_rows(result, reports),
            "epochs": f"{result.epoch},{arrived - self._origin:.5f},{figures}\n",
        }
        self._torn = True  # until the rows are in: no later epoch may follow a missing one
        self._tables.append(self._unwritten | rows)
        self._torn, self._unwritten = False, dict.fromkeys(self._unwritten, "")
        self._rate_sums, self._written = rate_sums, result.epoch
        self._misses += [state != "fresh" for state in result.states]
        if result.shown is not None:
            write_text(self._folder / "beams.json", beams_json(result))

    def _pace_warning(self, allowed: float) -> str | None:
        healthy = self._misses[~self._faulty]
        if healthy.sum() <= allowed * len(healthy) * self._written:
            return None
        return (
            f"The hosts or their links cannot keep up with a {self._scenario.timing.epoch_ms:g} ms epoch: "
            f"running nodes "
            f"missed {healthy.mean() / self._written:.1%} of their deadlines. "
            f"Use fewer cells a host, or a longer timing.epoch_ms."
        )

    def _write_summary(self, figures: dict[str, Any]) -> dict[str, Any]:
        lists = {name: self._facts[name] for name in ("sites", "processes")}
        summary = {name: value for name, value in self._facts.items() if name not in lists} | figures | lists
        write_text(self._folder / "summary.json", json.dumps(summary, indent=1) + "\n")
        return summary


def failure_of(error: BaseException) -> str:
    """What the summary gives as the `failure` of a run that `error` ended."""
    if isinstance(error, OSError):
        return f"cannot write {error.filename}: {error.strerror}"
    return INTERRUPTED if isinstance(error, KeyboardInterrupt) else str(error)
