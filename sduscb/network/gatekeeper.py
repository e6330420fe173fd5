"""The allow-list. CURVE alone would admit any client that knows the listener's public key."""

import logging
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

_log = logging.getLogger(__name__)


class Gatekeeper(ThreadAuthenticator):
    """Admits the keys of `allowed`, a map from name to key, and gives each message its sender's name."""

    def __init__(self, context: "zmq.Context[Any]", allowed: dict[str, str]) -> None:
        quiet = logging.Logger("zap")
        quiet.disabled = True
        super().__init__(context, log=quiet)
        self._names = {key.encode(): name for name, key in allowed.items()}
        self._last_refused = b""
        self.configure_curve_callback(credentials_provider=self)

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self._names and key != self._last_refused:
            self._last_refused = key
            _log.warning("Refused a connection: its key %s is not on the allow-list.", key.decode())
        return key in self._names

    def curve_user_id(self, client_public_key: bytes) -> str:
        return self._names[z85.encode(client_public_key)]  # type: ignore[no-untyped-call, unused-ignore]
