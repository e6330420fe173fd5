"""The agent that `launch --hosts` runs on each host through ssh, to start its processes there.

On stdin it reads a JSON line that describes the job; then the files that the job lists, which go
into a private folder; and then a JSON line for each process to start. On stdout it prints JSON
lines: first its host's facts, then the processes' logs and exits, and last why it `failed`, if it
did. Both sides send a sign of life each half second. When stdin ends or falls silent, the agent
ends the processes and removes the folder.
"""

import contextlib
import json
import os
import select
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import IO, Any

import psutil

from orchestrator.hosts.children import TAIL_BYTES, Children, describe_os_error
from orchestrator.hosts.guard import Guard
from sduscb.errors import RunError
from sduscb.limits import host_facts

MARK = "sduscb-agent "  # sets the agent's lines apart from what login scripts print
HEARTBEAT_S = 0.5
DELIVERY_SILENCE_S = 10.0  # the least patience while files fill the link
_CHUNK_BYTES = 2**20
_BACKLOG_BYTES = 2**24  # of logs that cannot be sent yet; any more are dropped


class _Stdio:
    """The agent's standard input and output, which lead to the orchestrator.

    No read or write blocks, so a dead connection cannot keep the agent from cleaning up.

    Attributes:
        silence_s: For how long the orchestrator may be silent before the agent gives up.
        unsent: The bytes that wait to be written.
    """

    def __init__(self) -> None:
        self.silence_s = DELIVERY_SILENCE_S
        self.unsent = bytearray()
        self._unread = bytearray()
        self._heard = self._told = time.monotonic()
        os.set_blocking(1, False)

    def tell(self, **fields: Any) -> None:
        """Queue one JSON line for the orchestrator. Without fields, it is a sign of life."""
        self.unsent += f"\n{MARK}{json.dumps(fields)}\n".encode()
        self._told = time.monotonic()

    def exchange(self, others: list[int]) -> None:
        """Send and receive, waiting up to 0.1 s or until a descriptor in `others` can be read.

        Raises:
            EOFError: The orchestrator has hung up.
            RunError: It has been silent for longer than `silence_s`.
        """
        if time.monotonic() - self._told > HEARTBEAT_S:
            self.tell()
        readable, writable, _ = select.select([0, *others], [1] if self.unsent else [], [], 0.1)
        if writable:
            self._send()
        if 0 in readable:
            if not (data := os.read(0, _CHUNK_BYTES)):
                raise EOFError
            self._unread += data
            self._heard = time.monotonic()
        elif time.monotonic() - self._heard > self.silence_s:
            raise RunError(f"it heard nothing from the orchestrator for {self.silence_s:g} s")

    def read(self, most: int) -> bytes:
        """Wait for input, and return up to `most` bytes of it."""
        while not self._unread:
            self.exchange([])
        data = bytes(self._unread[:most])
        del self._unread[:most]
        return data

    def next_request(self) -> dict[str, Any] | None:
        """Return the next JSON line, if one has arrived whole. Empty lines are signs of life."""
        while (end := self._unread.find(b"\n")) >= 0:
            if text := self.read(end + 1).strip():
                return dict(json.loads(text))
        return None

    def flush(self) -> None:
        """Write what is queued, waiting for a second at most."""
        deadline = time.monotonic() + 1
        while self.unsent and select.select([], [1], [], max(deadline - time.monotonic(), 0))[1]:
            self._send()

    def _send(self) -> None:
        try:
            del self.unsent[: os.write(1, self.unsent)]
        except BlockingIOError:
            pass
        except OSError:  # no one is listening, so stdin is about to end too
            self.unsent.clear()


class _ReportingChildren(Children):
    """Children whose output is piped to the orchestrator, so a full disk cannot swallow an error.

    Attributes:
        pipes: The descriptor from which each child's output is read.
        attempts: The orchestrator's number for each child's latest start. It goes back with the
            exit, to tell that from the exit of an earlier start.
    """

    def __init__(self, folder: Path, stdio: _Stdio, processes: dict[str, list[str]]) -> None:
        super().__init__(folder, folder)
        self._stdio, self._arguments = stdio, processes
        self.pipes: dict[str, int] = {}
        self.attempts: dict[str, int] = {}
        self._tails: dict[str, bytes] = {}

    def report(self) -> None:
        """Queue the children's new output and exits for the orchestrator."""
        for name in list(self.pipes):
            self._forward(name)
        for name, how in self.exits().items():
            self._stdio.tell(exit=name, attempt=self.attempts[name], how=how)

    def _forward(self, name: str) -> None:
        """Queue one child's new output, and keep its end for the message on its exit."""
        if name not in self.pipes:
            return
        try:
            data = os.read(self.pipes[name], _CHUNK_BYTES)
        except BlockingIOError:
            return
        self._tails[name] = (self._tails[name] + data)[-TAIL_BYTES:]
        if not data:
            os.close(self.pipes.pop(name))
        elif len(self._stdio.unsent) < _BACKLOG_BYTES:
            # Latin-1 carries any bytes, and a read may end within a UTF-8 character.
            self._stdio.tell(log=name, text=data.decode("latin-1"))

    def _open_log(self, name: str) -> IO[bytes]:
        self._forward(name)
        if name in self.pipes:
            os.close(self.pipes.pop(name))
        self.pipes[name], writing = os.pipe()
        os.set_blocking(self.pipes[name], False)
        self._tails[name] = b""
        return os.fdopen(writing, "wb")

    def _last_output(self, name: str) -> str:
        self._forward(name)
        return self._tails[name].decode(errors="replace")


def main() -> None:
    """Serve one login. Unless the orchestrator hung up, the last line says why it ended."""
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _raise_on_signal)
    stdio, failure = _Stdio(), None
    try:
        stdio.tell(**host_facts(), agent=[os.getpid(), psutil.Process().create_time()])
        stdio.flush()
        _serve(stdio)
    except EOFError:
        pass
    except RunError as error:
        failure = str(error)
    except OSError as error:
        failure = describe_os_error(error)
    except Exception as error:
        traceback.print_exc()
        failure = f"{type(error).__name__}: {error}"
    if failure:
        stdio.tell(failed=failure)
    stdio.flush()
    sys.exit(1 if failure else 0)


def _serve(stdio: _Stdio) -> None:
    """Read the job, receive its files into a temporary folder, and run its processes there."""
    while (job := stdio.next_request()) is None:
        stdio.exchange([])
    if job["earlier_agent"]:
        _end_earlier_agent(*job["earlier_agent"])
    stdio.silence_s = max(job["silence_s"], DELIVERY_SILENCE_S)
    try:
        folder = Path(tempfile.mkdtemp(prefix="sduscb-"))
    except OSError as error:
        raise RunError(
            f"it cannot make a temporary folder: {describe_os_error(error)}. Set TMPDIR there."
        ) from error
    with contextlib.closing(Guard(folder)):
        for file, size in job["files"].items():
            _receive_file(stdio, folder / file, size)
        stdio.silence_s = job["silence_s"]
        stdio.tell(delivered=True)
        _supervise(stdio, _ReportingChildren(folder, stdio, job["processes"]))


def _receive_file(stdio: _Stdio, file: Path, size: int) -> None:
    """Write the next `size` bytes of input to `file`, which only this user can read."""
    try:
        file.parent.mkdir(mode=0o700, exist_ok=True)
        file.touch(mode=0o600)
        with file.open("wb") as out:
            while size:
                size -= out.write(stdio.read(size))
    except OSError as error:
        raise RunError(
            f"it cannot write {file}: {error.strerror}. Make room there, or set TMPDIR."
        ) from error


def _supervise(stdio: _Stdio, children: _ReportingChildren) -> None:
    """Start processes as they are asked for and report on them, until an exception ends that."""
    try:
        while True:
            while request := stdio.next_request():
                children.attempts[request["start"]] = request["attempt"]
                children.restart(request["start"])
            stdio.exchange(list(children.pipes.values()))
            children.report()
    finally:
        children.report()  # a process's own error says more than the agent's
        children.close(0.5)
        children.report()


def _end_earlier_agent(pid: int, created: float) -> None:
    """Kill the agent of this run's last login, which may be frozen. Its guards then clean up.

    Its start time `created` and its command line make sure that `pid` is still that agent.
    """
    with contextlib.suppress(psutil.Error):
        earlier = psutil.Process(pid)
        if (
            pid != os.getpid()
            and abs(earlier.create_time() - created) < 1
            and __spec__.name in earlier.cmdline()
        ):
            earlier.kill()


def _raise_on_signal(number: int, _: object) -> None:
    raise RunError(f"it was sent {signal.Signals(number).name}")


if __name__ == "__main__":
    main()
