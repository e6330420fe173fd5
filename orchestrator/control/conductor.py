"""The orchestrator's loop: register the processes, start the epochs, and notice who is missing."""

import logging
import time
from collections import Counter
from collections.abc import Callable

from orchestrator.control.registry import ABSENT_AFTER_S, RefusedError, Registration, Registry
from orchestrator.hosts.children import Processes
from orchestrator.plan import Plan
from orchestrator.results.recorder import Recorder
from orchestrator.rounds import RoundCheck
from orchestrator.watcher import Watcher
from sduscb.errors import RunError
from sduscb.network.sockets import HANDSHAKE_FAILED, Socket, receive_event, receive_routed, send_or_drop
from sduscb.protocol.codec import DroppedError, Reason
from sduscb.protocol.messages import (
    SERVER,
    EpochResult,
    Goodbye,
    Hello,
    Message,
    NodeReport,
    NothingSent,
    Refusal,
    RunState,
    Status,
    Traffic,
    decode,
    process_name,
)

_TICK_S = 0.05
_LEAD_NS = 100_000_000  # from the last process being ready to the first real-time epoch
_FAREWELL_S = 2.0
_SDR_PATIENCE = 100

_log = logging.getLogger(__name__)


class Conductor:
    """Time-outs count only the time that this process was awake, so a suspended laptop blames no one."""

    def __init__(
        self, plan: Plan, router: Socket, recorder: Recorder, processes: list[Processes], watcher: Watcher
    ) -> None:
        self._plan, self._scenario, self._router = plan, plan.scenario, router
        self._recorder, self._processes, self._watcher = recorder, processes, watcher
        self._realtime = self._scenario.clock == "realtime"
        self._handshakes = router.get_monitor_socket(HANDSHAKE_FAILED)
        self.registry = Registry(plan.names)
        self._rounds = RoundCheck(plan)
        self.dropped: Counter[Reason] = Counter()
        self._now, self._woke = 0.0, time.monotonic()
        self._next_tick = 0.0
        self._epoch = self._completed = 0
        self._origin_ns: int | None = None
        self._stopping = False
        self._failure: str | None = None
        self._said: set[str] = set()

    @property
    def _started(self) -> bool:
        return self._epoch > 0 or self._origin_ns is not None

    def gather(self) -> None:
        """Return once every process is ready. Raises RunError."""
        timing = self._scenario.timing
        if not self._serve(lambda: not self.registry.unready(self._now), timing.join_timeout_s):
            raise RunError(f"after {timing.join_timeout_s:g} s, {self.registry.why_not_ready(self._now)}")

    def run(self) -> None:
        """Return once the last epoch is in. Raises RunError."""
        scenario, timing = self._scenario, self._scenario.timing
        if self._realtime:
            self._origin_ns = time.monotonic_ns() + _LEAD_NS
        else:
            self._epoch = 1
        self._recorder.start(self._origin_ns / 1e9 if self._origin_ns else time.monotonic(), self.registry.describe)
        self._broadcast()
        patience = timing.epoch_timeout_s * (_SDR_PATIENCE if scenario.beamforming.beamformer == "sdr" else 1)
        patience += timing.epoch_ms / 1000 if self._realtime else 0
        while (completed := self._completed) < scenario.epochs:
            self._watcher.progress("Epochs", completed, scenario.epochs)
            if not self._serve(lambda: self._completed > completed, patience):
                cause = f"the {SERVER} is busy or hung" if self._realtime else self.registry.why_stuck(self._now)
                raise RunError(f"epoch {completed + 1} did not end within {patience:g} s: {cause}")
        self._watcher.progress("Epochs", scenario.epochs, scenario.epochs)
        if self._realtime:  # lets the last epoch's late messages arrive, so that they are not counted as lost
            self._serve(lambda: False, 0.1)

    def stop(self, failure: str | None) -> None:
        """Tell everyone, and take their last reports."""
        self._stopping, self._failure = True, failure and failure[:4000]
        self._broadcast()
        processes = self.registry.processes.values()
        self._serve(
            lambda: all(process.gone or self._now - process.heard > 2 * ABSENT_AFTER_S for process in processes),
            _FAREWELL_S,
        )

    def _serve(self, done: Callable[[], bool], patience_s: float) -> bool:
        deadline = self._now + patience_s
        while not done():
            if self._now >= deadline:
                return False
            heard = self._router.poll(round(_TICK_S * 1000))
            woke = time.monotonic()
            self._now, self._woke = self._now + min(woke - self._woke, 0.5), woke
            if heard:
                self._receive()
            if self._now >= self._next_tick:
                self._next_tick = self._now + _TICK_S
                self._look_around()
        return True

    def _receive(self) -> None:
        route, key_name, frames = receive_routed(self._router)
        process = self.registry.by_route.get(route)
        try:
            message: Message = decode(frames, NodeReport, EpochResult, Status, Traffic, NothingSent, Hello, Goodbye)
            if process is None:
                self._meet(route, key_name, message)
            elif key_name not in (None, process.name):
                raise DroppedError("forbidden", f"{key_name} speaks as {process.name}")
            else:
                process.heard = self._now
                self._hear(process, message)
        except DroppedError as error:
            self.dropped[error.reason] += 1
            if self.dropped[error.reason] <= 5:
                _log.warning("Dropped from %s: %s", process.name if process else "a stranger", error)

    def _meet(self, route: bytes, key_name: str | None, message: Message) -> None:
        if not isinstance(message, Hello):
            self._send(route, Refusal(reason="it belongs to an earlier run, or another process has taken its place"))
            return
        try:
            process = self.registry.admit(message, route, key_name, self._now, self._started, self._realtime)
        except RefusedError as refusal:
            self._send(route, Refusal(reason=str(refusal)[:4000]))
            self._say_once(f"Refused {message.name!r} from {message.host!r}: {refusal}")
            return
        if process is not None:
            self._event(
                process.name,
                f"{'rejoined' if self._started else 'joined'} from {message.host}",
                aloud=self._started or not self._processes,
            )
            self._hear(process, message)

    def _hear(self, process: Registration, message: Message) -> None:
        if isinstance(message, NodeReport):
            self._recorder.add_report(process.name, message)
            if process.cell is not None and not self._stopping:
                self._rounds.ended(process.cell, message.epoch, message.rounds)
        elif isinstance(message, NothingSent):
            if process_name(message.sender) != process.name:
                raise DroppedError("forbidden", f"{process.name} speaks for {process_name(message.sender)}")
            for receiver in filter(None, map(self.registry.processes.get, map(process_name, message.receivers))):
                self._send(receiver.route, message)
        elif isinstance(message, EpochResult):
            if process.name != SERVER:
                raise DroppedError("forbidden", "only the server gives rates")
            self._recorder.add_result(message, self._woke)
            self._completed = message.epoch
            if not self._realtime and self._completed < self._scenario.epochs and not self._stopping:
                self._epoch = self._completed + 1
                self._broadcast(but=process)
            self._recorder.write_due()  # while the nodes compute
        elif isinstance(message, Status):
            moved = self.registry.update(process, message)
            self._send_state(process, message.sent_ns)
            self._recorder.set_uncertainty(process.name, message.clock_uncertainty_ms)
            if process.cell is not None and not self._stopping:
                self._rounds.began(process.cell, *message.round)
            if moved:
                self._broadcast()
            if process.absent:
                process.absent = False
                self._event(process.name, "is answering again")
        elif isinstance(message, Traffic):
            self._recorder.add_traffic(process.name, message)
        elif isinstance(message, Goodbye):
            process.dropped, process.peak_memory_mb = message.dropped, message.peak_memory_mb
            self._lose(process.name, f"failed: {message.error}" if message.error else "left")
        else:
            self._send(process.route, self._plan.welcome(process.name))

    def _look_around(self) -> None:
        if ended := [end for group in self._processes for end in group.exits().items()]:
            for _ in range(1000):  # a goodbye says more than an exit status
                if not self._router.poll(0):
                    break
                self._receive()
            for name, how in ended:
                self._lose(name, how)
        while self._handshakes.poll(0):
            receive_event(self._handshakes)
            self._say_once(
                "A connection failed its handshake: it has the wrong orchestrator.key, or only one side uses --keys."
            )
        if self._stopping:
            return
        for process in self.registry.processes.values() if self._started else ():
            silent_s, limit_s = self._now - process.heard, self._scenario.timing.silence_timeout_s
            if process.gone:
                continue
            if silent_s > limit_s and (process.name == SERVER or not self._realtime):
                raise RunError(f"{process.name} has not answered for {limit_s:g} s: it is frozen, dead or cut off")
            if silent_s > ABSENT_AFTER_S and self._realtime and not process.absent:
                process.absent = True
                self._event(process.name, "stopped answering", fault=True)
        if warning := self._recorder.tick():
            self._watcher.say(warning)

    def _lose(self, name: str, how: str) -> None:
        """A process has ended. The run goes on without a real-time node, and waits for one started by hand."""
        process = self.registry.processes.get(name)
        if process is not None:
            if process.gone:
                return
            process.gone = True
        if self._stopping:
            return
        fatal = (name == SERVER or not self._realtime) if self._started else bool(self._processes)
        self._event(name, how, fault=True, aloud=not fatal)
        if fatal:
            raise RunError(f"{name} {how}")

    def _event(self, name: str, text: str, *, fault: bool = False, aloud: bool = True) -> None:
        self._recorder.add_event(name, text, fault and self._started)
        _log.info("%s %s", name, text)
        if aloud:
            self._watcher.say(f"{name} {text}")

    def _say_once(self, text: str) -> None:
        if text not in self._said and len(self._said) < 100:
            self._said.add(text)
            _log.info("%s", text)
            self._watcher.say(text)

    def _broadcast(self, but: Registration | None = None) -> None:
        for process in self.registry.processes.values():
            if not process.gone and process is not but:
                self._send_state(process, None)

    def _send_state(self, process: Registration, echo_ns: int | None) -> None:
        registry = self.registry
        state = RunState(
            echo_ns=echo_ns,
            same_host=process.same_host,
            directory=registry.directory,
            endpoints=None if process.status and process.status.directory == registry.directory else registry.endpoints,
            epoch=self._epoch,
            origin_ns=self._origin_ns,
            stop=self._stopping,
            failure=self._failure,
            now_ns=time.monotonic_ns(),
        )
        self._send(process.route, state)

    def _send(self, route: bytes, message: Message) -> None:
        send_or_drop(self._router, route, message.encode())
