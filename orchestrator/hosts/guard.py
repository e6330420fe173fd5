"""Clean up after this process if it is killed outright, when none of its own code can run."""

import contextlib
import os
import shutil
import signal
import subprocess
from collections.abc import Iterable
from pathlib import Path

# Each line of input replaces the list of process groups. The input ends when this process does,
# however it does.
_SCRIPT = """trap '' HUP INT TERM
groups=; while read -r line; do groups=$line; done
for group in $groups; do kill -s KILL -- "-$group"; done
[ -z "$1" ] || rm -rf -- "$1"
"""


def kill_group(leader: int) -> None:
    """Kill the process with this id and all that it has started, if any of them is left."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


class Guard:
    """A small shell that kills some process groups and removes `folder` once this process ends.

    A child that watched its parent for itself could not do this while it is suspended or stuck.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._line = folder, ""
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", _SCRIPT, "sduscb-guard", str(folder or "")],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def watch(self, groups: Iterable[int]) -> None:
        """Set the ids of the process groups to kill, in place of any earlier ones."""
        assert self._shell.stdin is not None
        if (line := " ".join(map(str, groups))) != self._line:
            self._line = line
            with contextlib.suppress(OSError):  # someone has killed the guard
                self._shell.stdin.write(f"{line}\n".encode())

    def close(self) -> None:
        """Have the guard do its work now, and end."""
        try:
            self._shell.communicate(timeout=5)
        except subprocess.TimeoutExpired:
            self._shell.kill()
            self._shell.wait()
        if self._folder:  # in case someone has killed the guard
            shutil.rmtree(self._folder, ignore_errors=True)
