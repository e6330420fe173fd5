"""Start processes as copies of one warm parent, which has already loaded what they all need.

Loading NumPy, Numba and the machine code takes longer than a short run's epochs. Each copy is still
a process of its own, and they share the memory that holds the code. The parent's side of this is
`forking`.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import IO, TypedDict

import psutil

import sduscb
from orchestrator.hosts.guard import kill_group
from sduscb.process.cores import ONE_THREAD

PYTHON = (sys.executable, "-P", "-u", "-m")
_REQUEST_TIMEOUT_S = 30.0  # this counts only once some hundred requests wait for the parent


class Job(TypedDict):
    """The `arguments` of `python -m`, a working folder, and more places to import from."""

    arguments: list[str]
    cwd: str
    import_path: list[str]


class Child:
    """A process that has been asked of a `WarmParent`. It leads a session of its own.

    Attributes:
        pid: Its process id, or None until `wait` has learnt that.
        code: Once it has ended, its exit status or minus the signal that killed it. That stays
            None if it could not be started, or its parent ended first.
        failure: Why it could not be started, if that is known.
    """

    def __init__(self, line: socket.socket) -> None:
        self.pid: int | None = None
        self.code: int | None = None
        self.failure: str | None = None
        self._line, self._ended, self._condemned = line, False, False

    def wait(self, timeout_s: float = 0.0) -> bool:
        """Wait for up to `timeout_s` for the process to end, and return whether it has."""
        deadline = time.monotonic() + timeout_s
        while not self._ended:
            self._kill_if_condemned()
            self._line.settimeout(max(deadline - time.monotonic(), 0))
            try:
                news = self._line.recv(4096).split()
            except (TimeoutError, BlockingIOError):
                break
            except ConnectionError:
                news = []
            told = dict(zip(news[::2], map(int, news[1::2]), strict=True))
            self.pid, self.code = told.get(b"pid", self.pid), told.get(b"code")
            self.failure = os.strerror(told[b"errno"]) if b"errno" in told else None
            self._ended = list(told) != [b"pid"]
        return self._ended

    def kill(self) -> None:
        """Kill the process and all that it has started, now or as soon as `wait` learns its id."""
        self._condemned = True
        self._kill_if_condemned()
        self.wait()

    def close(self) -> None:
        """Kill whatever is left of the process, and stop listening for news of it.

        One that has yet to be forked then ends as it starts.
        """
        self.kill()
        self._line.close()

    def _kill_if_condemned(self) -> None:
        if self._condemned and self.pid is not None:
            kill_group(self.pid)


class WarmParent:
    """The process from which children are forked. It begins to load at once, while others work on.

    Several runs may share one, from several threads. If it is killed, its children live on, and the
    next request starts another.

    Args:
        running: The id of a child of this process that already serves as a warm parent, and the
            socket that leads to its stdin.
    """

    def __init__(self, running: tuple[int, socket.socket] | None = None) -> None:
        self._lock = threading.Lock()
        self._process, self._requests = (
            (psutil.Process(running[0]), running[1]) if running else _start()
        )

    @property
    def pid(self) -> int:
        """Its process id, which is also that of its process group."""
        return self._process.pid

    def fork(self, job: Job, log: IO[bytes]) -> Child:
        """Ask for a child that runs `job` with its output in `log`, and return without waiting."""
        line, far_end = socket.socketpair()
        with self._lock, far_end, contextlib.ExitStack() as on_failure:
            on_failure.callback(line.close)
            if not self._process.is_running() or self._process.status() == psutil.STATUS_ZOMBIE:
                self.close()
                self._process, self._requests = _start()
            for each in (line, self._requests):
                each.settimeout(_REQUEST_TIMEOUT_S)
            try:
                socket.send_fds(self._requests, [b"+"], [log.fileno(), far_end.fileno()])
                line.sendall(json.dumps(job).encode() + b"\n")
            except TimeoutError as error:
                raise OSError(f"the warm parent, process {self.pid}, does not answer") from error
            on_failure.pop_all()
        return Child(line)

    def close(self) -> None:
        """End the parent. End its children first, since only it can tell how they ended."""
        self._requests.close()
        with contextlib.suppress(psutil.NoSuchProcess):
            self._process.kill()
        self._process.wait()


def _start() -> tuple[psutil.Process, socket.socket]:
    """Start a warm parent afresh, and return it with the socket that leads to its stdin."""
    requests, far_end = socket.socketpair()
    with far_end:
        process = psutil.Popen(
            [*PYTHON, "orchestrator.hosts.forking"],
            stdin=far_end.fileno(),
            stdout=subprocess.DEVNULL,
            env=_environment(),
            start_new_session=True,
        )
    return process, requests


def _environment() -> dict[str, str]:
    """Return the parent's environment: one thread for linear algebra, and this copy of the code."""
    root = Path(sduscb.__file__).parents[1]
    path = [] if root.name in ("site-packages", "dist-packages") else [str(root)]
    path += filter(None, [os.environ.get("PYTHONPATH")])
    return os.environ | ONE_THREAD | ({"PYTHONPATH": os.pathsep.join(path)} if path else {})
