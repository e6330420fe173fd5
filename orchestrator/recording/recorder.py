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

from orchestrator.control.admission import map_warning
from orchestrator.control.clocks import Clocks
from orchestrator.planning.plan import Plan
from orchestrator.recording.first_summary import first_summary
from orchestrator.recording.interrupts import uninterrupted
from orchestrator.recording.ledger import MessageLedger
from orchestrator.recording.live_view import LiveView
from orchestrator.recording.outages import Outages
from orchestrator.recording.rows import (
    UserRows,
    beams_json,
    handover_rows,
    location_errors,
    node_rows,
    sensed_places,
)
from orchestrator.recording.run_warnings import SchemeUsage, link_warnings, too_many_rounds
from orchestrator.results.folder import INTERRUPTED, Run
from orchestrator.results.headline import silences
from orchestrator.results.rates import in_mbps, pfr
from orchestrator.results.summary import measure
from orchestrator.results.tables import TableWriter, as_text
from orchestrator.results.user_tally import UserTally
from orchestrator.watcher import Watcher
from sduscb.files.atomic import write_text
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.messages import EpochResult, MapFacts, NodeReport, Traffic, process_name
from sduscb.scenario.file import dump_scenario

_REPORT_PATIENCE_S = 1.0  # in real time, for a node's report of an epoch that the server has closed
_REFRESH_S = 2.0  # between versions of summary.json
_SHOW_S = 1.0  # between snapshots for the live view
_MISSES_ALLOWED = 0.01  # the share of deadlines that may be missed without a warning


class Recorder:
    """Writes one run's tables and summary, from the server's results and the nodes' reports.

    Call `start` at epoch 1, the `add_` methods as things come in, `tick` often, and `finish` at the
    end. An epoch is written once its result and all its reports are in, or in real time once the
    reports are overdue.

    Args:
        folder: The run's folder, which has been claimed.
        plan: The run's plan.
        began: The `time.monotonic()` from which start-up is timed.
        facts: More keys for the summary.
        watcher: Gets the warnings and the live view.
        clocks: The bounds on the clocks' offsets; None in process, where no latency is measured.

    Attributes:
        folder: The run's folder.
        received: The last epoch whose result has come.
        outages: Whoever notices that a process or link has gone or come back notes it here.
        live_facts: A function that gives the summary's keys that change as the run goes.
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
        scenario = self._scenario = plan.scenario
        self.folder, self._began, self._watcher, self._clocks = folder, began, watcher, clocks
        self._world_digest, self._facts = plan.world.digest, first_summary(plan) | facts
        write_text(folder / "scenario.toml", dump_scenario(scenario))
        # `finish` frees this room, so that the last summary can be written even on a full disk.
        (folder / ".reserve").write_bytes(bytes(65_536 + 3072 * scenario.cells))
        self._tables = TableWriter(folder)
        self._ledger = MessageLedger(clocks)
        self.outages = Outages(scenario)
        self._ids = plan.user_ids
        self._users, self._user_rows = UserTally(len(self._ids)), UserRows(self._ids)
        self._usage = SchemeUsage(plan)
        self._view = LiveView(scenario.epochs, self._users, self._ledger, self.outages)
        self._cells = {process_name(cell): cell for cell in range(scenario.cells)}
        # Not written yet: results with the times at which they ended, and reports by epoch.
        self._results: deque[tuple[EpochResult, float]] = deque()
        self._reports: defaultdict[int, dict[int, NodeReport]] = defaultdict(dict)
        self._events, self._ended_s = "", 0.0
        self._warnings: dict[str, None] = {}
        self._last: EpochResult | None = None  # of the last epoch written
        self.received = self._written = 0
        self._origin = self._refreshed = self._shown = math.inf
        self._append_unfinished = self._overloaded = False
        self.live_facts: Callable[[], dict[str, Any]] = dict
        realtime, timing = scenario.clock == "realtime", scenario.timing
        self._report_patience_s = _REPORT_PATIENCE_S if realtime else math.inf
        # A message that its receiver has not reported after this many epochs is lost.
        self._lost_after = 50
        if realtime:
            self._lost_after += math.ceil(1000 * timing.silence_timeout_s / timing.epoch_ms)
        self._empty_figures = measure(folder)
        for warning in plan.warnings:
            self.warn(warning)
        self._write_summary(self._empty_figures)

    def start(self, origin: float) -> None:
        """Note that epoch 1 starts when `time.monotonic()` is `origin`."""
        self._origin, self._refreshed, self._shown = origin, -math.inf, origin
        self._facts["startup_s"] = origin - self._began
        wall = datetime.fromtimestamp(time.time() + origin - time.monotonic()).astimezone()
        self._facts["first_epoch_at"] = wall.isoformat(timespec="milliseconds")

    @property
    def elapsed_s(self) -> float:
        """The seconds since epoch 1 began; negative infinity until `start` is called."""
        return time.monotonic() - self._origin

    def discount_suspension(self, seconds: float) -> None:
        """Leave the `seconds` for which the run was suspended out of its times and its pace."""
        self._origin += seconds

    def warn(self, text: str | None) -> None:
        """Tell the user of a new warning at once, and keep it for the summary. None is ignored."""
        if text is not None and text not in self._warnings and len(self._warnings) < 100:
            self._warnings[text] = None
            self._watcher.say(text)

    def add_map(self, cell: int, facts: MapFacts) -> None:
        """Record the map that a cell's node has loaded, and warn if it may be of another world."""
        self._facts["map_sources"][str(cell)] = msgspec.structs.asdict(facts)
        self.warn(map_warning(cell, facts, self._world_digest))

    def add_result(self, result: EpochResult, ended: float) -> None:
        """Queue the server's result of an epoch that ended when `time.monotonic()` was `ended`.

        Raises:
            DroppedError: It does not fit the scenario, or is not of the next epoch.
        """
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
        # This comes last, so that an interrupt can end the results but leave no gap in them.
        self.received = result.epoch

    def add_report(self, name: str, report: NodeReport) -> None:
        """Keep the report of the node `name` until its epoch is written.

        Raises:
            DroppedError: It does not fit the scenario.
        """
        known = _all_below(report.users.tolist(), len(self._ids))
        if name not in self._cells or report.places.shape != (len(report.users), 2) or not known:
            raise DroppedError("malformed", "the report does not fit the scenario")
        if not 1 <= report.epoch <= self._scenario.epochs:
            raise DroppedError("wrong_epoch", f"there is no epoch {report.epoch}")
        cell = self._cells[name]
        if report.epoch > self._written:
            self._reports[report.epoch][cell] = report
        self._view.add_decision(cell, report.decision_ms)
        self._usage.add(cell, report)
        self.add_traffic(name, report.traffic)

    def add_traffic(self, name: str, traffic: Traffic) -> None:
        """Record the backhaul messages that the process `name` has sent and received."""
        self._ledger.add(name, traffic)

    def add_event(self, name: str, text: str, fault: bool) -> None:
        """Queue a row of `events.csv`, which says that `text` happened to a process or link."""
        row = io.StringIO()
        since = f"{self.elapsed_s:.3f}" if self._origin < math.inf else ""
        csv.writer(row, lineterminator="\n").writerow(
            [self.received, since, name, int(fault), as_text(" ".join(text.split()))]
        )
        self._events += row.getvalue()

    def add_log(self, name: str, lines: list[str]) -> None:
        """Append to the log of the process `name`, which was started by hand."""
        log = self.folder / "logs" / f"{name}.log"
        # A full disk is reported when the tables are written.
        with contextlib.suppress(OSError), log.open("a", errors="replace") as file:
            file.writelines(f"{line}\n" for line in lines)

    def _write_due(self, everything: bool = False) -> None:
        """Write the epochs whose reports are all in or overdue; with `everything`, all epochs."""
        with uninterrupted():
            while self._results and not self._append_unfinished:
                result, ended_s = self._results[0]
                complete = len(self._reports[result.epoch]) == len(self._cells)
                overdue = self.elapsed_s - ended_s > self._report_patience_s
                if not (everything or complete or overdue):
                    break
                self._results.popleft()
                self._write_epoch(result, self._reports.pop(result.epoch, {}), ended_s)

    def tick(self) -> None:
        """Write the epochs that are due, and at intervals update the live view and the summary."""
        self._write_due()
        # Events do not wait for an epoch, since none comes while a lockstep run is stuck.
        if self._events and not self._append_unfinished:
            self._tables.append({"events": self._events})
            self._events = ""
        now = time.monotonic()
        if now - self._shown >= _SHOW_S and self._last is not None:
            self._shown = now
            self._watcher.show(self._view.snapshot(self._last))
        if now - self._refreshed < _REFRESH_S:
            return
        self._refreshed = now
        self._write_summary(self._empty_figures | {"epochs": self._written}, self._fault_warnings())
        if self._scenario.results.user_epochs_every > 1:
            # If this process were killed, the thinned table could not give the users' figures.
            self._write_users()
        settled = not self._overloaded and self._written >= 100
        if settled and (
            warning := self.outages.overload_warning(self._written, 5 * _MISSES_ALLOWED)
        ):
            self._overloaded = True
            self._watcher.say(warning)

    def finish(self, failure: str | None) -> Run:
        """Write all that remains and the final summary, and return the run.

        `failure` says why the run broke off, if it did. A run also counts as failed if no beam was
        ever in time, or no user was ever in a cell.
        """
        (self.folder / ".reserve").unlink(missing_ok=True)
        try:
            self._write_due(everything=True)
            if not self._append_unfinished:
                messages = self._ledger.rows(self._written, self._written)
                self._tables.append({"messages": messages, "events": self._events})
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
        """Append one epoch's rows to the tables, and then count it in the users' figures."""
        epoch, sensed = result.epoch, sensed_places(result, reports)
        means = self._users.mean_rates_with(result.users, result.rates)
        total = pfr(means)
        rates = f"{total:.10g},{math.exp(total / len(means)):.10g}" if len(means) else ","
        figures = (
            f"{rates},{result.rates.sum():.10g},{result.server_ms:.3f},{len(result.uncovered)}"
        )
        kept = self._scenario.results.keeps(epoch)
        rows = {
            "user_epochs": self._user_rows(result, sensed) if kept else "",
            "nodes": node_rows(result, reports),
            "messages": self._ledger.rows(epoch, epoch - self._lost_after),
            "handovers": handover_rows(result, self._ids),
            "epochs": f"{epoch},{ended_s:.5f},{figures}\n",
        }
        self._append_unfinished = (
            True  # until the rows are in: no later epoch may follow a missing one
        )
        self._tables.append(rows)
        self._append_unfinished, self._written, self._last = False, epoch, result
        self._users.add(result.users, result.cells, result.rates, result.line_of_sight)
        self._users.add_errors(*location_errors(result, sensed))
        self._users.add_uncovered(result.uncovered)
        for missed, state in zip(self.outages.missed, result.states, strict=True):
            if state != "fresh":
                missed.append(epoch)
        if result.shown is not None:
            beams = beams_json(result, self._scenario.radio.array_rows)
            write_text(self.folder / "beams.json", beams)

    def _write_users(self) -> None:
        table = self._users.table(self._ids, self._scenario.radio.bandwidth_mhz)
        write_text(self.folder / "users.csv", table)

    def _fault_warnings(self) -> list[str]:
        return self.outages.warnings(self.elapsed_s)

    def _final_warnings(self, figures: dict[str, Any]) -> list[str]:
        """Return the warnings that only the `figures` of the whole run can give."""
        if not self._written:
            return []
        overload = self.outages.overload_warning(self._written, _MISSES_ALLOWED)
        system_gap_ns = self._clocks.system_gap_ns if self._clocks else 0
        return [
            *filter(None, [overload]),
            *silences(figures),
            *link_warnings(self._ledger.links, figures["backhaul"]["messages"], system_gap_ns),
            *self._usage.warnings(figures["off_map_users"]),
            *too_many_rounds(self._scenario, figures["backhaul"]),
        ]

    def _write_summary(
        self, figures: dict[str, Any], warnings: list[str] | None = None
    ) -> dict[str, Any]:
        """Replace `summary.json` with a version that has these figures and further warnings."""
        facts = self._facts | self.live_facts() | {"warnings": [*self._warnings, *(warnings or [])]}
        figures = self._users.figures(self._written) | figures
        lists = {name: facts.pop(name) for name in ("map_sources", "hosts", "sites", "processes")}
        summary = facts | figures | in_mbps(figures, self._scenario.radio.bandwidth_mhz) | lists
        write_text(self.folder / "summary.json", json.dumps(summary, indent=1) + "\n")
        return summary


def _all_below(numbers: list[int], stop: int) -> bool:
    """Return whether all `numbers` are in `range(stop)`."""
    return not numbers or 0 <= min(numbers) <= max(numbers) < stop


def failure_of(error: BaseException) -> str:
    """Return the summary's `failure` for a run that `error` ended."""
    if isinstance(error, OSError):
        return f"cannot write {error.filename}: {error.strerror}"
    return INTERRUPTED if isinstance(error, KeyboardInterrupt) else str(error)
