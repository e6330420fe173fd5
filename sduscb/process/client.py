"""A process's part in a run, from its main thread: join, prepare, follow the epochs and leave."""

import logging
import math
import resource
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from sduscb.compiled import load_machine_code
from sduscb.errors import InputError, RunError, SduscbError
from sduscb.network.endpoints import Endpoint, every_interface
from sduscb.network.keys import load_pair, load_public
from sduscb.network.sockets import Network, Socket
from sduscb.process.control import FIRST_PROBES, ControlLine
from sduscb.process.epoch_clock import CLOCKS
from sduscb.process.log_forwarding import LogForwarder
from sduscb.protocol.messages import ORCHESTRATOR, Goodbye, Welcome

Settings = TypeVar("Settings", bound=Welcome)

_log = logging.getLogger(__name__)


class StoppedError(Exception):
    """The orchestrator ended the run, and nothing went wrong."""


@dataclass(frozen=True)
class JoinOptions:
    """The command-line options that all joining processes share.

    `joining_options` describes each. `launched` says that the orchestrator or its agent started the
    process, and not a person.
    """

    join: Endpoint
    bind: Endpoint | None = None
    advertise: Endpoint | None = None
    keys: Path | None = None
    insecure: bool = False
    join_timeout_s: float = 120.0
    launched: bool = False
    standby: bool = False


class Epoch(NamedTuple):
    """One epoch, counted from 1. Its times are on `time.monotonic()`; in lockstep, `end` is ∞."""

    number: int
    start: float
    end: float

    def before_end(self, share: float) -> float | None:
        """Return the time at which `share` of the epoch is left, or None in lockstep.

        Example:
            >>> Epoch(1, start=10.0, end=12.0).before_end(0.25)
            11.5
        """
        return None if self.end == math.inf else self.end - share * (self.end - self.start)


class RunClient(Generic[Settings]):
    """The run as a process's main thread sees it, once the orchestrator has admitted the process.

    Waits here have no time-out of their own. The orchestrator times the run, and learns from each
    heartbeat whom this process waits for. The control line ends any wait when the orchestrator
    stops the run or falls silent.

    Attributes:
        network: The process's sockets.
        line: Its control line to the orchestrator.
        settings: The `Welcome` that it got.
        clock: The clock that starts its epochs.
    """

    def __init__(
        self, network: Network, line: ControlLine, joining: JoinOptions, settings: Settings
    ) -> None:
        self.network, self.line, self._joining, self.settings = network, line, joining, settings
        self.clock = CLOCKS[settings.clock]
        self._epoch_ns = round(settings.timing.epoch_ms * 1e6)

    def check(self) -> None:
        """Raise RunError if the run has failed, or StoppedError if it has ended well."""
        if self.line.ended:
            raise RunError(self.line.failure) if self.line.failure else StoppedError()

    def wait(self, done: Callable[[], object], until: float = math.inf) -> None:
        """Sleep until `done()` holds, or until the time `until` on `time.monotonic()`.

        Whoever changes the answer of `done` must notify `line.changed`. If the run ends first, this
        raises as `check` does.
        """
        with self.line.changed:
            while not done() and (left := until - time.monotonic()) > 0:
                self.check()
                self.line.changed.wait(min(left, 1.0))

    @contextmanager
    def waiting_for(self, names: Callable[[], list[str]]) -> Iterator[None]:
        """Tell the orchestrator, during the block, that this process waits for `names()`."""
        self.line.heartbeat.waiting_for = names
        try:
            yield
        finally:
            self.line.heartbeat.waiting_for = list

    def load_kernels(self) -> None:
        """Compile or load every imported kernel. The orchestrator waits longer meanwhile."""
        self.line.heartbeat.compiling = True
        load_machine_code()
        self.line.heartbeat.compiling = False

    def listen(self, kind: int, allowed: list[str], options: dict[Any, Any]) -> Socket:
        """Bind this process's listening socket, and tell the orchestrator where it is.

        It is made by `Network.listen`, with the keys of the processes that `allowed` names.
        """
        joining, keys, orchestrator = self._joining, self.settings.keys, self.line.address
        assert orchestrator is not None  # it has answered
        if joining.join.hides_behind_loopback(orchestrator):
            # This is the orchestrator's own machine, which the others reach under the same name.
            facing, bind = joining.join.host, joining.bind or every_interface(0)
        else:
            facing = orchestrator.local_address()
            bind = joining.bind or Endpoint(facing, 0)
        if bind.is_wildcard and ":" in facing:
            bind = every_interface(bind.port)
        socket, bound = self.network.listen(
            kind, bind, {name: keys[name] for name in allowed if keys}, options
        )
        public = joining.advertise or Endpoint(facing if bound.is_wildcard else bound.host, 0)
        self.line.heartbeat.endpoint = str(Endpoint(public.host, public.port or bound.port))
        self.line.announce()
        _log.info("Listening on %s, advertised as %s.", bound, self.line.heartbeat.endpoint)
        return socket

    def set_ready(self, directory: int) -> None:
        """Tell the orchestrator that all links are confirmed for this version of the directory.

        The version 0 takes that back. Until the first round trips have bounded the clock, the call
        counts as one with 0, so repeat it until the run starts.
        """
        directory = directory if self.line.round_trips >= FIRST_PROBES else 0
        if directory != self.line.heartbeat.ready_for:
            self.line.heartbeat.ready_for = directory
            self.line.announce()

    def current_epoch(self) -> int:
        """Return the running epoch, or in lockstep the last that may run; 0 before the first."""
        state = self.line.state
        if state is None or state.origin_ns is None:
            return state.epoch if state else 0
        return max((self.line.clock.now_ns() - state.origin_ns) // self._epoch_ns + 1, 0)

    @property
    def started(self) -> bool:
        """Whether the run is under way.

        For a process that joins late, it is so once that has its directory and its clock's offset.
        """
        line, state = self.line, self.line.state
        running = state is not None and (state.epoch > 0 or state.origin_ns is not None)
        return running and line.directory[0] > 0 and line.round_trips > 0

    def epoch(self, number: int) -> Epoch:
        """Return epoch `number` with its start and its end.

        In lockstep, and before a real-time run has started, it starts at the call and never ends.
        """
        origin_ns = self.line.state.origin_ns if self.line.state else None
        if origin_ns is None:
            return Epoch(number, time.monotonic(), math.inf)
        start = self.line.clock.local_s(origin_ns + (number - 1) * self._epoch_ns)
        return Epoch(number, start, start + self._epoch_ns / 1e9)

    def epochs(self) -> Iterator[Epoch]:
        """Yield each epoch as it starts. In real time, those that have passed are skipped."""
        number, timed = 0, self.clock.has_deadlines
        while (number := max(number + 1, timed * self.current_epoch())) <= self.settings.epochs:
            if timed:
                self.wait(lambda: False, self.epoch(number).start)
            elif self.current_epoch() < number:
                self.wait(lambda: self.current_epoch() >= number)
            self.check()
            yield self.epoch(number)


def join_run(
    name: str,
    joining: JoinOptions,
    kind: type[Settings],
    work: Callable[[RunClient[Settings]], None],
) -> None:
    """Join a run, and do `work` until the run stops.

    However that ends, the orchestrator is sent a `Goodbye`. A failure is named in it, and is then
    raised.

    `name` is the process's in the run, such as "server" or "node-0", and `kind` is the kind of
    `Welcome` that it expects.
    """
    pair = load_pair(joining.keys, name) if joining.keys else None
    key = load_public(joining.keys, ORCHESTRATOR) if joining.keys else None
    network = Network(pair, joining.insecure)
    for endpoint in (joining.join, joining.bind or joining.join):
        network.check(endpoint)
    line = ControlLine(
        network,
        name,
        joining.join,
        key,
        kind,
        joining.join_timeout_s,
        joining.launched,
        joining.standby,
    )
    forwarder = LogForwarder(line)
    if not joining.launched:  # a launcher gathers the output itself
        logging.getLogger().addHandler(forwarder)
    _log.info("Joining %s as %s.", joining.join, name)
    error, ends_run = None, False
    try:
        with line.changed:
            line.changed.wait_for(lambda: line.welcome or line.ended)
        if not isinstance(line.welcome, kind):
            # On standby, only keys that do not fit the orchestrator's end the wait.
            raise (InputError if joining.standby else RunError)(line.failure)
        work(RunClient(network, line, joining, line.welcome))
    except StoppedError:
        _log.info("The run is over.")
    except BaseException as failure:
        expected = isinstance(failure, SduscbError)
        error = str(failure) if expected else f"{type(failure).__name__}: {failure}"
        ends_run = isinstance(failure, RunError) and failure.ends_run
        if not joining.launched:
            forwarder.add(f"{_traceback_of(failure)}Error: {error}")
        raise
    finally:
        logging.getLogger().removeHandler(forwarder)
        goodbye = Goodbye(
            error=error and error[:4000].encode(errors="replace").decode(),
            dropped=dict(line.dropped),
            peak_memory_mb=peak_memory_mb(),
            cpu_s=line.cpu_s,
            ends_run=ends_run,
        )
        line.close(goodbye)
        network.close()


def _traceback_of(failure: BaseException) -> str:
    """Return the traceback worth logging: that of a bug, or of a RunError's cause. Else nothing."""
    if isinstance(failure, RunError):
        cause = failure.__cause__
    else:
        cause = None if isinstance(failure, SduscbError) else failure
    return "".join(traceback.format_exception(cause)) if cause else ""


def peak_memory_mb() -> float:
    """Return this process's peak resident memory, in megabytes."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's memory at the fork too
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6
