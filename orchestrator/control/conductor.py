"""The orchestrator's message loop: register the processes, start the epochs, and take reports."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial

from orchestrator.control.admission import check_round_trips
from orchestrator.control.registry import ABSENT_AFTER_S, RefusedError, Registration, Registry
from orchestrator.control.supervisor import Supervisor
from orchestrator.control.suspensions import SuspensionWatch
from orchestrator.control.timekeeper import Timekeeper
from orchestrator.hosts.children import Processes
from orchestrator.planning.plan import Plan
from orchestrator.recording.recorder import Recorder
from orchestrator.recording.run_warnings import release_warning
from orchestrator.results.summary import Facts, Process
from orchestrator.rounds import RoundCheck
from orchestrator.watcher import Watcher
from sduscb.errors import RunError
from sduscb.network.sockets import (
    HANDSHAKE_FAILED,
    Socket,
    readable,
    receive_event,
    receive_routed,
    send_or_drop,
)
from sduscb.process.cores import old_objects_frozen
from sduscb.process.epoch_clock import CLOCKS
from sduscb.protocol.codec import DroppedError, Reason
from sduscb.protocol.messages import (
    SERVER,
    Batch,
    EpochResult,
    Goodbye,
    Hello,
    LogLines,
    NodeReport,
    NothingSent,
    Refusal,
    RunState,
    Status,
    Traffic,
    process_name,
)
from sduscb.protocol.wire import Message, decode
from sduscb.release import LOADED_SOURCE

_TICK_S = 0.05
_WRITE_S, _WRITE_EPOCHS = 0.2, 32  # the tables are written after this long, or this many epochs
# From the moment that all are ready to the first real-time epoch, on top of the longest round trip.
_LEAD_NS = 100_000_000
# How far lockstep may run beyond the last result. The server keeps the nodes in step.
_EPOCHS_AHEAD = 48
_COMPILE_S = 300.0  # the most that compiling may add to the time-out for joining
_COMPILE_NOTICE_S = 3.0  # after this, and a second more a process, the user is told of it
_FAREWELL_S = 2.0  # for the last reports and goodbyes
_SDR_PATIENCE = 100  # how many times longer an epoch may take with the SDR beamformer
_KINDS = NodeReport, EpochResult, Status, Traffic, NothingSent, LogLines, Hello, Goodbye

_log = logging.getLogger(__name__)


class Conductor:
    """Exchanges the orchestrator's messages with the processes, from their joining to their end.

    Call `wait_until_ready`, `run` and `stop`, in that order. What a message says is handed on: to
    the registry, the timekeeper, the supervisor or the recorder.

    The conductor's time, `now` in the classes that it calls, is in seconds and counts only while
    this process is awake. So no time-out blames another process for a run that was suspended.

    The processes join at the ROUTER socket `router`. `groups` are those that this run launched;
    there are none if they are started by hand.
    """

    def __init__(
        self,
        plan: Plan,
        router: Socket,
        recorder: Recorder,
        timekeeper: Timekeeper,
        groups: list[Processes],
        watcher: Watcher,
    ) -> None:
        self._plan, self._scenario, self._router = plan, plan.scenario, router
        self._recorder, self._time = recorder, timekeeper
        self._groups, self._watcher = groups, watcher
        self._clock = CLOCKS[self._scenario.clock]
        self._handshakes = router.get_monitor_socket(HANDSHAKE_FAILED)
        self._registry, self._rounds = Registry(plan.names, self._clock), RoundCheck(plan)
        self._supervisor = Supervisor(self._scenario, self._registry, groups, recorder, watcher)
        self._dropped: Counter[Reason] = Counter()
        self._batched: deque[tuple[Registration, bytes]] = deque()  # the rest of a batch
        self._now, self._woke = 0.0, time.monotonic()
        self._next_tick, self._suspensions = 0.0, SuspensionWatch()
        self._write_by, self._write_at_epoch = 0.0, 0
        self._epoch = 0  # in lockstep, the last epoch that may run
        self._origin_ns: int | None = None  # in real time, when epoch 1 starts
        self._failure: str | None = None
        self._said: set[str] = set()
        recorder.summary.refresh = self._update_facts

    def wait_until_ready(self) -> None:
        """Serve until every process has joined and has connected to its peers.

        Raises:
            RunError: A process failed or was not ready in time, or the round trips to the server do
                not fit a real-time epoch.
        """
        timing, registry = self._scenario.timing, self._registry
        began, waited_s = self._now, 0.0  # the time that anyone spends compiling does not count
        while registry.unready(self._now):
            too_long = self._now - began > timing.join_timeout_s + _COMPILE_S
            if waited_s >= timing.join_timeout_s or too_long:
                raise RunError(
                    f"after {timing.join_timeout_s:g} s, {registry.why_not_ready(self._now)}"
                )
            before = self._now
            self._serve(lambda: not registry.unready(self._now), min(timing.join_timeout_s, 0.25))
            if not (compiling := registry.compiling(self._now)):
                waited_s += self._now - before
            elif self._now - began - waited_s > _COMPILE_NOTICE_S + len(registry.names):
                self._say_once(
                    f"{compiling[0]} is compiling its hot loops, which a new host does once."
                )
        if self._clock.has_deadlines:
            round_trips_ms = {
                name: each.status.server_round_trip_ms or 0
                for name, each in registry.processes.items()
                if each.status
            }
            check_round_trips(self._plan, round_trips_ms)

    def run(self) -> None:
        """Start the epochs, and serve until the result of the last one is in.

        Raises:
            RunError: A fault ended the run, or an epoch did not end in time.
        """
        scenario, timing, recorder = self._scenario, self._scenario.timing, self._recorder
        self._time.refresh()
        if self._clock.has_deadlines:
            self._origin_ns = (
                self._time.clock.own_ns() + _LEAD_NS + self._time.farthest_ns(self._plan.names)
            )
        else:
            self._epoch = min(_EPOCHS_AHEAD, scenario.epochs)
        self._registry.started = True
        recorder.start(
            self._time.clock.local_s(self._origin_ns) if self._origin_ns else time.monotonic()
        )
        for process in self._registry.processes.values():
            self._record_release_and_map(process)
        self._broadcast()
        patience = timing.epoch_timeout_s * (_SDR_PATIENCE if self._plan.uses_sdr else 1)
        patience += timing.epoch_ms / 1000 if self._clock.has_deadlines else 0
        with self._suspensions.watching(), old_objects_frozen():
            for completed in range(scenario.epochs):
                self._watcher.progress("Epochs", completed, scenario.epochs)
                if not self._serve(partial(self._has_ended, completed + 1), patience):
                    cause = (
                        f"the {SERVER} is busy or hung"
                        if self._clock.has_deadlines
                        else self._supervisor.why_stuck(self._now)
                    )
                    raise RunError(
                        f"epoch {completed + 1} did not end within {patience:g} s: {cause}"
                    )
        self._watcher.progress("Epochs", scenario.epochs, scenario.epochs)
        if self._clock.has_deadlines:
            # Let the last epoch's late messages arrive, so that they are not counted as lost.
            self._serve(lambda: False, 0.1)

    def stop(self, failure: str | None) -> None:
        """Tell every process to stop, with the `failure` if there is one, and take last reports."""
        self._supervisor.stopping, self._failure = True, failure and failure[:4000]
        self._broadcast()
        processes = self._registry.processes.values()

        def all_gone() -> bool:
            return all(
                each.gone or self._now - each.heard > 2 * ABSENT_AFTER_S for each in processes
            )

        self._serve(all_gone, _FAREWELL_S)

    def _has_ended(self, epoch: int) -> bool:
        return self._recorder.inbox.received >= epoch

    def _update_facts(self, facts: Facts) -> None:
        """Update the summary's keys on processes, hosts and dropped messages."""
        joined = filter(None, map(self._registry.processes.get, self._registry.names))
        facts["processes"] = {each.name: self._describe(each) for each in joined}
        # Asking this host takes as long as a real-time epoch, so it is not repeated meanwhile.
        if not facts["hosts"] or self._supervisor.stopping:
            facts["hosts"] = dict(item for each in self._groups for item in each.facts().items())
        facts["dropped"] = dict(self._dropped)

    def _describe(self, process: Registration) -> Process:
        """Return a process's entry in the summary."""
        hello, status, goodbye = process.hello, process.status, process.goodbye
        lived = self._recorder.inbox.received + 1 - process.first_epoch
        cpu_s = goodbye.cpu_s if goodbye else None
        offset_ms, uncertainty_ms = self._time.offset_ms(hello.name)
        return Process(
            host=hello.host,
            pid=hello.pid,
            version=hello.version,
            source=status.source if status else None,
            endpoint=self._registry.endpoints.get(hello.name),
            server_round_trip_ms=status.server_round_trip_ms if status else None,
            cpu_ms_per_epoch=1000 * cpu_s / lived if cpu_s is not None and lived > 0 else None,
            peak_memory_mb=goodbye.peak_memory_mb if goodbye else None,
            dropped=last.dropped if (last := goodbye or status) else {},
            clock_offset_ms=offset_ms,
            clock_uncertainty_ms=uncertainty_ms,
            restarts=self._supervisor.restarts.total[hello.name],
        )

    def _serve(self, done: Callable[[], bool], patience_s: float) -> bool:
        """Handle messages until `done()` is true. Return False if `patience_s` passes first."""
        deadline = self._now + patience_s
        while not done():
            if self._now >= deadline:
                return False
            heard = readable(self._router, round(_TICK_S * 1000))
            slept_s, self._woke = time.monotonic() - self._woke, time.monotonic()
            self._now += min(slept_s, 0.5)
            for start, end in self._suspensions.take():
                text = f"was suspended for {end - start:.1f} s"
                self._supervisor.event("orchestrator", text, fault=self._clock.needs_machine)
                if not self._clock.has_deadlines:
                    self._recorder.stopwatch.discount(start, end)
            if heard:
                self._receive()
            if self._now >= self._next_tick:
                self._next_tick = self._now + _TICK_S
                self._check_health()
        return True

    def _check_health(self) -> None:
        """Do each tick's chores: notice exits and faults, update the clocks, and write results."""
        if ended := [end for group in self._groups for end in group.exits().items()]:
            for _ in range(1000):  # a goodbye says more than an exit status
                if not readable(self._router):
                    break
                self._receive()
            for name, how in ended:
                self._supervisor.lose(name, how, self._now)
        while readable(self._handshakes):
            receive_event(self._handshakes)
            self._say_once(
                "A connection failed its handshake: it has the wrong orchestrator.key, "
                "or only one side uses --keys."
            )
        if self._supervisor.stopping:
            return
        self._supervisor.check_health(self._now)
        self._time.refresh()
        for name, process in self._registry.processes.items():
            if not process.gone and self._time.has_moved(name):
                self._send_state(process)
        received = self._recorder.inbox.received
        if self._now >= self._write_by or received >= self._write_at_epoch:
            self._write_by, self._write_at_epoch = self._now + _WRITE_S, received + _WRITE_EPOCHS
            self._recorder.tick()

    def _receive(self) -> None:
        """Read and handle one message, or all those of a batch."""
        self._handle_batched()  # a failure or an interrupt may have left some
        self._handle(*receive_routed(self._router, bool(self._plan.keys)), (Batch, *_KINDS))
        self._handle_batched()

    def _handle_batched(self) -> None:
        while self._batched:
            process, frame = self._batched.popleft()
            self._handle(process.route, process.name, [frame], _KINDS)

    def _handle(
        self,
        route: bytes,
        key_name: str | None,
        frames: list[bytes],
        kinds: tuple[type[Message], ...],
    ) -> None:
        """Handle a message of one of the `kinds`. One that is malformed or forbidden is dropped."""
        arrived_ns = self._time.clock.own_ns()
        process = self._registry.by_route.get(route)
        try:
            message = decode(frames, *kinds)
            if process is None:
                self._register(route, key_name, message)
            elif key_name not in (None, process.name):
                raise DroppedError("forbidden", f"{key_name} speaks as {process.name}")
            else:
                process.heard = self._now
                self._dispatch(process, message, arrived_ns)
        except DroppedError as error:
            self._dropped[error.reason] += 1
            if self._dropped[error.reason] <= 5:
                sender = process.name if process else "a stranger"
                _log.warning("Dropped from %s: %s", sender, error)

    def _register(self, route: bytes, key_name: str | None, message: Message) -> None:
        """Answer a message from an unknown connection: welcome its sender, or refuse it."""
        if not isinstance(message, Hello):
            reason = "it belongs to an earlier run, or another process has taken its place"
            self._send(route, Refusal(reason=reason))
            return
        try:
            process = self._registry.admit(message, route, key_name, self._now)
        except RefusedError as refusal:
            self._send(route, Refusal(reason=str(refusal)[:4000]))
            self._say_once(f"Refused {message.name!r} from {message.host!r}: {refusal}")
            return
        if process is not None:
            process.first_epoch = self._recorder.inbox.received + 1
            self._supervisor.joined(process, self._now)
            self._send(route, self._plan.welcome(process.name))

    def _dispatch(self, process: Registration, message: Message, arrived_ns: int) -> None:
        """Hand on a message from a registered process, according to its kind."""
        if isinstance(message, NodeReport):
            self._recorder.add_report(process.name, message)
            if process.cell is not None and not self._supervisor.stopping:
                self._rounds.ended(process.cell, message.epoch, message.rounds)
        elif isinstance(message, EpochResult):
            self._on_result(process, message)
        elif isinstance(message, Status):
            self._on_status(process, message, arrived_ns)
        elif isinstance(message, Batch):
            self._batched.extend((process, frame) for frame in message.messages)
        elif isinstance(message, Traffic):
            self._recorder.ledger.add(process.name, message)
        elif isinstance(message, NothingSent):
            self._relay(process, message)
        elif isinstance(message, LogLines):
            self._recorder.add_log(process.name, message.lines)
        elif isinstance(message, Goodbye):
            process.goodbye = message
            how = f"failed: {message.error}" if message.error else "left"
            self._supervisor.lose(process.name, how, self._now, ends_run=message.ends_run)
        else:  # a Hello that was repeated before its answer came
            self._send(process.route, self._plan.welcome(process.name))

    def _relay(self, process: Registration, notice: NothingSent) -> None:
        """Tell a round's receivers that the sender has no message for them."""
        if (sender := process_name(notice.sender)) != process.name:
            raise DroppedError("forbidden", f"{process.name} speaks for {sender}")
        for name in map(process_name, notice.receivers):
            if receiver := self._registry.processes.get(name):
                self._send(receiver.route, notice)

    def _on_result(self, process: Registration, result: EpochResult) -> None:
        """Record an epoch's result. In lockstep, allow more epochs before those allowed run out."""
        if process.name != SERVER:
            raise DroppedError("forbidden", "only the server gives rates")
        ended = min(self._time.clock.local_s(result.closed_ns), self._woke)
        self._recorder.add_result(result, ended)
        running_out = (
            self._epoch - result.epoch <= _EPOCHS_AHEAD // 2 and self._epoch < self._scenario.epochs
        )
        if running_out and not self._clock.has_deadlines and not self._supervisor.stopping:
            self._epoch = min(result.epoch + _EPOCHS_AHEAD, self._scenario.epochs)
            self._broadcast()

    def _on_status(self, process: Registration, status: Status, arrived_ns: int) -> None:
        """Answer a heartbeat, and note what it says of the sender's clock, address and round."""
        self._time.hear(process.name, status, arrived_ns)
        old, moved = process.status, self._registry.update(process, status)
        self._send_state(process, answers=True)
        if moved:
            self._broadcast()
        if self._supervisor.stopping:
            return
        self._supervisor.heard(process)
        if self._registry.started and (old is None or old.map != status.map):
            self._record_release_and_map(process)
        if process.cell is not None:
            self._rounds.began(process.cell, *status.round)

    def _record_release_and_map(self, process: Registration) -> None:
        """Record a process's map, and warn if that or its release is not the expected one."""
        if (status := process.status) is not None:
            self._recorder.summary.warn(
                release_warning(process.name, process.hello.version, status.source, LOADED_SOURCE)
            )
            if status.map is not None and process.cell is not None:
                self._recorder.summary.add_map(process.cell, status.map)

    def _say_once(self, text: str) -> None:
        if text not in self._said and len(self._said) < 100:
            self._said.add(text)
            _log.info("%s", text)
            self._watcher.say(text)

    def _broadcast(self) -> None:
        """Send the run's state to every process that has not ended."""
        for process in self._registry.processes.values():
            if not process.gone:
                self._send_state(process)

    def _send_state(self, process: Registration, answers: bool = False) -> None:
        """Send the run's state to one process; `answers` marks it as the reply to a heartbeat."""
        registry = self._registry
        up_to_date = process.status and process.status.directory == registry.directory
        state = RunState(
            answers=answers,
            directory=registry.directory,
            endpoints=None if up_to_date else registry.endpoints,
            epoch=self._epoch,
            origin_ns=self._origin_ns,
            stop=self._supervisor.stopping,
            failure=self._failure,
            clock_offset_ns=self._time.tell(process.name) if process.status else None,
            now_ns=self._time.clock.own_ns(),
        )
        self._send(process.route, state)

    def _send(self, route: bytes, message: Message) -> None:
        send_or_drop(self._router, route, message.encode())
