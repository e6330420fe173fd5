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

import msgspec
import numpy as np

from orchestrator.control.admission import map_doubt
from orchestrator.control.clocks import Clocks
from orchestrator.control.link_watch import link_name
from orchestrator.planning.plan import Plan
from orchestrator.recording.doubts import (
    doubtful_links,
    off_the_map,
    too_many_rounds,
    unused_settings,
)
from orchestrator.recording.first_summary import first_summary
from orchestrator.recording.interrupts import uninterrupted
from orchestrator.recording.ledger import Ledger
from orchestrator.recording.outages import Outages
from orchestrator.recording.rows import (
    UserRows,
    beams_json,
    handover_rows,
    location_errors,
    node_rows,
    sensed_places,
)
from orchestrator.results.folder import INTERRUPTED, Run
from orchestrator.results.headline import silences
from orchestrator.results.rates import geometric_mean, in_mbps, pfr
from orchestrator.results.summary import measure
from orchestrator.results.tables import TableWriter, as_text
from orchestrator.results.user_tally import UserTally
from orchestrator.watcher import CellNow, LinkNow, RunNow, Watcher
from sduscb.files.atomic import write_text
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.messages import EpochResult, MapFacts, NodeReport, Traffic, process_name
from sduscb.scenario.file import dump_scenario

_REPORT_PATIENCE_S = 1.0  # in real time, for a node's report of an epoch that the server has closed
_REFRESH_S = 2.0
_SHOW_S = 1.0
_MISSES_ALLOWED = 0.01


class Recorder:
    """Room for the summary's last version is set aside on the disk.

    Attributes:
        outages: Whoever notices that a process or link has gone or come back notes it here.
        live_facts: Gives the keys that change as the run goes, for each version of the summary.
    """

    def __init__(
        self,
        folder: Path,
        plan: Plan,
        began: float,
        facts: dict[str, Any],
        watcher: Watcher,
        clocks: Clocks | None = None,
    ) -> None:
        """`began` is the `time.monotonic()` of the launch, and `facts` go into the summary."""
        scenario = self._scenario = plan.scenario
        self.folder, self._began, self._watcher, self._clocks = folder, began, watcher, clocks
        self._world_digest, self._facts = plan.world.digest, first_summary(plan) | facts
        write_text(folder / "scenario.toml", dump_scenario(scenario))
        (folder / ".reserve").write_bytes(bytes(65_536 + 3072 * scenario.cells))
        self._tables, self._ledger, self.outages = (
            TableWriter(folder),
            Ledger(clocks),
            Outages(scenario),
        )
        self._ids = plan.user_ids
        self._users, self._user_rows = UserTally(len(self._ids)), UserRows(self._ids)
        self._neighbours = [plan.neighbours_heard(cell) for cell in range(scenario.cells)]
        self._published = np.zeros(scenario.cells, np.int64)  # how many places each node has sent
        self._cells = {process_name(cell): cell for cell in range(scenario.cells)}
        self._results: deque[tuple[EpochResult, float]] = deque()
        self._reports: defaultdict[int, dict[int, NodeReport]] = defaultdict(dict)
        self._events, self._ended_s = "", 0.0
        self._warnings: dict[str, None] = {}
        self._last: EpochResult | None = None
        self._decision_ms: dict[int, float] = {}
        self.received = self._written = 0
        self._origin = self._refreshed = self._shown = math.inf
        self._torn = self._overloaded = self._used_scheduler = self._used_beamformer = False
        self.live_facts: Callable[[], dict[str, Any]] = dict
        realtime, timing = scenario.clock == "realtime", scenario.timing
        self._report_patience_s = _REPORT_PATIENCE_S if realtime else math.inf
        self._horizon = 50 + (
            math.ceil(1000 * timing.silence_timeout_s / timing.epoch_ms) if realtime else 0
        )
        self._empty = measure(folder)
        for warning in plan.doubts:
            self.warn(warning)
        self._write_summary(self._empty)

    def start(self, origin: float) -> None:
        """Epoch 1 starts at `origin`, on `time.monotonic()`."""
        self._origin, self._refreshed, self._shown = origin, -math.inf, origin
        self._facts["startup_s"] = origin - self._began
        wall = datetime.fromtimestamp(time.time() + origin - time.monotonic()).astimezone()
        self._facts["first_epoch_at"] = wall.isoformat(timespec="milliseconds")

    @property
    def elapsed_s(self) -> float:
        """Since epoch 1 began; negative infinity before that."""
        return time.monotonic() - self._origin

    def leave_out(self, seconds: float) -> None:
        """The run was suspended for this long, which must not count against its pace."""
        self._origin += seconds

    def warn(self, text: str | None) -> None:
        """Tell the user now, and keep it for the summary."""
        if text is not None and text not in self._warnings and len(self._warnings) < 100:
            self._warnings[text] = None
            self._watcher.say(text)

    def add_map(self, cell: int, facts: MapFacts) -> None:
        """Note the map that a node runs on."""
        self._facts["map_sources"][str(cell)] = msgspec.structs.asdict(facts)
        self.warn(map_doubt(cell, facts, self._world_digest))

    def add_result(self, result: EpochResult, ended: float) -> None:
        """The epoch `ended` at that `time.monotonic()`."""
        users = [
            *result.users.tolist(),
            *result.uncovered.tolist(),
            *result.handovers[:, 0].tolist(),
        ]
        cells = self._scenario.cells
        known = _all_below(users, len(self._ids)) and _all_below(result.cells.tolist(), cells)
        if not known or len(result.states) != cells:
            raise DroppedError("malformed", "the result does not fit the scenario")
        if result.epoch != self.received + 1:
            raise DroppedError(
                "wrong_epoch", f"the result of epoch {result.epoch} follows that of {self.received}"
            )
        self._ended_s = max(ended - self._origin, self._ended_s)  # a suspension moves the origin
        self._results.append((result, self._ended_s))
        self.received = (
            result.epoch
        )  # last, so that an interrupt can end the results but leave no gap

    def add_report(self, name: str, report: NodeReport) -> None:
        known = _all_below(report.users.tolist(), len(self._ids))
        if name not in self._cells or report.places.shape != (len(report.users), 2) or not known:
            raise DroppedError("malformed", "the report does not fit the scenario")
        if not 1 <= report.epoch <= self._scenario.epochs:
            raise DroppedError("wrong_epoch", f"there is no epoch {report.epoch}")
        cell = self._cells[name]
        if report.epoch > self._written:
            self._reports[report.epoch][cell] = report
        self._decision_ms[cell] = (
            0.9 * self._decision_ms.get(cell, report.decision_ms) + 0.1 * report.decision_ms
        )
        self._published[cell] += len(report.users)
        self._used_scheduler |= report.used_scheduler
        self._used_beamformer |= report.used_beamformer
        self.add_traffic(name, report.traffic)

    def add_traffic(self, name: str, traffic: Traffic) -> None:
        self._ledger.add(name, traffic)

    def add_event(self, name: str, text: str, fault: bool) -> None:
        row = io.StringIO()
        since = f"{self.elapsed_s:.3f}" if self._origin < math.inf else ""
        csv.writer(row, lineterminator="\n").writerow(
            [self.received, since, name, int(fault), as_text(" ".join(text.split()))]
        )
        self._events += row.getvalue()

    def write_due(self, everything: bool = False) -> None:
        """Write each epoch whose reports are all in, or overdue."""
        with uninterrupted():
            while self._results and not self._torn:
                result, ended_s = self._results[0]
                complete = len(self._reports[result.epoch]) == len(self._cells)
                if not (
                    everything or complete or self.elapsed_s - ended_s > self._report_patience_s
                ):
                    break
                self._results.popleft()
                self._write_epoch(result, self._reports.pop(result.epoch, {}), ended_s)

    def tick(self) -> None:
        """Write what is due. Now and then, show how the run stands and refresh the summary."""
        self.write_due()
        if (
            self._events and not self._torn
        ):  # no epoch may come to carry them, while a lockstep run is stuck
            self._tables.append({"events": self._events})
            self._events = ""
        now = time.monotonic()
        if now - self._shown >= _SHOW_S and self._written:
            self._shown = now
            self._watcher.show(self._standing())
        if now - self._refreshed < _REFRESH_S:
            return
        self._refreshed = now
        self._write_summary(self._empty | {"epochs": self._written}, self._fault_warnings())
        if (
            self._scenario.results.user_epochs_every > 1
        ):  # nothing else could give these if this process were killed
            self._write_users()
        settled = not self._overloaded and self._written >= 100
        if settled and (
            warning := self.outages.overload_warning(self._written, 5 * _MISSES_ALLOWED)
        ):
            self._overloaded = True
            self._watcher.say(warning)

    def finish(self, failure: str | None) -> Run:
        (self.folder / ".reserve").unlink(missing_ok=True)
        try:
            self.write_due(everything=True)
            if not self._torn:
                self._tables.append(
                    {
                        "messages": self._ledger.rows(self._written, self._written),
                        "events": self._events,
                    }
                )
        except OSError as error:
            failure = failure or failure_of(error)
        self._tables.close()
        faults, figures = self._fault_warnings(), measure(self.folder)
        if failure is None and figures["deadline_misses"] == self._written * self._scenario.cells:
            failure = (
                "no cell's beams ever reached the server in time, so there is no rate to speak of"
            )
        if failure is None and not len(self._users.mean_rates()):
            failure = "no user was in any cell during an epoch, so there is no rate to speak of"
        self._facts |= {"complete": failure is None, "failure": failure}
        summary = self._write_summary(figures, faults + self._final_warnings(figures))
        with contextlib.suppress(OSError) if failure else contextlib.nullcontext():
            self._write_users()
        return Run(self.folder, summary)

    def _write_epoch(
        self, result: EpochResult, reports: dict[int, NodeReport], ended_s: float
    ) -> None:
        epoch, sensed = result.epoch, sensed_places(result, reports)
        means = self._users.mean_rates_with(result.users, result.rates)
        total = pfr(means)
        rates = f"{total:.10g},{math.exp(total / len(means)):.10g}" if len(means) else ","
        figures = (
            f"{rates},{result.rates.sum():.10g},{result.server_ms:.3f},{len(result.uncovered)}"
        )
        rows = {
            "user_epochs": self._user_rows(result, sensed)
            if self._scenario.results.keeps(epoch)
            else "",
            "nodes": node_rows(result, reports),
            "messages": self._ledger.rows(epoch, epoch - self._horizon),
            "handovers": handover_rows(result, self._ids),
            "epochs": f"{epoch},{ended_s:.5f},{figures}\n",
        }
        self._torn = True  # until the rows are in: no later epoch may follow a missing one
        self._tables.append(rows)
        self._torn, self._written, self._last = False, epoch, result
        self._users.add(result.users, result.cells, result.rates, result.line_of_sight)
        self._users.add_errors(*location_errors(result, sensed))
        self._users.add_uncovered(result.uncovered)
        for missed, state in zip(self.outages.missed, result.states, strict=True):
            if state != "fresh":
                missed.append(epoch)
        if result.shown is not None:
            write_text(
                self.folder / "beams.json", beams_json(result, self._scenario.radio.array_rows)
            )

    def _write_users(self) -> None:
        write_text(
            self.folder / "users.csv",
            self._users.table(self._ids, self._scenario.radio.bandwidth_mhz),
        )

    def _standing(self) -> RunNow:
        outages, last = self.outages, self._last
        assert last is not None
        cells = [
            CellNow(
                cell,
                geometric_mean(self._users.mean_rates(last.users[last.cells == cell])),
                self._decision_ms.get(cell),
                len(outages.missed[cell]),
                "away" if outages.is_out(process_name(cell)) else state,
            )
            for cell, state in enumerate(last.states)
        ]
        links = [
            LinkNow(
                " → ".join(link),
                tally.latency_ms,
                tally.late,
                tally.lost,
                outages.is_out(link_name(link)),
            )
            for link, tally in sorted(self._ledger.links.items())
        ]
        return RunNow(self._written, self._scenario.epochs, cells, links)

    def _fault_warnings(self) -> list[str]:
        return self.outages.warnings(self.elapsed_s)

    def _final_warnings(self, figures: dict[str, Any]) -> list[str]:
        if not self._written:
            return []
        overload = self.outages.overload_warning(self._written, _MISSES_ALLOWED)
        system_gap_ns = self._clocks.system_gap_ns if self._clocks else 0
        return [
            *filter(None, [overload]),
            *silences(figures),
            *doubtful_links(self._ledger.links, figures["backhaul"]["messages"], system_gap_ns),
            *off_the_map(
                figures["off_map_users"],
                sum(int(self._published[each].sum()) for each in self._neighbours),
            ),
            *unused_settings(self._scenario, self._used_scheduler, self._used_beamformer),
            *too_many_rounds(self._scenario, figures["backhaul"]),
        ]

    def _write_summary(
        self, figures: dict[str, Any], warnings: list[str] | None = None
    ) -> dict[str, Any]:
        facts = self._facts | self.live_facts() | {"warnings": [*self._warnings, *(warnings or [])]}
        figures = self._users.figures(self._written) | figures
        lists = {name: facts.pop(name) for name in ("map_sources", "hosts", "sites", "processes")}
        summary = facts | figures | in_mbps(figures, self._scenario.radio.bandwidth_mhz) | lists
        write_text(self.folder / "summary.json", json.dumps(summary, indent=1) + "\n")
        return summary


def _all_below(numbers: list[int], stop: int) -> bool:
    return not numbers or 0 <= min(numbers) <= max(numbers) < stop


def failure_of(error: BaseException) -> str:
    """What the summary gives as the `failure` of a run that `error` ended."""
    if isinstance(error, OSError):
        return f"cannot write {error.filename}: {error.strerror}"
    return INTERRUPTED if isinstance(error, KeyboardInterrupt) else str(error)
