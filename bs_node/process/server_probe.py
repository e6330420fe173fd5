"""Time a node's round trip to the server, on a thread that does nothing else."""

import math
import threading
import time
from collections import deque
from typing import Any

import zmq

from sduscb.errors import SduscbError
from sduscb.network.endpoints import Endpoint
from sduscb.network.sockets import Socket, readable, receive_frames, send_or_drop
from sduscb.process.client import RunClient
from sduscb.process.control import FIRST_PROBES, HEARTBEAT_S
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.messages import SERVER, Probe, process_name
from sduscb.protocol.wire import decode


class ServerProbe:
    """A thread that keeps sending probes to the channel server, and times their answers.

    The times bound the offset between the two clocks, show whether real time can work, and show
    when the link is down. The node's heartbeat carries them to the orchestrator.
    """

    def __init__(self, client: RunClient[Any], cell: int) -> None:
        self._client, self._name = client, process_name(cell)
        self._sent = self._answered = 0
        self._round_trips_ms: deque[float] = deque(maxlen=25)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        client.line.heartbeat.links.append(lambda: {SERVER: (self._sent, self._answered)})
        self._thread.start()

    def absent(self) -> list[str]:
        """Return the server's name in a list, or an empty list once enough probes are back."""
        return [SERVER] if len(self._round_trips_ms) < FIRST_PROBES else []

    def close(self) -> None:
        """Stop the thread, and wait up to a second for it."""
        self._closing.set()
        self._thread.join(1)

    def _run(self) -> None:
        """Probe until closed, and connect again whenever the server's address changes."""
        client, line = self._client, self._client.line
        while (endpoint := line.directory[1].get(SERVER)) is None:
            if self._closing.wait(0.02):
                return
        socket, connected_to = None, None
        try:
            while not self._closing.is_set():
                endpoint = line.directory[1].get(SERVER, endpoint)
                if socket is None or endpoint != connected_to:
                    if socket is not None:
                        socket.close()
                    key, connected_to = client.settings.keys.get(SERVER), endpoint
                    socket = client.network.connect(
                        zmq.DEALER, Endpoint.parse(endpoint), key, {zmq.IMMEDIATE: 1}
                    )
                self._probe(socket)
        except SduscbError as error:
            line.fail(str(error))

    def _probe(self, socket: Socket) -> None:
        """Send a probe, and listen until the next is due. The first few go without a pause."""
        line, due = self._client.line, time.monotonic() + HEARTBEAT_S
        if self.absent() and not socket.poll(20, zmq.POLLOUT):
            return
        self._sent += 1
        probe = Probe(number=self._sent, sent_ns=line.clock.own_ns(), server_ns=None)
        send_or_drop(socket, probe.encode())
        while not self._closing.is_set() and (left := due - time.monotonic()) > 0:
            if not readable(socket, math.ceil(min(left, 0.1) * 1000)):
                continue
            arrived_ns = line.clock.own_ns()
            try:
                answer = decode(receive_frames(socket), Probe)
            except DroppedError as error:
                line.drop(error, SERVER)
                continue
            if answer.server_ns is not None:
                line.heartbeat.note_transit(
                    self._name, SERVER, answer.server_ns - answer.sent_ns, answer.sent_ns
                )
                line.heartbeat.note_transit(
                    SERVER, self._name, arrived_ns - answer.server_ns, arrived_ns
                )
                self._answered = answer.number
                self._round_trips_ms.append((arrived_ns - answer.sent_ns) / 1e6)
                line.heartbeat.server_round_trip_ms = min(self._round_trips_ms)
            if self.absent():
                return
            if self._answered == self._sent:  # nothing more can come
                self._closing.wait(due - time.monotonic())
