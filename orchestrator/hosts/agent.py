"""The far end of `launch --hosts`: one process a host, run by ssh.

It prints its version, and reads one JSON line and then the files that the line lists, into a private folder.
It starts the processes there and prints their logs and exits as JSON lines. When stdin ends or falls silent,
it ends them and removes the folder.
"""

import json
import os
import select
import signal
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from orchestrator.hosts.children import Children
from sduscb import __version__

MARK = "sduscb-agent "  # sets the agent's lines apart from what login scripts print
_FIRST_PATIENCE_S = 120.0


def main() -> None:
    for number in (signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(1))
    _tell(version=__version__)
    line = b""
    while not line.endswith(b"\n"):
        line += _read(1, _FIRST_PATIENCE_S)
    job = json.loads(line)
    with tempfile.TemporaryDirectory(prefix="sduscb-") as name:
        folder = Path(name)
        for file, size in job["files"].items():
            (folder / file).parent.mkdir(mode=0o700, exist_ok=True)
            (folder / file).touch(mode=0o600)
            with (folder / file).open("wb") as out:
                while size:
                    size -= out.write(_read(min(size, 2**20), _FIRST_PATIENCE_S))
        _supervise(folder, job["processes"], job["silence_s"])


def _supervise(folder: Path, processes: dict[str, list[str]], silence_s: float) -> None:
    children, told = Children(folder, folder), dict.fromkeys(processes, 0)

    def forward() -> None:
        ended = children.exits()
        for name in processes:
            with (folder / f"{name}.log").open("rb") as log:
                log.seek(told[name])
                if text := log.read():
                    told[name] += len(text)
                    _tell(log=name, text=text.decode(errors="replace"))
        for name, how in ended.items():
            _tell(exit=name, how=how)

    try:
        for name, arguments in processes.items():
            children.start(name, arguments)
        heard = time.monotonic()
        while time.monotonic() - heard < silence_s:
            if select.select([0], [], [], 0.1)[0]:
                if not os.read(0, 1024):
                    break
                heard = time.monotonic()
            forward()
    finally:
        children.close(0.5)
    forward()


def _read(size: int, patience_s: float) -> bytes:
    data = os.read(0, size) if select.select([0], [], [], patience_s)[0] else b""
    if not data:
        sys.exit("The orchestrator hung up or fell silent.")
    return data


def _tell(**news: Any) -> None:
    print(f"\n{MARK}{json.dumps(news)}", flush=True)


if __name__ == "__main__":
    main()
