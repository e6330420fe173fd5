"""Resolve host names in the background.

A look-up takes seconds when the name server cannot be reached, and no epoch can wait for that.
"""

import logging
import threading
import time

from sduscb.errors import InputError
from sduscb.network.endpoints import Endpoint

_SOON_S = 0.5  # between look-ups of a name that has not resolved, or that may have moved
_ROUTINE_S = 10.0  # between look-ups of any other

_log = logging.getLogger(__name__)


class AddressBook:
    """Keeps the latest address of each host name that it is asked for. No method blocks."""

    def __init__(self) -> None:
        self._names: dict[str, _NameResolver] = {}

    def address_of(self, endpoint: Endpoint) -> Endpoint | None:
        """Return the endpoint with an address for its host, or None until the name has resolved."""
        if not endpoint.is_name:
            return endpoint.resolved()
        address = self._follow(endpoint).address
        return None if address is None else Endpoint(address, endpoint.port)

    def has_tried(self, endpoint: Endpoint) -> bool:
        """Return whether the first look-up of the host is over, with or without success."""
        return not endpoint.is_name or self._follow(endpoint).tried

    def refresh_soon(self, endpoint: Endpoint) -> None:
        """Look the name up again soon, because it may have moved."""
        if endpoint.is_name:
            self._follow(endpoint).wake.set()

    def close(self) -> None:
        """End the look-ups. One that is under way cannot be interrupted, and is not waited for."""
        for name in list(self._names.values()):
            name.closed = True
            name.wake.set()

    def _follow(self, endpoint: Endpoint) -> "_NameResolver":
        if endpoint.host not in self._names:
            self._names[endpoint.host] = _NameResolver(endpoint)
        return self._names[endpoint.host]


class _NameResolver:
    """Looks one name up again and again, on its own thread, so that it holds up no other."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.address: str | None = None
        self.tried = self.closed = False
        self.wake = threading.Event()
        threading.Thread(target=self._run, args=(endpoint,), daemon=True).start()

    def _run(self, endpoint: Endpoint) -> None:
        while not self.closed:
            try:
                found = [each.host for each in endpoint.addresses()]
            except InputError as error:
                # The last address stays, since it is usually the name server that has gone.
                if not self.tried:
                    _log.warning("%s. Trying again.", error)
            else:
                # A name with several addresses may list them in any order.
                if self.address not in found:
                    self.address = found[0]
                    _log.info("%s is at %s.", endpoint.host, self.address)
            self.tried = True
            time.sleep(_SOON_S)
            if self.address is not None:
                self.wake.wait(_ROUTINE_S)
                self.wake.clear()
