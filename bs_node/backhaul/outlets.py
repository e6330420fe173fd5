"""Send backhaul messages, and know who is connected to hear them."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Any

import zmq

from sduscb.network.sockets import receive_routed, send_or_drop
from sduscb.process.client import RunClient
from sduscb.protocol import codec
from sduscb.protocol.messages import CENTRAL_ID, process_name


class Outlet(ABC):
    """A listening socket, with a record of what it has sent."""

    def __init__(
        self, client: RunClient[Any], me: int, receivers: list[int], kind: int, options: dict[Any, Any]
    ) -> None:
        self._client, self._me, self._receivers = client, me, receivers
        self._names = [process_name(receiver) for receiver in receivers]
        self.socket = client.listen(kind, self._names, options)
        self._sent: list[tuple[int, int, int, int]] = []

    @abstractmethod
    def absent(self) -> list[str]:
        """Those whose connection has not been confirmed."""

    def report(self) -> list[tuple[int, int, int, int]]:
        """The rows of `Traffic.sent` since the last call."""
        sent, self._sent = self._sent, []
        return sent

    def _send(self, receivers: list[int], route: list[bytes], epoch: int, body: list[Any]) -> None:
        payload = codec.pack([self._me, epoch, self._client.line.clock.now_ns(), *body])
        send_or_drop(self.socket, *route, payload)
        wire_bytes = self._client.network.wire_bytes(len(payload))
        self._sent += [(receiver, epoch, len(payload), wire_bytes) for receiver in receivers]


class Publisher(Outlet):
    """A node's PUB side. As an XPUB it also hears each subscription come and go."""

    def __init__(self, client: RunClient[Any], me: int, receivers: list[int]) -> None:
        super().__init__(client, me, receivers, zmq.XPUB, {zmq.XPUB_VERBOSER: 1, zmq.SNDHWM: 100})
        self._subscriptions: Counter[str] = Counter()

    def absent(self) -> list[str]:
        while self.socket.poll(0):
            notice = self.socket.recv()
            if (name := notice[1:].decode(errors="replace")) in self._names:
                self._subscriptions[name] += 1 if notice[0] else -1
        return [name for name in self._names if self._subscriptions[name] <= 0]

    def publish(self, epoch: int, *body: Any) -> None:
        self._send(self._receivers, [], epoch, list(body))


class Dispatcher(Outlet):
    """The central unit's ROUTER, which sends each node its own beams only."""

    def __init__(self, client: RunClient[Any], receivers: list[int]) -> None:
        super().__init__(client, CENTRAL_ID, receivers, zmq.ROUTER, {zmq.ROUTER_HANDOVER: 1, zmq.SNDHWM: 100})
        self._routes: dict[str, bytes] = {}

    def absent(self) -> list[str]:
        while self.socket.poll(0):  # a node sends one empty message each time it connects
            route, key_name, _ = receive_routed(self.socket)
            if (name := key_name or route.partition(b" ")[0].decode(errors="replace")) in self._names:
                self._routes[name] = route
        return [name for name in self._names if name not in self._routes]

    def dispatch(self, receiver: int, epoch: int, *body: Any) -> None:
        self._send([receiver], [self._routes.get(process_name(receiver), b"nobody")], epoch, list(body))
