"""A process's part in a run, as its main thread sees it: join, get ready, follow the epochs, leave."""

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
from typing import Any, Generic, TypeVar

from sduscb.compiled import load_machine_code
from sduscb.errors import RunError, SduscbError
from sduscb.network.endpoints import Endpoint, every_interface
from sduscb.network.keys import load_pair, load_public
from sduscb.network.sockets import Network, Socket
from sduscb.process.control import FIRST_PROBES, ControlLine
from sduscb.process.log_forwarding import LogForwarder
from sduscb.protocol.messages import ORCHESTRATOR, Goodbye, Welcome

Settings = TypeVar("Settings", bound=Welcome)

_log = logging.getLogger(__name__)


class StoppedError(Exception):
    """The orchestrator ended the run, and nothing went wrong."""


@dataclass(frozen=True)
class JoinOptions:
    """The command-line options that all joining processes share."""

    join: Endpoint
    bind: Endpoint | None = None
    advertise: Endpoint | None = None
    keys: Path | None = None
    insecure: bool = False
    join_timeout_s: float = 120.0
    launched: bool = False  # by the orchestrator or its agent, and not by hand


@dataclass(frozen=True)
class Epoch:
    """Its times are on `time.monotonic()`. In lockstep it ends at infinity."""

    number: int
    start: float
    end: float

    def before_end(self, share: float) -> float | None:
        """The time when `share` of the epoch is left; None in lockstep."""
        return None if self.end == math.inf else self.end - share * (self.end - self.start)


class RunClient(Generic[Settings]):
    """Waits here have no time-out of their own. The orchestrator times the run, and learns from each heartbeat
    whom this process waits for; the control line ends any wait when the orchestrator stops or falls silent.
    """

    def __init__(
        self, network: Network, line: ControlLine, joining: JoinOptions, settings: Settings
    ) -> None:
        self.network, self.line, self._joining, self.settings = network, line, joining, settings
        self.realtime = settings.clock == "realtime"
        self._epoch_ns = round(settings.timing.epoch_ms * 1e6)

    def check(self) -> None:
        """Raise if the run is over."""
        if self.line.ended:
            raise RunError(self.line.failure) if self.line.failure else StoppedError()

    def wait(self, done: Callable[[], object], until: float = math.inf) -> None:
        """Sleep until `done()` holds or `until` has come. Whoever changes the answer notifies the line."""
        with self.line.changed:
            while not done() and (left := until - time.monotonic()) > 0:
                self.check()
                self.line.changed.wait(min(left, 1.0))

    @contextmanager
    def waiting_for(self, names: Callable[[], list[str]]) -> Iterator[None]:
        self.line.heartbeat.waiting_for = names
        try:
            yield
        finally:
            self.line.heartbeat.waiting_for = list

    def get_machine_code(self) -> None:
        """Compile or load all that has been imported. The orchestrator waits longer meanwhile."""
        self.line.heartbeat.compiling = True
        load_machine_code()
        self.line.heartbeat.compiling = False

    def listen(self, kind: int, allowed: list[str], options: dict[Any, Any]) -> Socket:
        """Bind this process's listening socket for `allowed`, and tell the orchestrator where it is."""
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
        """Say that all links are confirmed for this version of the directory; 0 takes that back."""
        directory = directory if self.line.round_trips >= FIRST_PROBES else 0
        if directory != self.line.heartbeat.ready_for:
            self.line.heartbeat.ready_for = directory
            self.line.announce()

    def current_epoch(self) -> int:
        """The epoch that is running now, or in lockstep the last that may run; 0 before the first."""
        state = self.line.state
        if state is None or state.origin_ns is None:
            return state.epoch if state else 0
        return max((self.line.clock.now_ns() - state.origin_ns) // self._epoch_ns + 1, 0)

    @property
    def started(self) -> bool:
        """Whether the run is under way. A process that joins it late first waits for its directory and its clock."""
        line, state = self.line, self.line.state
        running = state is not None and (state.epoch > 0 or state.origin_ns is not None)
        return running and line.directory[0] > 0 and line.round_trips > 0

    def epoch(self, number: int) -> Epoch:
        """In real time, when epoch `number` runs. Before the start, and in lockstep, it runs from now on."""
        origin_ns = self.line.state.origin_ns if self.line.state else None
        if origin_ns is None:
            return Epoch(number, time.monotonic(), math.inf)
        start = self.line.clock.local_s(origin_ns + (number - 1) * self._epoch_ns)
        return Epoch(number, start, start + self._epoch_ns / 1e9)

    def epochs(self) -> Iterator[Epoch]:
        """Each epoch as it starts. In real time, those that have passed are skipped."""
        number = 0
        while (
            number := max(number + 1, self.realtime * self.current_epoch())
        ) <= self.settings.epochs:
            if self.realtime:
                self.wait(lambda: False, self.epoch(number).start)
            else:
                self.wait(lambda: self.current_epoch() >= number)
            self.check()
            yield self.epoch(number)


def join_run(
    name: str,
    joining: JoinOptions,
    kind: type[Settings],
    work: Callable[[RunClient[Settings]], None],
) -> None:
    """Join the run as `name`, and do `work` until the run stops. A failure is told to the orchestrator."""
    pair, key = (
        (load_pair(joining.keys, name), load_public(joining.keys, ORCHESTRATOR))
        if joining.keys
        else (None, None)
    )
    network = Network(pair, joining.insecure)
    for endpoint in (joining.join, joining.bind or joining.join):
        network.check(endpoint)
    line = ControlLine(
        network, name, joining.join, key, kind, joining.join_timeout_s, joining.launched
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
            raise RunError(line.failure)
        work(RunClient(network, line, joining, line.welcome))
    except StoppedError:
        _log.info("The run is over.")
    except BaseException as failure:
        expected = isinstance(failure, SduscbError)
        error = str(failure) if expected else f"{type(failure).__name__}: {failure}"
        ends_run = isinstance(failure, RunError) and failure.ends_run
        if not joining.launched:
            cause = (
                failure.__cause__
                if isinstance(failure, RunError)
                else None
                if expected
                else failure
            )
            forwarder.add(
                "".join(traceback.format_exception(cause) if cause else []) + f"Error: {error}"
            )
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


def peak_memory_mb() -> float:
    """This program's peak resident set."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's memory at the fork too
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024)
        / 1e6
    )
