"""The far end of `launch --hosts`: one process a host, run by ssh.

It reads a JSON line that describes the job, then the files that the job lists, which go into a private folder,
and then a line for each process to start. It prints JSON lines: first its host's facts, then the processes' logs and
exits, and last why it `failed`, if it did. Both sides send a sign of life each half second. When stdin ends or falls
silent, the agent ends the processes and removes the folder.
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


class _Line:
    """Standard input and output. Nothing here blocks, so a dead connection cannot keep the agent from cleaning up."""

    def __init__(self) -> None:
        self.silence_s = DELIVERY_SILENCE_S
        self.unsent = bytearray()
        self._unread = bytearray()
        self._heard = self._told = time.monotonic()
        os.set_blocking(1, False)

    def tell(self, **news: Any) -> None:
        self.unsent += f"\n{MARK}{json.dumps(news)}\n".encode()
        self._told = time.monotonic()

    def exchange(self, others: list[int]) -> None:
        """Send and receive, waiting a moment at most, or until one of `others` can be read. EOFError is a hang-up."""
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
        """Wait for some bytes."""
        while not self._unread:
            self.exchange([])
        data = bytes(self._unread[:most])
        del self._unread[:most]
        return data

    def next_order(self) -> dict[str, Any] | None:
        """The next JSON line, if one has arrived whole. Empty lines are only signs of life."""
        while (end := self._unread.find(b"\n")) >= 0:
            if text := self.read(end + 1).strip():
                return dict(json.loads(text))
        return None

    def flush(self) -> None:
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
    """Children whose output goes through pipes to the orchestrator, so that a full disk cannot swallow an error."""

    def __init__(self, folder: Path, line: _Line, processes: dict[str, list[str]]) -> None:
        super().__init__(folder, folder)
        self._line, self._arguments = line, processes
        self.pipes: dict[str, int] = {}
        self.attempts: dict[
            str, int
        ] = {}  # the orchestrator numbers each start, to tell whose exit it hears of
        self._tails: dict[str, bytes] = {}

    def report(self) -> None:
        for name in list(self.pipes):
            self._forward(name)
        for name, how in self.exits().items():
            self._line.tell(exit=name, attempt=self.attempts[name], how=how)

    def _forward(self, name: str) -> None:
        if name not in self.pipes:
            return
        try:
            data = os.read(self.pipes[name], _CHUNK_BYTES)
        except BlockingIOError:
            return
        self._tails[name] = (self._tails[name] + data)[-TAIL_BYTES:]
        if not data:
            os.close(self.pipes.pop(name))
        elif len(self._line.unsent) < _BACKLOG_BYTES:
            self._line.tell(
                log=name, text=data.decode("latin-1")
            )  # a read may end within a character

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
    """Serve one login. Whatever ends it, but for the orchestrator hanging up, is told as the last line."""
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _signalled)
    line, failure = _Line(), None
    try:
        line.tell(**host_facts(), agent=[os.getpid(), psutil.Process().create_time()])
        line.flush()
        _serve(line)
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
        line.tell(failed=failure)
    line.flush()
    sys.exit(1 if failure else 0)


def _serve(line: _Line) -> None:
    while (job := line.next_order()) is None:
        line.exchange([])
    if job["earlier_agent"]:
        _end_earlier_agent(*job["earlier_agent"])
    line.silence_s = max(job["silence_s"], DELIVERY_SILENCE_S)
    try:
        folder = Path(tempfile.mkdtemp(prefix="sduscb-"))
    except OSError as error:
        raise RunError(
            f"it cannot make a temporary folder: {describe_os_error(error)}. Set TMPDIR there."
        ) from error
    with contextlib.closing(Guard(folder)):
        for file, size in job["files"].items():
            _receive_file(line, folder / file, size)
        line.silence_s = job["silence_s"]
        line.tell(delivered=True)
        _supervise(line, _ReportingChildren(folder, line, job["processes"]))


def _receive_file(line: _Line, file: Path, size: int) -> None:
    try:
        file.parent.mkdir(mode=0o700, exist_ok=True)
        file.touch(mode=0o600)
        with file.open("wb") as out:
            while size:
                size -= out.write(line.read(size))
    except OSError as error:
        raise RunError(
            f"it cannot write {file}: {error.strerror}. Make room there, or set TMPDIR."
        ) from error


def _supervise(line: _Line, children: _ReportingChildren) -> None:
    try:
        while True:
            while order := line.next_order():
                children.attempts[order["start"]] = order["attempt"]
                children.restart(order["start"])
            line.exchange(list(children.pipes.values()))
            children.report()
    finally:
        children.report()  # a process's own error says more than the agent's
        children.close(0.5)
        children.report()


def _end_earlier_agent(pid: int, created: float) -> None:
    """The agent of this run's last login may be frozen. Once it is killed, its guards clean up after it."""
    with contextlib.suppress(psutil.Error):
        earlier = psutil.Process(pid)
        if (
            pid != os.getpid()
            and abs(earlier.create_time() - created) < 1
            and __spec__.name in earlier.cmdline()
        ):
            earlier.kill()


def _signalled(number: int, _: object) -> None:
    raise RunError(f"it was sent {signal.Signals(number).name}")


if __name__ == "__main__":
    main()
