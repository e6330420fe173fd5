"""Notice processes and links that fail. Then end the run, go on without them, or start them again."""

import logging

from orchestrator.control.link_watch import DOWN_AFTER_S, LinkWatch, link_name
from orchestrator.control.registry import ABSENT_AFTER_S, Registration, Registry, listing
from orchestrator.control.restarts import Restarts
from orchestrator.hosts.children import Processes
from orchestrator.recording.recorder import Recorder
from orchestrator.watcher import Watcher
from sduscb.errors import RunError
from sduscb.protocol.messages import SERVER, process_name
from sduscb.scenario import Scenario

_LOCKSTEP_ABSENT_S = (
    2.0  # lockstep may have many more processes than cores, whose heartbeats are then uneven
)

_log = logging.getLogger(__name__)


class Supervisor:
    """`groups` are the processes that this run launched; there are none if they are started by hand.

    Times are the conductor's, which counts only the time that it was awake.
    """

    def __init__(
        self,
        scenario: Scenario,
        registry: Registry,
        groups: list[Processes],
        recorder: Recorder,
        watcher: Watcher,
    ) -> None:
        self._scenario, self._registry, self._groups = scenario, registry, groups
        self._recorder, self._watcher, self._realtime = (
            recorder,
            watcher,
            scenario.clock == "realtime",
        )
        self.restarts, self._links = Restarts(groups, scenario.timing), LinkWatch()
        self.started = self.stopping = False

    def event(self, name: str, text: str, *, fault: bool = False, aloud: bool = True) -> None:
        self._recorder.add_event(name, text, fault and self.started)
        _log.info("%s %s", name, text)
        if aloud:
            self._watcher.say(f"{name} {text}")

    def joined(self, process: Registration, now: float) -> None:
        self.restarts.joined(process.name, now)
        text = f"{'rejoined' if self.started else 'joined'} from {process.hello.host}"
        self.event(process.name, text, aloud=self.started or not self._groups)

    def heard(self, process: Registration) -> None:
        """A heartbeat has come."""
        if process.gone:
            return
        if process.absent:
            process.absent = False
            self.event(process.name, "is answering again")
        self._recorder.outages.end(process.name, self._recorder.elapsed_s)

    def lose(self, name: str, how: str, now: float, *, ends_run: bool = False) -> None:
        """A process has ended. A real-time run goes on without a node, and any run waits for one started by hand."""
        process = self._registry.processes.get(name)
        if process is not None:
            if process.gone and not self.restarts.is_starting(name):
                return
            process.gone = True
        if self.stopping:
            return
        fatal = (
            (ends_run or name == SERVER or not self._realtime)
            if self.started
            else bool(self._groups)
        )
        self.event(name, how, fault=True, aloud=not fatal)
        if fatal:
            raise RunError(f"{name} {how}")
        if not self.started:
            return
        self._begin_outage(name, now - process.heard if process else 0)
        if self.restarts.enabled and not self.restarts.plan(name, now):
            self.event(
                name,
                f"is not started again: it has had its {self.restarts.attempts[name]} attempts",
                fault=True,
            )
            nodes = [each for each in self._registry.processes.values() if each.cell is not None]
            if all(each.gone and not self.restarts.is_coming(each.name) for each in nodes):
                raise RunError(f"every node has ended for good; the last, {name}, {how}")

    def look_around(self, now: float) -> None:
        """Raises RunError."""
        if self.stopping or not self.started:
            return
        for process in [each for each in self._registry.processes.values() if not each.gone]:
            self._check_silence(process, now)
        self._check_links(now)
        for name in self.restarts.overdue(now):
            self.lose(
                name,
                f"did not join within {self._scenario.timing.join_timeout_s:g} s of its restart",
                now,
            )
        for name in self.restarts.start_due(now):
            self.event(name, f"is started again (attempt {self.restarts.attempts[name]})")

    def why_stuck(self, now: float) -> str:
        """Why a lockstep epoch does not end."""
        if down := [link_name(link).removeprefix("link ") for link in self._links.down]:
            return f"the link{'s' * (len(down) > 1)} {listing(down)} {'are' if len(down) > 1 else 'is'} down"
        return self._registry.why_stuck(now)

    def _check_silence(self, process: Registration, now: float) -> None:
        silent_s, limit_s = now - process.heard, self._scenario.timing.silence_timeout_s
        if silent_s > limit_s and (
            process.name == SERVER or not self._realtime or self.restarts.enabled
        ):
            self.lose(
                process.name,
                f"has not answered for {limit_s:g} s: it is frozen, dead or cut off",
                now,
            )
        elif (
            silent_s > (ABSENT_AFTER_S if self._realtime else _LOCKSTEP_ABSENT_S)
            and not process.absent
        ):
            process.absent = True
            self.event(process.name, "stopped answering", fault=True)
            self._begin_outage(process.name, silent_s)

    def _check_links(self, now: float) -> None:
        statuses = {
            name: process.status
            for name, process in self._registry.processes.items()
            if process.status and not process.gone and now - process.heard < ABSENT_AFTER_S
        }
        recorder = self._recorder
        for link, is_down in self._links.update(statuses, now):
            self.event(link_name(link), "is down" if is_down else "is back", fault=is_down)
            if is_down:
                self._begin_outage(link_name(link), DOWN_AFTER_S, link[0] if SERVER in link else "")
            else:
                recorder.outages.end(link_name(link), recorder.elapsed_s)

    def _begin_outage(self, subject: str, ago_s: float, victim: str | None = None) -> None:
        """`victim` is the process whose deadlines it costs, if that is not the `subject` itself."""
        recorder, victim = self._recorder, subject if victim is None else victim
        cells = [
            cell for cell in range(self._scenario.cells) if victim in (SERVER, process_name(cell))
        ]
        back_epochs = round(1000 * ago_s / self._scenario.timing.epoch_ms) if self._realtime else 0
        recorder.outages.begin(
            subject, recorder.elapsed_s - ago_s, max(recorder.received + 1 - back_epochs, 1), cells
        )
