"""The systemd units: their own commands are run, and each exit is judged as systemd would."""

import configparser
import shutil
import signal
import socket
import sys
from pathlib import Path

import pytest

from sduscb.network.keys import generate_keys
from sduscb.scenario.file import dump_scenario
from tests.harness import (
    ENDLESS,
    ROOT,
    SMALL,
    need,
    processes,
    scenario,
    summary,
    table,
    wait_for_epochs,
)

UNITS = ROOT / "deploy/systemd"
JOINERS = "node@", "server", "central"
NAMES = ["orchestrator", "server", "central", "node-0"]


class Host:
    """A host on loopback that is set up as the manual says, in a test's folder."""

    def __init__(self, shell, address):
        self.shell, self.etc = shell, shell.folder
        lines = (UNITS / "environment").read_text().splitlines()
        self.environment = dict(line.split("=", 1) for line in lines if not line.startswith("#"))
        self.environment |= {"JOIN": address, "LISTEN": address}
        generate_keys(self.etc / "keys", NAMES)
        (self.etc / "maps").mkdir()
        (self.etc / "maps/node-0.ckm").touch()
        self.set_scenario()

    def set_scenario(self, *settings):
        text = dump_scenario(scenario(SMALL, {"cells": 1, "epochs": 5}, *settings))
        (self.etc / "scenario.toml").write_text(text)

    def start(self, unit, *options):
        words = []
        for word in service(unit)["ExecStart"].split():
            if word.startswith("${"):
                words.append(self.environment[word[2:-1]])
            elif word.startswith("$"):
                words += self.environment[word[1:]].split()
            else:
                words.append(installed(word).replace("/etc/sduscb", str(self.etc)))
        return self.shell.program(*(word.replace("%i", "0") for word in words), *options)

    def run(self, out):
        return self.start("orchestrator", "--out", out, "--no-report")


@pytest.fixture
def host(shell):
    with socket.socket() as holder:  # bound but not listening, so that only we get the port
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield Host(shell, f"tcp://127.0.0.1:{holder.getsockname()[1]}")


def installed(text):
    return text.replace("/opt/sduscb/.venv/bin", str(Path(sys.executable).parent))


def service(unit):
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    parser.read_string((UNITS / f"sduscb-{unit}.service").read_text().replace("\\\n", " "))
    return parser["Service"]


def fate(unit, command):
    """Wait for the exit. By systemd.service(5), is it clean, and does the unit start again?"""
    assert "Traceback" not in command.ends(None)
    code, settings = command.process.returncode, service(unit)
    assert code >= 0
    clean = str(code) in ["0", *settings.get("SuccessExitStatus", "").split()]
    again = {"no": False, "always": True}[settings.get("Restart", "no")]
    again &= str(code) not in settings.get("RestartPreventExitStatus", "").split()
    return "clean" if clean else "failed", "again" if again else "down"


@pytest.mark.root
def test_systemd_has_no_complaint_about_any_unit(shell, tmp_path):
    need("systemd-analyze")
    for unit in UNITS.glob("*.service"):
        (tmp_path / unit.name).write_text(installed(unit.read_text()))
    units = [str(unit).replace("@.", "@0.") for unit in tmp_path.glob("*.service")]
    assert len(units) == len(JOINERS) + 1
    assert shell.program("systemd-analyze", "verify", *units).ends() == ""


@pytest.mark.parametrize("unit", [*JOINERS, "orchestrator"])
def test_a_missing_key_fails_a_unit_for_good(host, unit):
    shutil.rmtree(host.etc / "keys")
    command = host.start(unit)
    assert fate(unit, command) == ("failed", "down")
    assert "this key is missing" in command.output


@pytest.mark.slow
def test_a_wrong_key_of_the_orchestrator_or_a_missing_map_fails_a_node_for_good(host):
    host.run("run").says("Listening")
    generate_keys(host.etc / "other", NAMES)
    node = host.start("node@", "--keys", host.etc / "other")
    assert fate("node@", node) == ("failed", "down")
    assert "orchestrator.key is not its key" in node.output
    (host.etc / "maps/node-0.ckm").unlink()
    assert fate("node@", host.start("node@")) == ("failed", "down")


@pytest.mark.parametrize("unit", JOINERS)
def test_an_idle_unit_outwaits_its_time_out_and_stops_cleanly(host, unit):
    command = host.start(unit, "--join-timeout-s", 0.1)
    command.says("has not answered for 0.1 s. Standing by")
    command.process.terminate()
    assert fate(unit, command)[0] == "clean"


@pytest.mark.slow
def test_a_unit_that_one_run_refuses_stands_by_and_serves_the_next(host):
    central = host.start("central")
    first = host.run("first")
    central.says("refused central's key.* Standing by")
    for unit, command in {unit: host.start(unit) for unit in ("server", "node@")}.items():
        assert fate(unit, command) == ("clean", "again")
    assert fate("orchestrator", first) == ("clean", "down")
    host.set_scenario({"scheme": "cwmmse"})
    second = host.run("second")
    for unit in ("server", "node@"):
        host.start(unit)
    assert fate("central", central) == ("clean", "again")
    assert fate("orchestrator", second) == ("clean", "down")
    assert central.output.count("refused") == first.output.count("allow-list") == 1


@pytest.mark.slow
def test_a_second_node_stands_by_until_the_first_has_gone(host):
    orchestrator, first = host.run("run"), host.start("node@")
    orchestrator.says("node-0 joined")
    second = host.start("node@")
    second.says("another node-0 is running.* Standing by")
    first.process.terminate()
    host.start("server")
    orchestrator.ends()
    assert summary(host.etc / "run")["processes"]["node-0"]["pid"] == second.process.pid


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "sent", "failure"),
    [
        ("node@", signal.SIGTERM, "node-0 failed: it was sent SIGTERM"),
        ("server", signal.SIGTERM, "server failed: it was sent SIGTERM"),
        ("central", signal.SIGTERM, "central failed: it was sent SIGTERM"),
        ("orchestrator", signal.SIGTERM, "the run was interrupted"),
        ("orchestrator", signal.SIGKILL, None),
    ],
)
def test_a_stop_during_a_run_is_clean_and_recorded_and_the_others_come_back(
    host, victim, sent, failure
):
    host.set_scenario(ENDLESS, {"scheme": "cwmmse", "timing.silence_timeout_s": 3.0})
    commands = {"orchestrator": host.run("run")} | {unit: host.start(unit) for unit in JOINERS}
    wait_for_epochs(host.etc / "run", 3)
    stopped = commands.pop(victim)
    stopped.process.send_signal(sent)
    for unit, command in commands.items():
        assert fate(unit, command) == ("failed", "down" if unit == "orchestrator" else "again")
    if failure:
        assert fate(victim, stopped)[0] == "clean"
        found = summary(host.etc / "run")
        assert (found["failure"], found["epochs"]) == (
            failure,
            len(table(host.etc / "run", "epochs")),
        )


@pytest.mark.slow
def test_a_node_stops_even_if_its_plug_in_swallows_the_signal(host):
    (host.etc / "deaf.py").write_text(
        "import contextlib, time\n"
        "def pick(problem):\n"
        "    while True:\n"
        "        with contextlib.suppress(Exception):\n"
        "            print('asleep', flush=True)\n"
        "            time.sleep(60)\n"
    )
    host.set_scenario({"scheduling.scheduler": f"{host.etc}/deaf.py:pick"})
    host.environment["NODE_OPTIONS"] = "--allow-plugins"
    host.run("run")
    host.start("server")
    node = host.start("node@")
    node.says("asleep")
    node.process.terminate()
    assert fate("node@", node)[0] == "clean"


def test_a_launched_node_that_is_sent_sigterm_fails_the_run(shell, tmp_path):
    command = shell.launch(ENDLESS, {"cells": 1})
    wait_for_epochs(tmp_path / "run", 1)
    shell.adopt(processes(tmp_path / "run"))["node-0"].terminate()
    assert "node-0 failed: it was sent SIGTERM" in command.fails()
