"""A process that starts quickly, and ways to observe it, for tests of starting and ending.

It logs its process id, its folder and its key. Then it sleeps, or runs the Python code that it was
given.
"""

import os
import re
import sys
import time
from pathlib import Path


def arguments(code="time.sleep(600)"):
    return ["tests.orchestrator.stand_in", code]


def starts(log, count):
    """Wait until the log tells of `count` starts. Return the last one's process, folder and key."""
    import psutil

    from tests.harness import wait_for

    def found():
        lines = re.findall(
            r"^started (\d+) in (.*) with (.*)\n",
            log.read_text() if log.exists() else "",
            re.MULTILINE,
        )
        return lines[count - 1 :]

    ((pid, folder, key),) = wait_for(found, f"start {count} in {log}")
    return psutil.Process(int(pid)), Path(folder), key


def exits_of(group, *names):
    """Wait until exactly these processes are reported as ended, and return how."""
    from tests.harness import wait_for

    found = {}
    wait_for(
        lambda: found.update(group.exits()) or found.keys() >= set(names), f"the end of {names}"
    )
    assert found.keys() == set(names), found
    return found


if __name__ == "__main__":
    key = Path("keys/key")
    print(f"started {os.getpid()} in {Path.cwd()} with {key.read_text() if key.exists() else None}")
    exec(sys.argv[1], {"os": os, "sys": sys, "time": time})
