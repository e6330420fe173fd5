"""TCP endpoints as users type them."""

import ipaddress
import re
import socket
from dataclasses import dataclass

from sduscb.errors import InputError


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int  # 0 lets the system choose

    @classmethod
    def parse(cls, text: str, *, port_needed: bool = True) -> "Endpoint":
        """From `tcp://HOST:PORT` or `HOST:PORT`; IPv6 in brackets. A host of `*` is every interface."""
        match = re.fullmatch(r"(?:tcp://)?(?:\[([0-9a-fA-F:.]+)\]|([\w.*-]+))(?::(\d{1,5}|\*))?/?", text.strip())
        port = int(match[3]) if match and match[3] not in (None, "*") else 0
        if not match or port > 65535 or (port_needed and not port):
            raise InputError(f"{text!r} is not an endpoint. Write it like tcp://127.0.0.1:5555.")
        return cls("0.0.0.0" if match[2] == "*" else match[1] or match[2], port)

    def __str__(self) -> str:
        return f"tcp://[{self.host}]:{self.port}" if ":" in self.host else f"tcp://{self.host}:{self.port}"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    @property
    def is_loopback(self) -> bool:
        """By its spelling alone: what another name resolves to may change."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def resolved(self) -> "Endpoint":
        try:
            return self if ":" in self.host else Endpoint(socket.gethostbyname(self.host), self.port)
        except (OSError, UnicodeError) as error:
            raise InputError(f"{self}: cannot resolve the host: {error}") from error

    def local_address(self) -> str:
        """This machine's address on the route to the endpoint. No packet is sent."""
        with socket.socket(socket.AF_INET6 if ":" in self.host else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect((self.resolved().host, self.port or 1))
            return str(probe.getsockname()[0])
