"""One host's processes, started through the system's ssh so that the user's own configuration applies."""

import contextlib
import json
import queue
import shlex
import shutil
import subprocess
import threading
import time
from pathlib import Path

from orchestrator.hosts.agent import MARK
from orchestrator.hosts.children import describe_exit, reap
from orchestrator.hosts.inventory import Host
from sduscb import __version__
from sduscb.errors import InputError


class RemoteHost:
    """`files` maps a name in the host's working folder to the file to deliver."""

    def __init__(
        self,
        host: Host,
        options: list[str],
        files: dict[str, Path],
        processes: dict[str, list[str]],
        logs: Path,
        silence_s: float,
    ) -> None:
        if shutil.which("ssh") is None:
            raise InputError("--hosts needs the ssh command, which is not on the PATH")
        self._host, self._files, self._logs = host, files, logs
        self._job = {
            "files": {name: file.stat().st_size for name, file in files.items()},
            "processes": processes,
            "silence_s": silence_s,
        }
        self._running = list(processes)
        self._ssh_log = logs / f"ssh-{self._running[0]}.log"
        self._exits: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._closing = threading.Event()
        python = shlex.quote(host.python.removeprefix("~/"))  # ssh starts in the home folder
        command = [
            "ssh",
            *options,
            "-T",
            "-o",
            "BatchMode=yes",
            "-o",
            "ConnectTimeout=15",
            "--",
            host.ssh,
            f"{python} -P -m orchestrator.hosts.agent",
        ]
        with self._ssh_log.open("ab") as log:
            self._ssh = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, start_new_session=True
            )
        self._feeder = threading.Thread(target=self._feed, daemon=True)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def exits(self) -> dict[str, str]:
        return dict(self._exits.get() for _ in range(self._exits.qsize()))

    def hang_up(self) -> None:
        """Tell the agent to clean up, without waiting for it."""
        self._closing.set()

    def close(self, patience_s: float) -> None:
        self.hang_up()
        reap(self._ssh, time.monotonic() + patience_s + 1)
        self._listener.join(1)

    def _listen(self) -> None:
        assert self._ssh.stdout is not None
        with self._ssh.stdout:
            for line in self._ssh.stdout:
                if not line.startswith(MARK.encode()) or not line.endswith(b"\n"):
                    continue
                news = json.loads(line[len(MARK) :])
                if news.get("version") == __version__:
                    self._feeder.start()
                elif "version" in news:
                    self._end_all(
                        f"was not started: {self._host.ssh} has sduscb {news['version']}, "
                        f"and this machine has {__version__}"
                    )
                elif news.get("log") in self._job["processes"]:  # type: ignore[operator]
                    with contextlib.suppress(OSError), (self._logs / f"{news['log']}.log").open("a") as log:
                        log.write(news["text"])
                elif news.get("exit") in self._running:
                    self._running.remove(news["exit"])
                    self._exits.put((news["exit"], f"on {self._host.ssh} {news['how']}"))
        code = self._ssh.wait()
        hint = "" if self._feeder.ident or code == 255 else f". Is sduscb installed for {self._host.python} there?"
        self._end_all(f"is lost: ssh to {self._host.ssh} {describe_exit(code, self._ssh_log)}{hint}")

    def _end_all(self, how: str) -> None:
        while self._running:
            self._exits.put((self._running.pop(0), how))

    def _feed(self) -> None:
        """Deliver the job, and then a sign of life each half second."""
        assert self._ssh.stdin is not None
        with (
            contextlib.suppress(OSError, ValueError),
            self._ssh.stdin as pipe,
        ):  # the listener reports a lost ssh
            pipe.write(json.dumps(self._job).encode() + b"\n")
            for file in self._files.values():
                with file.open("rb") as source:
                    shutil.copyfileobj(source, pipe)
            pipe.flush()
            while not self._closing.wait(0.5):
                pipe.write(b"\n")
                pipe.flush()
