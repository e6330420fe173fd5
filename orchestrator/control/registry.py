"""Who has joined a run, where they listen, and who is holding it up."""

from dataclasses import dataclass
from typing import Any

from sduscb import __version__
from sduscb.protocol.messages import PROTOCOL_VERSION, SERVER, Goodbye, Hello, Status

ABSENT_AFTER_S = 0.7  # three heartbeats
_RIVAL_PATIENCE_S = 2.0


@dataclass
class Registration:
    """One life of a process. Times are the conductor's."""

    hello: Hello
    route: bytes
    heard: float
    status: Status | None = None
    gone: bool = False  # it said goodbye, or is known to have exited
    absent: bool = False  # its silence has been reported
    goodbye: Goodbye | None = None
    first_epoch: int = 1

    @property
    def name(self) -> str:
        return self.hello.name

    @property
    def cell(self) -> int | None:
        """None for the server and the central unit."""
        return int(self.name.removeprefix("node-")) if self.name.startswith("node-") else None

    def describe(self, endpoint: str | None, epochs: int) -> dict[str, Any]:
        status, goodbye, lived = self.status, self.goodbye, epochs + 1 - self.first_epoch
        cpu_s = goodbye.cpu_s if goodbye else None
        return {
            "host": self.hello.host,
            "pid": self.hello.pid,
            "version": self.hello.version,
            "source": status and status.source,
            "endpoint": endpoint,
            "server_round_trip_ms": status and status.server_round_trip_ms,
            "cpu_ms_per_epoch": 1000 * cpu_s / lived if cpu_s is not None and lived > 0 else None,
            "peak_memory_mb": goodbye and goodbye.peak_memory_mb,
            "dropped": last.dropped if (last := goodbye or status) else {},
        }


class RefusedError(Exception):
    """Why a process may not join."""


class Registry:
    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.processes: dict[str, Registration] = {}
        self.by_route: dict[bytes, Registration] = {}
        self.directory = 1  # its version
        self.endpoints: dict[str, str] = {}
        self._rivals: dict[str, tuple[bytes, float]] = {}

    def admit(
        self,
        hello: Hello,
        route: bytes,
        key_name: str | None,
        now: float,
        started: bool,
        realtime: bool,
    ) -> Registration | None:
        """Register a newcomer; or None while the last holder of its name may still be alive."""
        name = hello.name
        if hello.protocol != PROTOCOL_VERSION:
            raise RefusedError(
                f"it speaks protocol {hello.protocol} (sduscb {hello.version}), and the orchestrator speaks "
                f"protocol {PROTOCOL_VERSION} (sduscb {__version__}). Install one release on every host."
            )
        if key_name not in (None, name):
            raise RefusedError(f"its key is that of {key_name}")
        if name not in self.names:
            raise RefusedError(f"this run has no {name}; it has {listing(self.names)}")
        if started and (name == SERVER or not realtime):
            raise RefusedError("the run has started, and only a real-time run takes nodes back")
        if (old := self.processes.get(name)) and not old.gone and now - old.heard < ABSENT_AFTER_S:
            if self._rivals.get(name, (b"", 0))[0] != route:
                self._rivals[name] = route, now
            if now - self._rivals[name][1] > _RIVAL_PATIENCE_S:
                raise RefusedError(
                    f"another {name} is running, as process {old.hello.pid} on {old.hello.host}"
                )
            return None
        if old:
            del self.by_route[old.route]
        self.processes[name] = self.by_route[route] = Registration(hello, route, now)
        self.directory += 1
        return self.processes[name]

    def update(self, process: Registration, status: Status) -> bool:
        """Take a heartbeat. True if it changed the directory."""
        process.status = status
        if status.endpoint in (None, self.endpoints.get(process.name)):
            return False
        self.endpoints[process.name] = str(status.endpoint)
        self.directory += 1
        return True

    def unready(self, now: float) -> list[str]:
        def ready(process: Registration | None) -> bool:
            alive = (
                process is not None and not process.gone and now - process.heard < ABSENT_AFTER_S
            )
            return bool(
                alive and process and process.status and process.status.ready_for == self.directory
            )

        return [name for name in self.names if not ready(self.processes.get(name))]

    def compiling(self, now: float) -> list[str]:
        """Those who answer, and say that they are getting their machine code."""
        return [
            name
            for name, each in self.processes.items()
            if each.status
            and each.status.compiling
            and not each.gone
            and now - each.heard < _RIVAL_PATIENCE_S
        ]

    def why_not_ready(self, now: float) -> str:
        if missing := [
            name for name in self.names if name not in self.processes or self.processes[name].gone
        ]:
            return f"{listing(missing)} did not join"
        return self._blame(now, self.unready(now), "did not get ready", "has no connection with")

    def why_stuck(self, now: float) -> str:
        """In lockstep, the culprit is waited for and itself waits for no one."""
        awaited = {
            name
            for process in self.processes.values()
            if process.status
            for name in process.status.waiting_for
        }
        return self._blame(
            now,
            [name for name in self.names if name in awaited] or self.names,
            "is busy or hung",
            "waits for",
        )

    def _blame(self, now: float, suspects: list[str], idle: str, waits: str) -> str:
        if silent := [
            process.name
            for process in self.processes.values()
            if now - process.heard > 2 * ABSENT_AFTER_S
        ]:
            return f"{listing(silent)} stopped answering"
        awaited = {
            name: status.waiting_for if (status := self.processes[name].status) else []
            for name in suspects
        }
        if stuck := [name for name in suspects if not awaited[name]]:
            return f"{listing(stuck)} {idle}"
        return "; ".join(
            f"{name}{f' at {self.endpoints[name]}' if name in self.endpoints else ''} {waits} {listing(others)}"
            for name, others in list(awaited.items())[:8]
        )

    def describe(self, epochs: int) -> dict[str, dict[str, Any]]:
        """The summary's `processes`, after `epochs` epochs."""
        return {
            name: self.processes[name].describe(self.endpoints.get(name), epochs)
            for name in self.names
            if name in self.processes
        }


def listing(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
