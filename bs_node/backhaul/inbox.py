"""Receive backhaul messages on a thread that stamps each one as it arrives."""

import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import zmq

from bs_node.backhaul.impairment import ImpairedLink
from sduscb.errors import InputError
from sduscb.network.endpoints import Endpoint
from sduscb.network.sockets import Socket
from sduscb.process.client import RunClient
from sduscb.protocol import codec
from sduscb.protocol.codec import DroppedError
from sduscb.protocol.messages import CENTRAL_ID, process_name

Body = TypeVar("Body")
_LOOK_MS = 20  # how often the thread looks for a new directory, or for its end


@dataclass
class Arrival(Generic[Body]):
    sender: int
    epoch: int
    body: Body
    payload_bytes: int
    latency_ms: float
    arrived: float  # time.monotonic()
    delay_ms: float | None  # emulated; None is lost
    on_time: bool = False

    @property
    def due(self) -> float:
        return math.inf if self.delay_ms is None else self.arrived + self.delay_ms / 1000


class Inbox(Generic[Body]):
    """One socket for each sender, so that the connection and not the message says who sent it.

    `parse` turns a sender and the fields after `[sender, epoch, send time]` into a body, or raises DroppedError.
    """

    def __init__(
        self,
        client: RunClient[Any],
        me: int,
        senders: list[int],
        parse: Callable[[int, list[Any]], Body],
        limit: int,
    ) -> None:
        settings = client.settings
        self._client, self._me, self._parse, self._limit, self._timing = (
            client,
            me,
            parse,
            limit,
            settings.timing,
        )
        self._links = {
            sender: ImpairedLink(settings.backhaul, settings.backhaul_seed, sender, me, self._timing.epoch_ms)
            for sender in senders
        }
        kept = self._timing.location_max_age_epochs + 3
        self._recent: dict[int, deque[Arrival[Body]]] = {sender: deque(maxlen=kept) for sender in senders}
        self._newest = dict.fromkeys(senders, 0)
        self._unreported: list[Arrival[Body]] = []
        self._sockets: dict[int, tuple[str, Socket]] = {}
        self._closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._thread.join(1)

    def collect(self, epoch: int, deadline: float) -> dict[int, Arrival[Body]]:
        """Each sender's newest message that is through its link in time, and not too old.

        Real time waits until `deadline` at most. Lockstep waits for every message, and judges lateness by
        the emulated delay alone, so that it is repeatable.
        """
        client, timing = self._client, self._timing

        def absent() -> list[str]:
            return [process_name(sender) for sender, newest in self._newest.items() if newest < epoch]

        with client.waiting_for(absent):
            client.wait(
                lambda: min(self._newest.values(), default=epoch) >= epoch,
                deadline if client.realtime else math.inf,
            )
        if client.realtime:
            with client.line.changed:
                dues = [each.due for recent in self._recent.values() for each in recent if each.epoch == epoch]
            client.wait(lambda: False, min(max(dues, default=0), deadline))
            deadline = min(deadline, time.monotonic())

        def usable(arrival: Arrival[Body]) -> bool:
            age = epoch - arrival.epoch
            if arrival.delay_ms is None or not 0 <= age <= timing.location_max_age_epochs:
                return False
            return (
                arrival.due <= deadline
                if client.realtime
                else arrival.delay_ms <= age * timing.epoch_ms + timing.exchange_window_ms
            )

        with client.line.changed:
            found = {
                sender: arrival for sender, recent in self._recent.items() for arrival in recent if usable(arrival)
            }
        for arrival in found.values():
            arrival.on_time |= arrival.epoch == epoch
        return found

    def report(self, up_to_epoch: int) -> list[Any]:
        """The rows of `Traffic.received` for the messages that have had their chance to be on time."""
        with self._client.line.changed:
            done = [each for each in self._unreported if each.epoch <= up_to_epoch]
            self._unreported = [each for each in self._unreported if each.epoch > up_to_epoch]
        wire_bytes = self._client.network.wire_bytes
        return [
            (
                each.sender,
                each.epoch,
                each.payload_bytes,
                wire_bytes(each.payload_bytes),
                each.latency_ms,
                each.delay_ms or 0.0,
                "lost" if each.delay_ms is None else "on_time" if each.on_time else "late",
            )
            for each in done
        ]

    def _run(self) -> None:
        line, directory = self._client.line, 0
        while not self._closing:
            if line.directory[0] != directory:
                directory, endpoints = line.directory
                try:
                    self._dial(endpoints)
                except InputError as error:
                    line.fail(str(error))
            senders = {socket: sender for sender, (_, socket) in self._sockets.items()}
            if not senders:
                with line.changed:
                    line.changed.wait(_LOOK_MS / 1000)
                continue
            ready: list[tuple[Any, int]] = zmq.zmq_poll([(socket, zmq.POLLIN) for socket in senders], _LOOK_MS)
            arrived_ns = line.clock.now_ns()
            for socket, _ in ready:
                try:
                    self._accept(senders[socket], socket.recv_multipart(), arrived_ns)
                except DroppedError as error:
                    line.drop(error, process_name(senders[socket]))

    def _dial(self, endpoints: dict[str, str]) -> None:
        for sender in self._links:
            name = process_name(sender)
            old_endpoint, old_socket = self._sockets.get(sender, (None, None))
            if endpoints.get(name, old_endpoint) == old_endpoint:
                continue
            if old_socket is not None:
                old_socket.close()
            me, key = process_name(self._me).encode(), self._client.settings.keys.get(name)
            endpoint, network = Endpoint.parse(endpoints[name]), self._client.network
            if sender == CENTRAL_ID:
                route = me + b" " + secrets.token_bytes(16)
                socket = network.connect(zmq.DEALER, endpoint, key, {zmq.PROBE_ROUTER: 1, zmq.ROUTING_ID: route})
            else:
                socket = network.connect(zmq.SUB, endpoint, key, {zmq.SUBSCRIBE: b""})
                socket.subscribe(me)  # matches no message; it tells the publisher whose subscription is in place
            self._sockets[sender] = endpoints[name], socket

    def _accept(self, sender: int, frames: list[bytes], arrived_ns: int) -> None:
        client = self._client
        fields = codec.unpack(frames[0], self._limit) if len(frames) == 1 else None
        if not isinstance(fields, list) or len(fields) < 4 or any(type(field) is not int for field in fields[:3]):
            raise DroppedError("malformed", "not [sender, epoch, send time, …]")
        claimed, epoch, sent_ns, *rest = fields
        if claimed != sender:
            raise DroppedError("forbidden", f"it claims to be from {process_name(claimed)}")
        if not 1 <= epoch <= client.current_epoch() + 1:
            raise DroppedError("wrong_epoch", f"it is for epoch {epoch}")
        if epoch <= self._newest[sender]:
            raise DroppedError("repeated", f"it is for epoch {epoch}, after one for {self._newest[sender]}")
        body, size = self._parse(sender, rest), len(frames[0])
        delay_ms = self._links[sender].carry(epoch, client.network.wire_bytes(size))
        arrival = Arrival(
            sender,
            epoch,
            body,
            size,
            (arrived_ns - sent_ns) / 1e6,
            client.line.clock.local_s(arrived_ns),
            delay_ms,
        )
        with client.line.changed:
            self._recent[sender].append(arrival)
            self._unreported.append(arrival)
            self._newest[sender] = epoch
            if min(self._newest.values()) >= epoch:
                client.line.changed.notify_all()
