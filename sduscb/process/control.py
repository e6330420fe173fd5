"""A process's control line: its conversation with the orchestrator, on a thread of its own.

The thread keeps the heartbeat going while the main thread computes.
"""

import contextlib
import logging
import math
import os
import threading
import time
from collections import Counter, deque
from socket import gethostname

import zmq

from sduscb import __version__
from sduscb.errors import InputError
from sduscb.network.endpoints import Endpoint
from sduscb.network.names import AddressBook
from sduscb.network.sockets import Network, Socket, receive_event, receive_frames, send_or_drop
from sduscb.process.clock import RunClock
from sduscb.process.connection import Connection
from sduscb.process.directory import Directory, DirectoryResolver
from sduscb.process.epoch_clock import CLOCKS
from sduscb.process.heartbeat import Heartbeat
from sduscb.protocol.codec import DroppedError, Reason
from sduscb.protocol.messages import (
    ORCHESTRATOR,
    PROTOCOL_VERSION,
    Batch,
    Goodbye,
    Hello,
    LogLines,
    NothingSent,
    Refusal,
    RunState,
    Welcome,
)
from sduscb.protocol.wire import Message, decode

HEARTBEAT_S = 0.2
FIRST_PROBES = 8  # round trips made back to back at the start, to bound the clock's offset
# After this much silence from the orchestrator, its name is looked up again: it may have moved.
_LOOK_UP_AFTER_S = 1.0
# After this much silence, a process that waits without a limit sends no more heartbeats. They
# would only pile up before a suspended launcher.
_BEAT_UNTIL_S = 5.0
# A batch of posted reports goes out after this long, so a process that is killed loses few.
_POST_EVERY_S = 0.1
# It also goes out after this many epochs. The orchestrator lets lockstep run 48 ahead, and gives
# up on a message after 50.
_MOST_POSTED = 16
_BATCH_BYTES = 2**20  # messages that are larger than this together go one by one
_ASK_AGAIN_S = 2.0  # how long a process on standby keeps quiet after a refusal
_GRACE_S = 1.0  # how long the main thread may take to end, once the run has

_log = logging.getLogger(__name__)


class ControlLine:
    """Says `Hello` to the orchestrator, sends heartbeats and reports, and keeps the answers.

    Its thread starts at once. The thread writes `welcome`, `state`, `directory`, `nothing_sent` and
    `failure`, and notifies `changed` after each.

    `name`, `address`, `kind` and `launched` are as `join_run` gets them. `key` is the
    orchestrator's public key, if the run uses keys, and `timeout_s` is how long to wait for the
    `Welcome`. On `standby`, that time-out and any refusal to admit the process are only logged, and
    it goes on asking.

    Attributes:
        changed: The condition on which other threads wait for news.
        clock: The process's own clock, and its offset from the run's.
        welcome: The process's settings, once it has been admitted.
        state: The last `RunState`.
        directory: The directory's version and each process's endpoint, with host names turned into
            addresses. A process whose name does not resolve is left out until it does. So the
            endpoints can change under one version, and whoever dials them must compare them.
        nothing_sent: The `NothingSent` messages that the process has yet to take.
        failure: Why the run has failed for this process, or None.
        dropped: How many messages the process has dropped, by reason.
        heartbeat: What the next `Status` will say.
        unsent_log: The lines of the log that go out with the next heartbeat.
        round_trips: How many round trips to the orchestrator have bounded the process's clock.
        cpu_s: The processor time that it spent while the run was under way, once that has stopped.
    """

    def __init__(
        self,
        network: Network,
        name: str,
        address: Endpoint,
        key: str | None,
        kind: type[Welcome],
        timeout_s: float,
        launched: bool = False,
        standby: bool = False,
    ) -> None:
        self.changed = threading.Condition()
        self.clock = RunClock()
        self.welcome: Welcome | None = None
        self.state: RunState | None = None
        self.directory: Directory = (0, {})
        self.nothing_sent: deque[NothingSent] = deque()
        self.failure: str | None = None
        self.dropped: Counter[Reason] = Counter()
        self.heartbeat = Heartbeat(self.clock)
        self.unsent_log: deque[str] = deque(maxlen=1000)
        self.round_trips = 0
        self.cpu_s: float | None = None
        self._cpu_at_start: float | None = None

        self._network, self._name, self._join, self._kind = network, name, address, kind
        self._timeout_s, self._silent_s = timeout_s, 0.0
        self._launched, self._flushed = launched, -math.inf
        self._standby = standby
        self._ask_again_at: float | None = None  # set while it keeps quiet after a refusal
        self._logged: set[str] = set()  # the reasons for which it has stood by
        self._unsent: deque[Message] = deque()
        self._names = AddressBook()
        self._resolver = DirectoryResolver(self._names)
        self._connection = Connection(network, key)
        if not address.is_name:
            self._connection.dial(address.resolved())
        # The main thread wakes the line's thread through this pair of sockets.
        self._outbox = network.context.socket(zmq.PAIR)
        self._inbox = network.context.socket(zmq.PAIR)
        self._inbox.bind("inproc://control")
        self._outbox.connect("inproc://control")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def address(self) -> Endpoint | None:
        """The orchestrator's address, once its name has resolved."""
        return self._connection.address

    @property
    def ended(self) -> bool:
        """Whether the run has stopped or failed."""
        return self.failure is not None or (self.state is not None and self.state.stop)

    def send(self, message: Message) -> None:
        """Send `message` at once, after any that were posted."""
        self._unsent.append(message)
        send_or_drop(self._outbox, b"send")

    def post(self, message: Message) -> None:
        """Send `message` soon, in a batch.

        Waking the thread for each epoch's report would cost more than the report.
        """
        self._unsent.append(message)
        if len(self._unsent) >= _MOST_POSTED or time.monotonic() - self._flushed >= _POST_EVERY_S:
            send_or_drop(self._outbox, b"send")

    def announce(self) -> None:
        """Send a heartbeat at once, because something in it has changed."""
        send_or_drop(self._outbox, b"status")

    def drop(self, error: DroppedError, source: str) -> None:
        """Count a message from `source` that was dropped, and log the first five of each reason."""
        self.dropped[error.reason] += 1
        if self.dropped[error.reason] <= 5:
            _log.warning("Dropped from %s: %s", source, error)

    def close(self, goodbye: Goodbye) -> None:
        """Deliver what is queued and then `goodbye`, and end the thread."""
        for message in filter(None, (self._take_log(), goodbye)):
            self.send(message)
        send_or_drop(self._outbox, b"close")
        self._thread.join(_GRACE_S)
        self._names.close()

    def fail(self, reason: str) -> None:
        """End the run for this process with `reason`, unless it has ended, and wake its threads."""
        with self.changed:
            if not self.ended:
                self.failure = reason
            self.changed.notify_all()

    def _follow_names(self) -> None:
        """Act on new addresses: dial the orchestrator's, and publish those of the directory."""
        if self._silent_s > _LOOK_UP_AFTER_S:
            self._names.refresh_soon(self._join)
        if (address := self._names.address_of(self._join)) and address != self.address:
            self._connection.dial(address)
        if (directory := self._resolver.changed_from(self.directory)) is not None:
            with self.changed:
                self.directory = directory
                self.changed.notify_all()

    def _take_directory(self, version: int, endpoints: dict[str, str]) -> None:
        if version == self._resolver.version:
            return
        try:
            self._resolver.accept(version, endpoints)
        except InputError as error:
            self.fail(f"The orchestrator's directory cannot be used: {error}")
        self._follow_names()

    def _flush(self) -> None:
        """Send the messages that wait, as one `Batch` if there are several."""
        self._flushed = time.monotonic()
        frames = [self._unsent.popleft().encode() for _ in range(len(self._unsent))]
        if len(frames) > 1 and sum(map(len, frames)) <= _BATCH_BYTES:
            frames = [Batch(frames).encode()]
        for frame in frames:
            self._connection.send(frame)

    def _run(self) -> None:
        """Receive, send and keep the heartbeat going until the line is closed.

        If the main thread has not closed it within `_GRACE_S` of the run's end, it is stuck in a
        computation, and this ends the process.
        """
        beat = last = time.monotonic()
        connection, ended_at = self._connection, None
        while True:
            socket, monitor = connection.socket, connection.monitor
            watched = [
                (each, zmq.POLLIN) for each in (socket, self._inbox, monitor) if each is not None
            ]
            ready = dict(zmq.zmq_poll(watched, max(int((beat - time.monotonic()) * 1000) + 1, 0)))
            now = time.monotonic()
            # Time in which this process was frozen is not the orchestrator's silence.
            self._silent_s += min(now - last, 2 * HEARTBEAT_S)
            last = now
            if monitor is not None and connection.handshakes is not None and monitor in ready:
                connection.handshakes.note(receive_event(monitor))
            if socket is not None and socket in ready:
                self._receive(socket)
            if self._inbox in ready:
                wanted = self._inbox.recv()
                self._flush()
                if wanted == b"close":
                    return
                beat = now if wanted == b"status" else beat
            if now >= beat:
                self._flush()
                beat = now + HEARTBEAT_S
                self._follow_names()
                if not self._keeps_quiet(now):
                    self._beat()
                self._check_connection()
            ended_at = ended_at or (now if self.ended else None)
            if ended_at and now - ended_at > _GRACE_S:
                _log.error(
                    "%s. Ending a computation that has not returned.",
                    (self.failure or "The run is over").removesuffix("."),
                )
                os._exit(1)

    def _keeps_quiet(self, now: float) -> bool:
        """Return whether to leave out this heartbeat. When a refusal's pause is over, dial anew."""
        if self.welcome is not None:
            return self._silent_s >= _BEAT_UNTIL_S and self._timeout_s == math.inf
        if self._ask_again_at is not None and now >= self._ask_again_at and self.address:
            self._ask_again_at = None
            self._connection.dial(self.address)  # libzmq never redials after a refused key
        return self._ask_again_at is not None

    def _give_up(self, reason: str) -> None:
        """Fail with `reason`. A process that stands by for a run only logs it, and only once."""
        if not self._standby or self.welcome is not None:
            self.fail(reason)
        elif reason not in self._logged:
            self._logged.add(reason)
            _log.info("%s. Standing by for a run.", reason.removesuffix("."))

    def _refused(self, reason: str) -> None:
        """Give up for `reason`, and on standby ask again after a pause."""
        self._give_up(reason)
        if self._standby:
            self._silent_s = 0.0
            self._ask_again_at = self._ask_again_at or time.monotonic() + _ASK_AGAIN_S

    def _beat(self) -> None:
        """Send `Hello` until the process is admitted, and from then on its `Status` and its log."""
        message: Message
        if self.welcome is None:
            message = Hello(
                protocol=PROTOCOL_VERSION,
                version=__version__,
                name=self._name,
                host=gethostname(),
                pid=os.getpid(),
            )
        else:
            message = self.heartbeat.status(self.directory[0], dict(self.dropped))
        self._connection.send(message.encode())
        if log := self._take_log():
            self._connection.send(log.encode())

    def _take_log(self) -> LogLines | None:
        lines = []
        with contextlib.suppress(IndexError):
            while self.welcome is not None:
                lines.append(self.unsent_log.popleft())
        return LogLines(lines=lines) if lines else None

    def _receive(self, socket: Socket) -> None:
        """Take one message from the orchestrator, and act on it."""
        frames, arrived_ns = receive_frames(socket), self.clock.own_ns()
        try:
            message: Message = decode(frames, RunState, NothingSent, self._kind, Refusal)
        except DroppedError as error:
            self.drop(error, "the orchestrator")
            return
        self._silent_s = 0.0
        if isinstance(message, Refusal):
            self._refused(f"The orchestrator refused {self._name}: {message.reason}")
        elif isinstance(message, Welcome) and self.welcome is None:
            # A launched process ends with its launcher. So in lockstep it needs no time-out, and
            # can wait while the launcher is suspended.
            timed = CLOCKS[message.clock].has_deadlines
            patient = self._launched and not timed
            self._timeout_s = math.inf if patient else message.timing.silence_timeout_s
            self.clock.system = message.timing.clock_source == "system"
            if timed and self.address:
                self._network.fast_reconnect = True
                self._connection.dial(self.address)  # the options apply only to a new connection
            with self.changed:
                self.welcome = message
                self.changed.notify_all()
            self._beat()
        elif isinstance(message, NothingSent):
            with self.changed:
                self.nothing_sent.append(message)
                self.changed.notify_all()
        elif isinstance(message, RunState):
            self._keep_time(message, arrived_ns)
            if message.endpoints is not None:
                self._take_directory(message.directory, message.endpoints)
            with self.changed:
                if message.failure is not None and self.failure is None:
                    self.failure = f"The run was stopped: {message.failure}"
                old, self.state = self.state, message
                # Most are only answers to heartbeats, for which no thread need wake.
                same = old and (old.epoch, old.origin_ns) == (message.epoch, message.origin_ns)
                if not same or self.ended or self.round_trips <= FIRST_PROBES:
                    self.changed.notify_all()

    def _keep_time(self, state: RunState, arrived_ns: int) -> None:
        """Take from a `RunState` a bound on the clocks, the offset, and the run's start and end."""
        self.heartbeat.note_transit(ORCHESTRATOR, self._name, arrived_ns - state.now_ns, arrived_ns)
        if state.clock_offset_ns is not None:
            self.clock.offset_ns = state.clock_offset_ns
            self.round_trips += state.answers
        if state.answers and self.round_trips < FIRST_PROBES:
            self._beat()
        if self._cpu_at_start is None and (state.epoch or state.origin_ns is not None):
            self._cpu_at_start = time.process_time()
        if state.stop and self.cpu_s is None and self._cpu_at_start is not None:
            self.cpu_s = time.process_time() - self._cpu_at_start

    def _check_connection(self) -> None:
        """Fail if the orchestrator refuses the key, fails the handshake, or is silent too long."""
        handshakes, orchestrator = self._connection.handshakes, f"orchestrator at {self._join}"
        if handshakes and handshakes.key_refused:
            self._refused(
                f"The {orchestrator} refused {self._name}'s key, which is not on its allow-list."
            )
        elif handshakes and self.welcome is None and (cause := handshakes.lasting_failure()):
            self.fail(f"The handshake with the {orchestrator} failed: {cause}.")
        elif self._silent_s > self._timeout_s:
            hint = ""
            if handshakes is None:
                hint = " Its name does not resolve here."
            elif handshakes.failing:
                hint = (
                    " Something there takes connections but is no orchestrator, "
                    "such as a tunnel that leads nowhere."
                )
            self._give_up(f"The {orchestrator} has not answered for {self._timeout_s:g} s.{hint}")
