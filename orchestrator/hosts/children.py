"""Child processes on this machine, none of which outlives its parent."""

import os
import re
import signal
import sys
import time
from pathlib import Path
from typing import IO, Any, Protocol

from orchestrator.hosts.guard import Guard
from orchestrator.hosts.warm_parent import Child, Job, WarmParent
from sduscb.limits import host_facts

TAIL_BYTES = 16_384  # the end of a process's output, in which its error is looked for
_DYING_S = 5.0  # how long to wait for the news that killed children have ended


class Processes(Protocol):
    """A group of a run's processes on one machine: `Children` here, or an `ssh.RemoteHost`."""

    def exits(self) -> dict[str, str]:
        """Return how each process ended, by its name, for those that have since the last call."""

    def restart(self, name: str) -> bool:
        """Kill what is left of a process, and start it as before without waiting for it.

        Its log goes on in the same file. `exits` does not report the old process's end after this,
        but does report a failure to start the new one.

        Returns:
            Whether `name` is in this group. If not, nothing is done.
        """

    def facts(self) -> dict[str, dict[str, Any]]:
        """Return each host's `limits.host_facts`, by its ssh destination or under "localhost".

        A host is missing until its first login is over. If that failed, its entry has the reason as
        "error".
        """

    def close(self, patience_s: float) -> None:
        """Wait up to `patience_s` for the processes to end, and then kill them."""


class Children:
    """The `Processes` that this process starts on its own machine.

    Each child has its own session, so Ctrl-C and Ctrl-Z reach only this process. If that is killed,
    a `Guard` kills the children. Each also ends by itself when its stdin does.

    Args:
        logs: The folder in which each child's output goes to `NAME.log`.
        cwd: The children's working folder. Default: this process's.
        parent: The warm parent to fork them from, which the caller closes. Default: a new one.
    """

    def __init__(
        self, logs: Path, cwd: Path | None = None, parent: WarmParent | None = None
    ) -> None:
        self._logs, self._cwd = logs, cwd
        self._parent, self._owns_parent = parent, parent is None
        self._arguments: dict[str, list[str]] = {}
        self._running: dict[str, Child] = {}
        self._replaced: list[Child] = []  # killed by `restart`, but not yet known to have ended
        self._not_started: dict[str, str] = {}
        self._log_starts: dict[str, int] = {}
        self._guard: Guard | None = None

    def start(self, name: str, arguments: list[str]) -> None:
        """Start the child `name`, as `python -m` with `arguments` would, without waiting for it.

        A child that runs plug-ins can also import from this process's import path and folder.
        """
        self._arguments[name] = arguments
        self._guard, self._parent = self._guard or Guard(), self._parent or WarmParent()
        places = [*sys.path, "."] if "--allow-plugins" in arguments else []
        import_path = [str(Path(place).absolute()) for place in places]
        words = [*arguments, "--exit-with-stdin"]
        job = Job(arguments=words, cwd=str(self._cwd or "."), import_path=import_path)
        with self._open_log(name) as log:
            self._running[name] = self._parent.fork(job, log)
        self._tell_guard()

    def restart(self, name: str) -> bool:
        """See `Processes.restart`."""
        if name not in self._arguments:
            return False
        self._not_started.pop(name, None)
        if old := self._running.pop(name, None):
            old.kill()
            self._replaced.append(old)
        try:
            self.start(name, self._arguments[name])
        except OSError as error:
            self._not_started[name] = f"could not be started: {describe_os_error(error)}"
        return True

    def exits(self) -> dict[str, str]:
        """See `Processes.exits`."""
        for old in [old for old in self._replaced if old.wait()]:
            self._replaced.remove(old)
            old.close()
        found, self._not_started = self._not_started, {}
        for name in [name for name, child in self._running.items() if child.wait()]:
            (child := self._running.pop(name)).close()
            if child.code is not None:
                found[name] = describe_exit(child.code, self._last_output(name))
            elif child.pid is None:
                found[name] = f"could not be started: {child.failure or 'the warm parent ended'}"
            else:
                found[name] = "ended, and its warm parent was no longer there to tell how"
        self._tell_guard()
        return found

    def facts(self) -> dict[str, dict[str, Any]]:
        """See `Processes.facts`."""
        return {"localhost": host_facts()}

    def close(self, patience_s: float) -> None:
        """See `Processes.close`."""
        deadline = time.monotonic() + patience_s
        children, self._running = [*self._replaced, *self._running.values()], {}
        for child in children:
            child.wait(deadline - time.monotonic())
            child.kill()
        for child in children:
            if child.pid is not None:
                child.wait(deadline + _DYING_S - time.monotonic())
            child.close()
        self._replaced = []
        if self._guard:
            self._guard.watch([])
            self._guard.close()
            self._guard = None
        if self._parent and self._owns_parent:
            self._parent.close()
            self._parent = None

    def _tell_guard(self) -> None:
        if self._guard and self._parent:
            known = (child.pid for child in self._running.values() if child.pid)
            self._guard.watch([self._parent.pid, *known])

    def _open_log(self, name: str) -> IO[bytes]:
        """Open the file that takes a new child's output."""
        log = (self._logs / f"{name}.log").open("ab")
        self._log_starts[name] = log.tell()
        return log

    def _last_output(self, name: str) -> str:
        """Return the end of what a child has printed since it was last started."""
        try:
            with (self._logs / f"{name}.log").open("rb") as log:
                log.seek(max(self._log_starts[name], log.seek(0, os.SEEK_END) - TAIL_BYTES))
                return log.read().decode(errors="replace")
        except OSError:
            return ""


def describe_exit(code: int, output: str) -> str:
    """Say how a process ended, with its own error from the end of its `output`.

    `code` is its exit status, or minus the number of the signal that killed it.

    Example:
        >>> describe_exit(2, "Error: no such map")
        'exited with status 2: no such map'
        >>> describe_exit(-9, "")
        'was killed by SIGKILL'
    """
    how = f"exited with status {code}"
    if code < 0:
        name = next((each.name for each in signal.Signals if each == -code), f"signal {-code}")
        how = f"was killed by {name}"
    said_why = code > 0 or code == -signal.SIGABRT  # a library prints why it aborts
    error = last_error(output) if said_why else ""
    return f"{how}: {error}" if error else how


def last_error(output: str) -> str:
    """Return the last error in a process's `output`, on one line.

    That is the whole of a command's last "Error:" message or of a traceback's exception. If there
    is neither, or the log went on after it, it is the last line.
    """
    starts = [
        found.end()
        for found in re.finditer(r'^Error: |^  File ".*\n(?: .*\n)*', output, re.MULTILINE)
    ]
    rest = output[starts[-1] :] if starts else ""
    log_went_on = re.search(r"^\d{4}-\d\d-\d\d \d\d:", rest, re.MULTILINE)
    if not rest.strip() or log_went_on:
        rest = output.strip().rpartition("\n")[2]
    return " ".join(rest.split())[:1000]


def describe_os_error(error: OSError) -> str:
    """Return an error's file and cause, without Python's error number."""
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}"
