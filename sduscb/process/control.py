"""A process's line to the orchestrator, kept alive by a thread of its own while the process computes."""

import logging
import os
import secrets
import socket as sockets
import threading
import time
from collections import Counter, deque
from collections.abc import Callable

import zmq

from sduscb import __version__
from sduscb.network.endpoints import Endpoint
from sduscb.network.sockets import HANDSHAKE_FAILED, Network, Socket, receive_event, send_or_drop
from sduscb.process.clock import SharedClock
from sduscb.protocol.codec import DroppedError, Reason
from sduscb.protocol.messages import (
    PROTOCOL_VERSION,
    Hello,
    Message,
    NothingSent,
    Refusal,
    RunState,
    Status,
    Welcome,
    decode,
)

HEARTBEAT_S = 0.2
FIRST_PROBES = 8  # of the clock, sent back to back
_HANDSHAKE_PATIENCE_S = 2.0
_GRACE_S = 1.0  # for the main thread to end, once the run has

_log = logging.getLogger(__name__)


class ControlLine:
    """The thread writes `welcome`, `state`, `directory`, `nothing_sent` and `failure`, and then notifies `changed`."""

    def __init__(
        self,
        network: Network,
        name: str,
        address: Endpoint,
        key: str | None,
        kind: type[Welcome],
        timeout_s: float,
    ) -> None:
        self.changed = threading.Condition()
        self.clock = SharedClock()
        self.welcome: Welcome | None = None
        self.state: RunState | None = None
        self.directory: tuple[int, dict[str, str]] = (0, {})
        self.nothing_sent: deque[NothingSent] = deque()
        self.failure: str | None = None
        self.dropped: Counter[Reason] = Counter()
        # What the main thread tells the orchestrator; `announce` sends it at once.
        self.endpoint: str | None = None
        self.ready_for = 0
        self.round = (0, 0)
        self.waiting_for: Callable[[], list[str]] = list

        self._network, self._name, self._address, self._key, self._kind = network, name, address, key, kind
        self._timeout_s, self._silent_s = timeout_s, 0.0
        self._handshake_failed_at: float | None = None
        self._route = b"r" + secrets.token_bytes(15)  # the same after a reconnection, and new after a restart
        self._socket = self._dial()
        self._outbox, self._inbox = network.context.socket(zmq.PAIR), network.context.socket(zmq.PAIR)
        self._inbox.bind("inproc://control")
        self._outbox.connect("inproc://control")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def ended(self) -> bool:
        return self.failure is not None or (self.state is not None and self.state.stop)

    def send(self, message: Message) -> None:
        send_or_drop(self._outbox, message.encode())

    def announce(self) -> None:
        send_or_drop(self._outbox, b"status")

    def drop(self, error: DroppedError, source: str) -> None:
        """Count a dropped message, and log the first few of its kind."""
        self.dropped[error.reason] += 1
        if self.dropped[error.reason] <= 5:
            _log.warning("Dropped from %s: %s", source, error)

    def close(self) -> None:
        """Deliver what is queued, and end the thread."""
        send_or_drop(self._outbox, b"close")
        self._thread.join(_GRACE_S)

    def _dial(self) -> Socket:
        def watch(socket: Socket) -> None:
            events = HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._monitor = socket.get_monitor_socket(events, f"inproc://monitor-{secrets.token_hex(4)}")

        options = {zmq.ROUTING_ID: self._route, zmq.LINGER: 300}
        return self._network.connect(zmq.DEALER, self._address, self._key, options, watch)

    def _run(self) -> None:
        beat = last = time.monotonic()
        ended_at = None
        while True:
            watched = [(self._socket, zmq.POLLIN), (self._inbox, zmq.POLLIN), (self._monitor, zmq.POLLIN)]
            ready = dict(zmq.zmq_poll(watched, max(int((beat - time.monotonic()) * 1000) + 1, 0)))
            now = time.monotonic()
            self._silent_s += min(now - last, 2 * HEARTBEAT_S)  # time spent frozen is not the other's silence
            last = now
            if self._monitor in ready:
                self._handshake(receive_event(self._monitor), now)
            if self._socket in ready:
                self._receive()
            if self._inbox in ready:
                data = self._inbox.recv()
                if data == b"close":
                    return
                if data == b"status":
                    beat = now
                else:
                    send_or_drop(self._socket, data)
            if now >= beat:
                beat = now + HEARTBEAT_S
                self._beat()
                self._check_silence(now)
            ended_at = ended_at or (now if self.ended else None)
            if ended_at and now - ended_at > _GRACE_S:
                _log.error("%s Ending a computation that has not returned.", self.failure or "The run is over.")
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
            message = Status(
                endpoint=self.endpoint,
                directory=self.directory[0],
                ready_for=self.ready_for,
                waiting_for=self.waiting_for(),
                round=self.round,
                dropped=dict(self.dropped),
                clock_offset_ms=self.clock.offset_ns / 1e6,
                clock_uncertainty_ms=self.clock.uncertainty_ns / 1e6,
                sent_ns=time.monotonic_ns(),
            )
        send_or_drop(self._socket, message.encode())

    def _receive(self) -> None:
        frames, arrived_ns = self._socket.recv_multipart(), time.monotonic_ns()
        try:
            message: Message = decode(frames, RunState, NothingSent, self._kind, Refusal)
        except DroppedError as error:
            self.drop(error, "the orchestrator")
            return
        self._silent_s = 0.0
        if isinstance(message, Refusal):
            self.fail(f"The orchestrator refused {self._name}: {message.reason}")
        elif isinstance(message, Welcome) and self.welcome is None:
            self._timeout_s = message.timing.silence_timeout_s
            if message.clock == "realtime":  # socket options apply only to later connections
                self._network.impatient = True
                self._socket.disable_monitor()
                self._monitor.close(0)
                self._socket.close(0)
                self._socket = self._dial()
            with self.changed:
                self.welcome = message
                self.changed.notify_all()
            self._beat()
        elif isinstance(message, NothingSent):
            with self.changed:
                self.nothing_sent.append(message)
                self.changed.notify_all()
        elif isinstance(message, RunState):
            if message.echo_ns is not None:
                self.clock.add_probe(message.echo_ns, message.now_ns, arrived_ns, message.same_host)
                if self.clock.probes < FIRST_PROBES:
                    self._beat()
            with self.changed:
                if message.endpoints is not None:
                    self.directory = message.directory, message.endpoints
                if message.failure is not None and self.failure is None:
                    self.failure = f"The run was stopped: {message.failure}"
                self.state = message
                self.changed.notify_all()

    def _handshake(self, event: int, now: float) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.fail(
                f"The orchestrator at {self._address} refused {self._name}'s key, which is not on its allow-list."
            )
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._handshake_failed_at = None
        elif self.welcome is None:
            self._handshake_failed_at = self._handshake_failed_at or now

    def _check_silence(self, now: float) -> None:
        if self._handshake_failed_at and now - self._handshake_failed_at > _HANDSHAKE_PATIENCE_S:
            cause = "orchestrator.key is not its key, or it runs without --keys" if self._key else "it may need --keys"
            self.fail(f"The handshake with the orchestrator at {self._address} failed: {cause}.")
        elif self._silent_s > self._timeout_s:
            self.fail(f"The orchestrator at {self._address} has not answered for {self._timeout_s:g} s.")

    def fail(self, reason: str) -> None:
        with self.changed:
            if not self.ended:
                self.failure = reason
            self.changed.notify_all()
