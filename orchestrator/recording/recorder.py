"""Write a run's folder as the run goes, so that it is readable whenever the run breaks off."""

import contextlib
import math
import time
from pathlib import Path

from orchestrator.planning.plan import Plan
from orchestrator.recording.clock_offsets import Clocks
from orchestrator.recording.ground import ground_json
from orchestrator.recording.inbox import Inbox, Stopwatch
from orchestrator.recording.interrupts import uninterrupted
from orchestrator.recording.ledger import MessageLedger
from orchestrator.recording.live_view import LiveView
from orchestrator.recording.outages import MISSES_ALLOWED, Outages
from orchestrator.recording.rows import RunTables
from orchestrator.recording.run_warnings import (
    SchemeUsage,
    link_warnings,
    mostly_late,
    too_many_rounds,
)
from orchestrator.recording.summary_file import SummaryFile
from orchestrator.results.figures import measure
from orchestrator.results.folder import INTERRUPTED, Run
from orchestrator.results.headline import silences, users_left_out
from orchestrator.results.service import service_warnings
from orchestrator.watcher import Watcher
from sduscb.files.atomic import write_text
from sduscb.protocol.messages import EpochResult, NodeReport
from sduscb.scenario.file import dump_scenario

_REFRESH_S = 2.0  # between versions of summary.json


class Recorder:
    """Passes one run's results and reports through the parts that record them.

    Call `start` at epoch 1, the `add_` methods as things come in, `tick` often, and `finish` at the
    end.

    Args:
        folder: The run's folder, which has been claimed.
        plan: The run's plan.
        began: The `time.monotonic()` from which start-up is timed.
        watcher: Gets the warnings and the live view.
        join: The orchestrator's address; None in process.
        clocks: The bounds on the clocks' offsets; None in process, where no latency is measured.

    Attributes:
        stopwatch: Times the run.
        inbox: Holds the epochs until they are whole.
        ledger: Takes the backhaul's traffic.
        outages: Whoever notices that a process or link has gone or come back notes it here.
        summary: Takes the run's facts and warnings.
    """

    def __init__(
        self,
        folder: Path,
        plan: Plan,
        began: float,
        watcher: Watcher,
        join: str | None = None,
        clocks: Clocks | None = None,
    ) -> None:
        scenario = plan.scenario
        self._folder, self._scenario, self._plan = folder, scenario, plan
        write_text(folder / "scenario.toml", dump_scenario(scenario))
        write_text(folder / "ground.json", ground_json(plan.world))
        # `finish` frees this room, so that the last summary can be written even on a full disk.
        (folder / ".reserve").write_bytes(bytes(65_536 + 3072 * scenario.cells))
        self.stopwatch, self.inbox = Stopwatch(), Inbox(scenario, len(plan.user_ids))
        self.ledger, self.outages = MessageLedger(scenario, clocks), Outages(scenario)
        self.summary = SummaryFile(folder, plan, began, join, watcher)
        self._tables = RunTables(folder, scenario, plan.user_ids, self.ledger, plan.world.torus)
        self._view = LiveView(scenario.epochs, self._tables, self.ledger, self.outages, watcher)
        self._usage, self._no_figures = SchemeUsage(plan), measure(folder)
        self._refreshed = math.inf  # until the start
        self._refresh()

    def start(self, origin: float) -> None:
        """Note that epoch 1 starts when `time.monotonic()` is `origin`."""
        self.stopwatch.origin, self._refreshed = origin, -math.inf
        self.summary.start(origin)

    def add_result(self, result: EpochResult, ended: float) -> None:
        """Take the server's result of an epoch that ended when `time.monotonic()` was `ended`."""
        self.inbox.add_result(result, self.stopwatch.lap(ended))

    def add_report(self, name: str, report: NodeReport) -> None:
        """Take a report from the node `name`."""
        cell = self.inbox.add_report(name, report)
        self._view.add_decision(cell, report.decision_ms)
        self._usage.add(cell, report)
        self.ledger.add(name, report.traffic)

    def add_event(self, name: str, text: str, fault: bool) -> None:
        """Note for `events.csv` that `text` happened to the process or link `name`."""
        time_s = self.stopwatch.elapsed_s if self.stopwatch.origin < math.inf else None
        row = {"process": name, "fault": fault, "event": " ".join(text.split())}
        self._tables.events.append({"epoch": self.inbox.received, "time_s": time_s, **row})

    def add_log(self, name: str, lines: list[str]) -> None:
        """Append to the log of the process `name`, which was started by hand."""
        log = self._folder / "logs" / f"{name}.log"
        # A full disk is reported when the tables are written.
        with contextlib.suppress(OSError), log.open("a", errors="replace") as file:
            file.writelines(f"{line}\n" for line in lines)

    def tick(self) -> None:
        """Write the epochs that are due, and at intervals update the live view and the summary."""
        self._write_due(self.stopwatch.elapsed_s)
        self._view.show(self.stopwatch.elapsed_s)
        if time.monotonic() - self._refreshed >= _REFRESH_S:
            self._refreshed = time.monotonic()
            self._refresh()
            if self._scenario.results.user_epochs_every > 1:
                # If this process were killed, the thinned table could not give the users' figures.
                self._tables.write_users()

    @uninterrupted()
    def finish(self, failure: str | None) -> Run:
        """Write all that remains and the final summary, and return the run.

        `failure` says why the run broke off, if it did. A run also counts as failed if no beam was
        ever in time, or no user was ever in a cell.
        """
        (self._folder / ".reserve").unlink(missing_ok=True)
        try:
            with contextlib.closing(self._tables):
                self._write_due(None)
        except OSError as error:
            failure = failure or failure_of(error)
        epochs, network, users = self._tables.epochs, measure(self._folder), self._tables.figures()
        if failure is None and network["deadline_misses"] == epochs * self._scenario.cells:
            failure = (
                "no cell's beams ever reached the server in time, so there is no rate to speak of"
            )
        if failure is None and not users["users"]:
            failure = "no user was in any cell during an epoch, so there is no rate to speak of"
        self.summary.facts.update({"complete": failure is None, "failure": failure})
        warnings = self.outages.warnings(self.stopwatch.elapsed_s)
        if epochs:
            warnings += [
                *filter(None, [self.outages.overload_warning(epochs, MISSES_ALLOWED)]),
                *users_left_out(users, network),
                *service_warnings(network),
                *silences(network),
                *link_warnings(self.ledger, network["backhaul"]["messages"]),
                *self._usage.warnings(network["off_map_users"]),
                *mostly_late(self._plan, network["backhaul"]),
                *too_many_rounds(self._scenario, network["backhaul"]),
            ]
        summary = self.summary.write(users, network, warnings)
        with contextlib.suppress(OSError) if failure else contextlib.nullcontext():
            self._tables.write_users()
        return Run(self._folder, summary)

    def _write_due(self, now_s: float | None) -> None:
        """Write the events, and the epochs that are due at `now_s`; with None, all epochs."""
        with uninterrupted():
            if (due := list(self.inbox.due(now_s))) and self._tables.write_epochs(due):
                for result, _, _ in due:
                    self.outages.add_states(result.epoch, result.states)
            # Events do not wait for an epoch, since none comes while a lockstep run is stuck.
            self._tables.write_events()

    def _refresh(self) -> None:
        """Write a summary with the users' figures so far. The others would take too long."""
        self._no_figures["epochs"] = self._tables.epochs
        warnings = self.outages.warnings(self.stopwatch.elapsed_s)
        self.summary.write(self._tables.figures(), self._no_figures, warnings)


def failure_of(error: BaseException) -> str:
    """Return the summary's `failure` for a run that `error` ended."""
    if isinstance(error, OSError):
        return f"cannot write {error.filename}: {error.strerror}"
    return INTERRUPTED if isinstance(error, KeyboardInterrupt) else str(error)
