"""A process's line to the orchestrator, kept alive by a thread of its own while the process computes."""

import contextlib
import logging
import math
import os
import secrets
import socket as sockets
import threading
import time
from collections import Counter, deque

import zmq

from sduscb import __version__
from sduscb.errors import InputError
from sduscb.network.endpoints import Endpoint
from sduscb.network.handshake import HandshakeWatch
from sduscb.network.names import AddressBook
from sduscb.network.sockets import Network, Socket, receive_event, receive_frames, send_or_drop
from sduscb.process.clock import RunClock
from sduscb.process.heartbeat import Heartbeat
from sduscb.protocol.codec import DroppedError, Reason
from sduscb.protocol.messages import (
    ORCHESTRATOR,
    PROTOCOL_VERSION,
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
FIRST_PROBES = 8  # of the clock, sent back to back
_LOOK_UP_AFTER_S = 1.0  # of silence from the orchestrator, whose name may have moved
_BEAT_UNTIL_S = 5.0  # of silence; more heartbeats would only pile up before a suspended launcher
_POST_EVERY_S = 0.05  # so a process that is killed takes no more than this of its reports with it
_MOST_POSTED = (
    15  # epochs; the orchestrator lets lockstep run 48 ahead, and gives up on a message after 50
)
_GRACE_S = 1.0  # for the main thread to end, once the run has

_log = logging.getLogger(__name__)


class ControlLine:
    """The thread writes `welcome`, `state`, `directory`, `nothing_sent` and `failure`, and then notifies `changed`.

    `directory` is its version and each process's endpoint, with names already turned into addresses. A process whose
    name does not resolve is left out until it does. So the endpoints can change while the version stays the same, and
    whoever dials them must compare the endpoints.

    A process is `launched` if whatever started it also ends it.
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
    ) -> None:
        self.changed = threading.Condition()
        self.clock = RunClock()
        self.address: Endpoint | None = None  # the orchestrator's, once its name has resolved
        self.welcome: Welcome | None = None
        self.state: RunState | None = None
        self.directory: tuple[int, dict[str, str]] = (0, {})
        self.nothing_sent: deque[NothingSent] = deque()
        self.failure: str | None = None
        self.dropped: Counter[Reason] = Counter()
        self.heartbeat = Heartbeat(self.clock)  # `announce` sends it at once
        self.unsent_log: deque[str] = deque(maxlen=1000)
        self.round_trips = 0  # to the orchestrator, with which it bounds this process's clock
        self.cpu_s: float | None = None  # the processor time spent while the run was under way
        self._cpu_at_start: float | None = None

        self._network, self._name, self._join, self._key, self._kind = (
            network,
            name,
            address,
            key,
            kind,
        )
        self._timeout_s, self._silent_s = timeout_s, 0.0
        self._launched, self._woken, self._posted = launched, -math.inf, 0
        self._unsent: deque[Message] = deque()
        self._names = AddressBook()
        self._listed: tuple[int, dict[str, Endpoint]] = (
            0,
            {},
        )  # the directory as the orchestrator sent it
        self._lists_names = False
        self._handshakes: HandshakeWatch | None = None
        self._route = b"r" + secrets.token_bytes(
            15
        )  # the same after a reconnection, and new after a restart
        self._socket: Socket | None = None
        self._monitor: Socket | None = None
        if not address.is_name:
            self._dial(address.resolved())
        self._outbox, self._inbox = (
            network.context.socket(zmq.PAIR),
            network.context.socket(zmq.PAIR),
        )
        self._inbox.bind("inproc://control")
        self._outbox.connect("inproc://control")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def ended(self) -> bool:
        return self.failure is not None or (self.state is not None and self.state.stop)

    def send(self, message: Message) -> None:
        """Send `message` now, after any that were posted."""
        self._unsent.append(message)
        self._woken, self._posted = time.monotonic(), 0
        send_or_drop(self._outbox, b"send")

    def post(self, message: Message) -> None:
        """Send `message` soon. Waking the thread for each epoch's report costs more than the report."""
        if time.monotonic() - self._woken >= _POST_EVERY_S or self._posted >= _MOST_POSTED:
            self.send(message)
        else:
            self._unsent.append(message)
            self._posted += 1

    def announce(self) -> None:
        send_or_drop(self._outbox, b"status")

    def drop(self, error: DroppedError, source: str) -> None:
        """Count a dropped message, and log the first few of its kind."""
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

    def _dial(self, address: Endpoint) -> None:
        """Connect to the orchestrator at `address`, in place of any earlier connection."""

        def watch(socket: Socket) -> None:
            self._monitor = socket.get_monitor_socket(
                HandshakeWatch.EVENTS, f"inproc://monitor-{secrets.token_hex(4)}"
            )

        if self._socket is not None and self._monitor is not None:
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(0)
        options = {zmq.ROUTING_ID: self._route, zmq.LINGER: 300}
        self._socket = self._network.connect(zmq.DEALER, address, self._key, options, watch)
        self.address, self._handshakes = address, HandshakeWatch(address, with_keys=bool(self._key))

    def _follow_names(self) -> None:
        """Take up what the address book has found, for the orchestrator and for the directory."""
        if self._silent_s > _LOOK_UP_AFTER_S:
            self._names.doubt(self._join)
        if (address := self._names.address_of(self._join)) and address != self.address:
            self._dial(address)
        version, listed = self._listed
        if version == self.directory[0] and not self._lists_names:
            return
        found = {name: self._names.address_of(endpoint) for name, endpoint in listed.items()}
        directory = version, {name: str(address) for name, address in found.items() if address}
        if directory != self.directory and all(map(self._names.has_tried, listed.values())):
            with self.changed:
                self.directory = directory
                self.changed.notify_all()

    def _take_directory(self, version: int, endpoints: dict[str, str]) -> None:
        if version == self._listed[0]:
            return
        try:
            self._listed = version, {name: Endpoint.parse(text) for name, text in endpoints.items()}
        except InputError as error:
            self.fail(f"The orchestrator's directory cannot be used: {error}")
        self._lists_names = any(endpoint.is_name for endpoint in self._listed[1].values())
        for endpoint in self._listed[
            1
        ].values():  # a process that joins again may have moved under its old name
            self._names.doubt(endpoint)
        self._follow_names()

    def _send(self, data: bytes) -> None:
        if self._socket is not None:
            send_or_drop(self._socket, data)

    def _flush(self) -> None:
        while self._unsent:
            self._send(self._unsent.popleft().encode())

    def _run(self) -> None:
        beat = last = time.monotonic()
        ended_at = None
        while True:
            watched = [
                (each, zmq.POLLIN)
                for each in (self._socket, self._inbox, self._monitor)
                if each is not None
            ]
            ready = dict(zmq.zmq_poll(watched, max(int((beat - time.monotonic()) * 1000) + 1, 0)))
            now = time.monotonic()
            self._silent_s += min(
                now - last, 2 * HEARTBEAT_S
            )  # time spent frozen is not the other's silence
            last = now
            if (
                self._monitor is not None
                and self._handshakes is not None
                and self._monitor in ready
            ):
                self._handshakes.note(receive_event(self._monitor))
            if self._socket is not None and self._socket in ready:
                self._receive(self._socket)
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
                if self._silent_s < _BEAT_UNTIL_S or self._timeout_s < math.inf:
                    self._beat()
                self._check_connection()
            ended_at = ended_at or (now if self.ended else None)
            if ended_at and now - ended_at > _GRACE_S:
                _log.error(
                    "%s Ending a computation that has not returned.",
                    self.failure or "The run is over.",
                )
                os._exit(1)

    def _beat(self) -> None:
        message: Message
        if self.welcome is None:
            message = Hello(
                protocol=PROTOCOL_VERSION,
                version=__version__,
                name=self._name,
                host=sockets.gethostname(),
                pid=os.getpid(),
            )
        else:
            message = self.heartbeat.status(self.directory[0], dict(self.dropped))
        self._send(message.encode())
        if log := self._take_log():
            self._send(log.encode())

    def _take_log(self) -> LogLines | None:
        lines = []
        with contextlib.suppress(IndexError):
            while self.welcome is not None:
                lines.append(self.unsent_log.popleft())
        return LogLines(lines=lines) if lines else None

    def _receive(self, socket: Socket) -> None:
        frames, arrived_ns = receive_frames(socket), self.clock.own_ns()
        try:
            message: Message = decode(frames, RunState, NothingSent, self._kind, Refusal)
        except DroppedError as error:
            self.drop(error, "the orchestrator")
            return
        self._silent_s = 0.0
        if isinstance(message, Refusal):
            self.fail(f"The orchestrator refused {self._name}: {message.reason}")
        elif isinstance(message, Welcome) and self.welcome is None:
            # A launched process ends with its launcher. So in lockstep it can wait while that one is suspended.
            patient = self._launched and message.clock == "lockstep"
            self._timeout_s = math.inf if patient else message.timing.silence_timeout_s
            self.clock.system = message.timing.clock_source == "system"
            if (
                message.clock == "realtime" and self.address
            ):  # socket options apply only to later connections
                self._network.impatient = True
                self._dial(self.address)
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
                self.state = message
                self.changed.notify_all()

    def _keep_time(self, state: RunState, arrived_ns: int) -> None:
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
        handshakes, orchestrator = self._handshakes, f"orchestrator at {self._join}"
        if handshakes and handshakes.key_refused:
            self.fail(
                f"The {orchestrator} refused {self._name}'s key, which is not on its allow-list."
            )
        elif handshakes and self.welcome is None and (cause := handshakes.lasting_failure()):
            self.fail(f"The handshake with the {orchestrator} failed: {cause}.")
        elif self._silent_s > self._timeout_s:
            hint = ""
            if handshakes is None:
                hint = " Its name does not resolve here."
            elif handshakes.failing:
                hint = " Something there takes connections but is no orchestrator, such as a tunnel that leads nowhere."
            self.fail(f"The {orchestrator} has not answered for {self._timeout_s:g} s.{hint}")

    def fail(self, reason: str) -> None:
        with self.changed:
            if not self.ended:
                self.failure = reason
            self.changed.notify_all()
