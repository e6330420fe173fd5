"""Make ZeroMQ sockets, and send and receive on them.

Every TCP socket is made by `Network`, so that none can miss the security rules or the size limit.
"""

import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import zmq

from sduscb.errors import InputError
from sduscb.network.endpoints import Endpoint, every_interface
from sduscb.network.keys import KeyPair
from sduscb.protocol.codec import MAX_MESSAGE_BYTES
from sduscb.protocol.framing import wire_bytes

if TYPE_CHECKING:
    from sduscb.network.gatekeeper import Gatekeeper

    Socket = zmq.Socket[bytes]
else:
    Socket = zmq.Socket

# What a listener sees of a peer that has the wrong key for it, or that differs in whether it uses
# keys. The event HANDSHAKE_FAILED_NO_DETAIL is left out, because any connection that closes early
# raises it, such as a port scan's.
HANDSHAKE_FAILED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_NOW, _MORE_NOW, _POLLIN = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE), int(zmq.POLLIN)
# TCP backs off for seconds after a cut. With these options a socket drops a dead connection in
# about a second, and dials afresh.
_FAST_RECONNECT = {
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 1,
    zmq.TCP_KEEPALIVE_INTVL: 1,
    zmq.TCP_KEEPALIVE_CNT: 1,
    zmq.TCP_MAXRT: 1000,
    zmq.CONNECT_TIMEOUT: 500,
}


class Network:
    """The maker and owner of one process's sockets.

    Each is made from ZeroMQ's `kind` of socket, and its socket `options` with their values.

    Args:
        pair: The process's keys. With them, all its sockets use CURVE.
        insecure: Whether sockets without keys may leave loopback.

    Attributes:
        context: The ZeroMQ context.
        fast_reconnect: Whether sockets made from then on drop a dead connection within a second.
            Real time sets it. Lockstep would rather wait than lose a message.
    """

    def __init__(self, pair: KeyPair | None, insecure: bool) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, 4096)
        self.fast_reconnect = False
        self._pair, self._insecure = pair, insecure
        self._gatekeeper: Gatekeeper | None = None
        # The sockets are held, so that `close` ends them and not the garbage collector.
        self._sockets: list[Socket] = []
        self._lock = threading.Lock()  # several threads make sockets

    def check(self, endpoint: Endpoint) -> None:
        """Raise InputError if `endpoint` is off loopback, unless there are keys or `insecure`."""
        if not (self._pair or self._insecure or endpoint.is_loopback):
            raise InputError(
                f"{endpoint} is not on loopback, so it needs keys. Pass --keys with a folder from "
                "`orchestrator keygen`, or --insecure on a network that you trust."
            )

    def listen(
        self,
        kind: int,
        endpoint: Endpoint,
        allowed: dict[str, str],
        options: dict[Any, Any],
        events: int = 0,
    ) -> tuple[Socket, Endpoint]:
        """Bind the process's one listening socket.

        `allowed` has the public keys that may connect, by name; without keys, anyone may. The
        machine's own name as the `endpoint` means every interface, if it resolves to loopback here.
        Any `events` are monitored from before it binds, and `get_monitor_socket` gives them.

        Returns:
            The socket, and `endpoint` with the port that it got.

        Raises:
            InputError: The endpoint needs keys, does not resolve, or cannot be bound.
        """
        self.check(endpoint)
        address = endpoint.resolved()
        if endpoint.hides_behind_loopback(address):
            address = every_interface(endpoint.port)
        socket = self._socket(kind, address, options)
        if self._pair:
            from sduscb.network.gatekeeper import Gatekeeper  # it brings in asyncio

            self._gatekeeper = Gatekeeper(self.context, allowed)
            self._gatekeeper.start()
            socket.curve_server, socket.curve_secretkey = True, self._pair.secret
            socket.zap_domain = b"*"
        if events:
            socket.get_monitor_socket(events)
        try:
            socket.bind(str(address))
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(
                f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
            ) from error
        port = Endpoint.parse(socket.getsockopt_string(zmq.LAST_ENDPOINT)).port
        return socket, Endpoint(endpoint.host, port)

    def connect(
        self,
        kind: int,
        endpoint: Endpoint,
        key: str | None,
        options: dict[Any, Any],
        before: Callable[[Socket], None] | None = None,
    ) -> Socket:
        """Return a socket that keeps dialling `endpoint` until it answers.

        A name is looked up once, here. libzmq would look it up at every redial, and all the
        process's sockets would stand still meanwhile. To follow a name without waiting for it, dial
        what an `AddressBook` gives.

        `key` is the listener's public key, if the run uses keys. `before` is called with the socket
        before it dials, such as to attach a monitor.

        Raises:
            InputError: The endpoint needs keys, does not resolve, or is refused by ZeroMQ.
        """
        self.check(endpoint)
        address = endpoint.resolved()
        socket = self._socket(kind, address, options)
        if self._pair:
            socket.curve_serverkey = (key or "").encode()
            socket.curve_publickey, socket.curve_secretkey = self._pair.public, self._pair.secret
        if before:
            before(socket)
        try:
            socket.connect(str(address))
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(
                f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}"
            ) from error
        return socket

    def wire_bytes(self, payload_bytes: int) -> int:
        """Return the bytes that a one-frame message from these sockets puts in the TCP stream."""
        return wire_bytes(payload_bytes, encrypted=self._pair is not None)

    def close(self) -> None:
        """Close all the sockets, each after its linger time. No other thread may still use one."""
        if self._gatekeeper:
            self._gatekeeper.stop()
        self.context.destroy()

    def _socket(self, kind: int, address: Endpoint, options: dict[Any, Any]) -> Socket:
        socket = self.context.socket(kind)
        with self._lock:
            self._sockets = [*(each for each in self._sockets if not each.closed), socket]
        basics = {
            zmq.LINGER: 0,
            zmq.IPV6: ":" in address.host,
            zmq.MAXMSGSIZE: 2 * MAX_MESSAGE_BYTES,
            zmq.RECONNECT_IVL: 50,
        }
        reconnecting = _FAST_RECONNECT if self.fast_reconnect else {}
        for option, value in (basics | reconnecting | options).items():
            socket.set(option, value)
        return socket


def send_or_drop(socket: Socket, *frames: bytes) -> bool:
    """Send a message without blocking. Returns False if there is no connection, or no room."""
    try:
        for frame in frames[:-1]:
            socket.send(frame, _MORE_NOW)
        socket.send(frames[-1], _NOW)
    except zmq.Again:
        return False
    return True


def readable(socket: Socket, timeout_ms: int = 0) -> bool:
    """Return whether a message is waiting, or arrives within `timeout_ms`.

    It is quicker than `socket.poll`, which builds a poller for each call.
    """
    return bool(zmq.zmq_poll([(socket, _POLLIN)], timeout_ms))


def receive_frames(socket: Socket) -> list[bytes]:
    """Return the frames of the next message. It blocks if none is waiting."""
    frames = [(frame := socket.recv(copy=False)).bytes]
    while frame.more:
        frames.append((frame := socket.recv(copy=False)).bytes)
    return frames


def receive_routed(router: Socket, with_keys: bool) -> tuple[bytes, str | None, list[bytes]]:
    """Receive the next message on a ROUTER socket.

    Returns:
        The routing id to answer to, the name of the sender's key or None without keys, and the
        message's frames.
    """
    route, first = router.recv(), router.recv(copy=False)
    name = str(first.get("User-Id")) if with_keys else None
    return route, name, [first.bytes, *receive_frames(router)] if first.more else [first.bytes]


def receive_event(monitor: Socket) -> int:
    """Return a monitor socket's next `zmq.EVENT_…`. pyzmq's own reader would import asyncio."""
    return int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)
