"""Tell a wrong key from a connection that merely closes, which libzmq reports alike to the side that dials.

A listener that cannot decrypt the first message closes the connection without a word. So does a tunnel such as
`ssh -L` while nothing listens behind it. The difference is that the listener first sends ZeroMQ's greeting.
"""

import socket
import threading
import time

import zmq

from sduscb.network.endpoints import Endpoint

_PATIENCE_S = 2.0  # for a handshake to succeed after all, once a listener has been found
_GREETING_BYTES = 64
_MECHANISM = slice(12, 32)  # where a ZMTP 3 greeting has b"CURVE" or b"NULL"


class HandshakeWatch:
    """Follows the `EVENTS` of a socket that dials the orchestrator at `address`. No method blocks."""

    EVENTS = (
        zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        | zmq.EVENT_HANDSHAKE_SUCCEEDED
    )

    def __init__(self, address: Endpoint, with_keys: bool) -> None:
        self.key_refused = False  # the listener's allow-list lacks this process's key
        self.failing = False  # the last handshake failed
        self._address, self._mechanism = address, b"CURVE" if with_keys else b"NULL"
        self._probe: threading.Thread | None = None
        self._found: tuple[bytes, float, float] | None = (
            None  # the listener's mechanism, first and last seen
        )

    def note(self, event: int) -> None:
        """Take an event from the socket's monitor."""
        self.key_refused |= event == zmq.EVENT_HANDSHAKE_FAILED_AUTH
        self.failing = event != zmq.EVENT_HANDSHAKE_SUCCEEDED

    def lasting_failure(self) -> str | None:
        """Why handshakes keep failing although a listener is there, or None. Call it a few times a second."""
        if not self.failing:
            self._found = None
            return None
        if (found := self._found) and found[2] - found[1] > _PATIENCE_S:
            if found[0] != self._mechanism:
                return (
                    "it runs without --keys"
                    if found[0] == b"NULL"
                    else "it uses keys, so it may need --keys here"
                )
            if found[0] == b"CURVE":
                return "orchestrator.key is not its key"
            return "what listens there uses ZeroMQ, but is not an orchestrator"
        if self._probe is None or not self._probe.is_alive():
            self._probe = threading.Thread(target=self._look_for_listener, daemon=True)
            self._probe.start()
        return None

    def _look_for_listener(self) -> None:
        mechanism, now, before = (
            _exchange_greetings(self._address, self._mechanism),
            time.monotonic(),
            self._found,
        )
        self._found = (
            (mechanism, before[1] if before and before[0] == mechanism else now, now)
            if mechanism
            else None
        )


def _exchange_greetings(address: Endpoint, mechanism: bytes) -> bytes | None:
    """The security mechanism of the ZeroMQ listener at `address`, or None if there is none.

    The listener learns of `mechanism` in turn, so it too can report a mismatch.
    """
    signature, version = b"\xff" + bytes(8) + b"\x7f", b"\x03\x01"
    ours = (signature + version + mechanism).ljust(_GREETING_BYTES, b"\0")
    try:
        with (
            socket.create_connection((address.host, address.port), timeout=5) as line,
            line.makefile("rb") as answer,
        ):
            line.sendall(
                ours[: _MECHANISM.start]
            )  # told of a mismatch at once, it would close before it answers
            theirs = answer.read(_GREETING_BYTES)
            line.sendall(ours[_MECHANISM.start :])
    except OSError:
        return None
    is_zeromq = len(theirs) == _GREETING_BYTES and theirs[0] == 0xFF and theirs[9] & 1
    return theirs[_MECHANISM].rstrip(b"\0") if is_zeromq else None
