"""Real processes for tests, and waits on conditions."""

import contextlib
import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from channel_server.models import count_transmitters
from sduscb.scenario.file import load_scenario

ROOT = Path(__file__).parents[1]
SMALL = {
    "users.per_cell": 8,
    "scheduling.max_users": 4,
    "radio.tx_antennas": 8,
    "map.beams": 16,
    "map.grid_m": 3.0,
}
# This prefix runs a command as a user who has no name, no home and none of root's powers.
STRANGER = 54321
AS_STRANGER = "unshare", f"--map-user={STRANGER}", f"--map-group={STRANGER}", "env", "-u", "HOME"
ENDLESS = {"epochs": 1_000_000}
REALTIME = {"clock": "realtime", "timing.epoch_ms": 50.0, "timing.exchange_window_ms": 20.0}


def scenario(*settings):
    return load_scenario(
        None, {key: value for each in settings for key, value in each.items()}, count_transmitters
    )


def sets(*settings):
    """The `--set` options of a small scenario, under `settings`."""
    merged = {key: value for each in (SMALL, *settings) for key, value in each.items()}
    return [
        word for key, value in merged.items() for word in ("--set", f"{key}={json.dumps(value)}")
    ]


def wait_for(condition, what, timeout=30):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"after {timeout} s, still waiting for {what}"
        time.sleep(0.02)
    return result


def table(folder, name):
    path = Path(folder) / f"{name}.csv"
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    return list(csv.DictReader(line for line in lines if line.endswith("\n")))


def summary(folder):
    path = Path(folder) / "summary.json"
    return json.loads(path.read_text()) if path.exists() else {}


def wait_for_epochs(folder, more):
    """Wait until `more` further epochs are on the disk. Returns how many there are."""
    wanted = len(table(folder, "epochs")) + more
    wait_for(lambda: len(table(folder, "epochs")) >= wanted, f"epoch {wanted}")
    return wanted


def processes(folder):
    """Each process of a run that has started, by name."""
    listed = wait_for(lambda: summary(folder).get("processes"), "the run's start")
    return {name: psutil.Process(facts["pid"]) for name, facts in listed.items()}


def command_line(process):
    """The words that `ps` shows. A forked process has them as one title."""
    return shlex.split(" ".join(process.cmdline()))


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def need(*tools, root=False):
    """Skip without these, except in CI, which installs them."""
    path = os.environ["PATH"] + ":/usr/sbin:/sbin"
    lacking = [tool for tool in tools if not shutil.which(tool, path=path)] + ["root"] * (
        root and os.geteuid() != 0
    )
    if lacking:
        (pytest.fail if os.environ.get("SDUSCB_REQUIRE_TOOLS") else pytest.skip)(
            f"this needs {', '.join(lacking)}"
        )


def code_blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE
    )


class Command:
    def __init__(self, words, cwd, log, env):
        self.log = log
        with log.open("wb") as file:
            self.process = psutil.Popen(
                words, cwd=cwd, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=env
            )

    @property
    def output(self):
        return self.log.read_text()

    def says(self, pattern):
        return wait_for(lambda: re.search(pattern, self.output), f"{pattern!r} in {self.log}")

    def ends(self, status=0, timeout=120):
        """Wait for the exit, and return the output. A `status` of None is any."""
        code = self.process.wait(timeout)
        assert status in (None, code), self.output
        return self.output

    def fails(self, status=1, timeout=120):
        assert "Traceback" not in self.ends(status, timeout)
        return self.output


class Shell:
    def __init__(self, folder):
        self.folder, self._commands, self._adopted = folder, [], []

    def program(self, *words, env=None):
        log = self.folder / f"command-{len(self._commands)}.txt"
        self._commands.append(
            Command(list(map(str, words)), self.folder, log, os.environ | (env or {}))
        )
        return self._commands[-1]

    def start(self, package, *words, prefix=(), env=None):
        return self.program(*prefix, sys.executable, "-m", package, *words, env=env)

    def launch(self, *settings, options=(), prefix=()):
        """A small run into the folder `run`."""
        return self.start(
            "orchestrator",
            "launch",
            "--out",
            "run",
            "--no-report",
            *sets(*settings),
            *options,
            prefix=prefix,
        )

    def listen(self, *settings, options=(), at="127.0.0.1", prefix=()):
        """A small run that waits for its processes, and its address."""
        words = "listen", at, "--out", "run", "--no-report", *sets(*settings), *options
        command = self.start("orchestrator", *words, prefix=prefix)
        return command, command.says(r"Listening on (\S+)")[1]

    def adopt(self, found):
        """Also kill these, which the test's commands started, if they outlive the test."""
        self._adopted += found.values()
        return found

    def close(self):
        for command in self._commands:
            with contextlib.suppress(psutil.NoSuchProcess):
                self._adopted += command.process.children(recursive=True)
        for process in [*(command.process for command in self._commands), *self._adopted]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        for command in self._commands:
            with command.process:
                pass
