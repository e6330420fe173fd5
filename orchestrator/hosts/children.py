"""Child processes on this machine, none of which outlives its parent."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Protocol

import sduscb
from sduscb.process.cores import ONE_THREAD


class Processes(Protocol):
    """Some of a run's processes, wherever they are."""

    def exits(self) -> dict[str, str]:
        """How each process ended, for those that have since the last call."""

    def close(self, patience_s: float) -> None:
        """Wait that long for the processes to end, and then end them."""


class Children:
    """Each child has its own session, so Ctrl-C reaches only the parent, and a stdin whose end ends it."""

    def __init__(self, logs: Path, cwd: Path | None = None) -> None:
        self._logs, self._cwd = logs, cwd
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, arguments: list[str]) -> None:
        """Run `python -m` with `arguments`. A node with plug-ins gets this process's import path."""
        root = Path(sduscb.__file__).parents[1]
        path = [] if root.name in ("site-packages", "dist-packages") else [str(root)]
        path += (
            [*(str(Path(entry).absolute()) for entry in sys.path), str(Path.cwd())]
            if "--allow-plugins" in arguments
            else []
        )
        path += filter(None, [os.environ.get("PYTHONPATH")])
        environment = os.environ | ONE_THREAD | ({"PYTHONPATH": os.pathsep.join(path)} if path else {})
        with (self._logs / f"{name}.log").open("ab") as log:
            self._running[name] = subprocess.Popen(
                [sys.executable, "-P", "-u", "-m", *arguments, "--exit-with-stdin"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=self._cwd,
                env=environment,
                start_new_session=True,
            )

    def exits(self) -> dict[str, str]:
        ended = {name: code for name, child in self._running.items() if (code := child.poll()) is not None}
        for name in ended:
            reap(self._running.pop(name), 0)
        return {name: describe_exit(code, self._logs / f"{name}.log") for name, code in ended.items()}

    def close(self, patience_s: float) -> None:
        deadline = time.monotonic() + patience_s
        while self._running:
            reap(self._running.popitem()[1], deadline)


def reap(child: "subprocess.Popen[bytes]", deadline: float) -> None:
    """Wait for `child` until `deadline`, then kill whatever is left of its process group."""
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(max(deadline - time.monotonic(), 0))
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(child.pid, signal.SIGKILL)
    child.wait()
    if child.stdin:
        with contextlib.suppress(OSError):
            child.stdin.close()


def describe_exit(code: int, log: Path) -> str:
    if code < 0:
        return f"was killed by {signal.Signals(-code).name}"
    lines = log.read_text(errors="replace").strip().splitlines() if code and log.exists() else []
    return f"exited with status {code}" + (f": {lines[-1].removeprefix('Error: ')[:1000]}" if lines else "")
