"""The allow-list of a listening socket.

CURVE alone would admit any client that knows the listener's public key.
"""

import logging
from collections import deque
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

_log = logging.getLogger(__name__)


class Gatekeeper(ThreadAuthenticator):
    """A ZeroMQ authenticator that admits only known keys, and names each message's sender.

    `allowed` has the public keys to admit, by the name of their process.
    """

    def __init__(self, context: "zmq.Context[Any]", allowed: dict[str, str]) -> None:
        quiet = logging.Logger("zap")
        quiet.disabled = True
        super().__init__(context, log=quiet)
        self._names = {key.encode(): name for name, key in allowed.items()}
        self._refused: deque[bytes] = deque(maxlen=1000)
        self.configure_curve_callback(credentials_provider=self)

    def callback(self, _domain: str, key: bytes) -> bool:
        """Return whether a client's public `key` is admitted. pyzmq calls this in a handshake.

        A refused key is logged, but not again while the same key keeps trying.
        """
        if key not in self._names and key not in self._refused:
            self._refused.append(key)
            _log.warning("Refused a connection: its key %s is not on the allow-list.", key.decode())
        return key in self._names

    def curve_user_id(self, client_public_key: bytes) -> str:
        """Return the name of an admitted key, which its messages then carry as `User-Id`."""
        return self._names[z85.encode(client_public_key)]  # type: ignore[no-untyped-call, unused-ignore]
