"""A seeded campaign of faults on namespace hosts.

SDUSCB_FAULTS sets how many faults there are. By default the campaign is brief.
"""

import contextlib
import os
import random
import shutil
import time
from datetime import datetime

import psutil
import pytest

import orchestrator
from orchestrator.results.columns import TABLES
from tests.harness import REALTIME, alive, command_line, wait_for, wait_for_epochs

FAULTS_A_RUN = 8
RUNS = -(-int(os.environ.get("SDUSCB_FAULTS", 16)) // FAULTS_A_RUN)
QUEUES = {
    "link.model": "nr",
    "data.model": "ftp3",
    "data.load_mbps": 200.0,
    "radio.bandwidth_mhz": 100.0,
}
LEAD = {"scheduling.lead_epochs": 1}
WIDEBAND = {"air.subbands": 4, "air.instants": 2, "radio.bandwidth_mhz": 100.0}
# Five radios and two clocks take turns, so ten seeds meet every pair.
RADIOS = {}, QUEUES | LEAD | WIDEBAND, QUEUES, LEAD, WIDEBAND
BRISK = {
    "timing.silence_timeout_s": 2.0,
    "timing.epoch_timeout_s": 6.0,
    "timing.join_timeout_s": 20.0,
}
WORDS = {
    "server": (0, "serve"),
    "central": (0, "--central"),
    "warm parent": (0, "sduscb-warm-parent"),
    "a host's warm parent": (2, "sduscb-warm-parent"),
    "node-0": (1, "--cell"),
    "node-1": (2, "--cell"),
    "agent": (2, "orchestrator.hosts.agent"),
}


def find(lab, victim):
    """Only the lab's own hosts are searched."""
    host, word = WORDS[victim]
    for pid in lab.pids(host):
        with contextlib.suppress(psutil.Error, ValueError):  # a shell's words may not split
            if word in command_line(process := psutil.Process(int(pid))):
                return process
    return None


def strike(lab, command, rng, kills):
    """Cause one fault, and return False if its victim is not there.

    The time of day of a kill is added to `kills`.
    """
    kind, lasting_s = rng.choice(["kill", "freeze", "cut"]), rng.choice([0.2, 1.0, 3.0])
    victim = rng.choice([*WORDS, "node-0", "node-1"])
    match = rng.choice(["", "ip saddr 10.77.0.2", "ip saddr 10.77.0.1"])
    if kind == "cut":
        print(f"cut of {match or 'everything'} for {lasting_s} s")
        lab.cut(2, match)
        pause(command, lasting_s)
        lab.firewall(2, "flush ruleset")
        return True
    if process := find(lab, victim):
        print(f"{kind} of {victim}" + f" for {lasting_s} s" * (kind == "freeze"))
        with contextlib.suppress(psutil.NoSuchProcess):
            if kind == "kill":
                process.kill()
                kills += [] if "parent" in victim else [time.time()]  # its children go on
                return True
            process.suspend()
            pause(command, lasting_s)
            process.resume()
        return True
    return False


def pause(command, seconds):
    """The moments of the faults are the campaign's subject, so here it does wait for the clock."""
    with contextlib.suppress(psutil.TimeoutExpired):
        command.process.wait(seconds)


@pytest.mark.root
@pytest.mark.parametrize("seed", range(RUNS))
def test_no_fault_leaves_a_hang_a_traceback_an_orphan_or_a_silent_wrong_figure(
    lab, shell, tmp_path, seed
):
    rng, folder, kills = random.Random(seed), tmp_path / "run", []
    idle = [lab.pids(host) for host in range(3)]
    clock = REALTIME | {"epochs": 300} if seed % 2 else {"epochs": 500}
    struck, radio = 0, RADIOS[seed % len(RADIOS)]
    while struck < FAULTS_A_RUN:  # a run that a fault ends early is followed by another
        shutil.rmtree(folder, ignore_errors=True)
        scheme = rng.choice(["sd-uscb", "sd-uscb", "cwmmse"])
        scheme = "sd-uscb" if LEAD.keys() <= radio.keys() else scheme  # a central unit has no lead
        command = lab.launch(shell, BRISK, clock, radio, {"scheme": scheme})
        wait_for((folder / "summary.json").exists, "the run's folder", 60)
        if rng.random() < 0.8:  # the other runs are struck from their start-up on
            wait_for_epochs(folder, 1)
        before = struck
        while struck < FAULTS_A_RUN and (
            pause(command, rng.uniform(0, 1.5)) or alive(command.process)
        ):
            struck += strike(lab, command, rng, kills)

        output = command.ends(None, timeout=90)
        wait_for(
            lambda: [lab.pids(host) for host in range(3)] == idle, "the hosts to be left clean", 15
        )
        assert "Traceback" not in output + "".join(
            log.read_text() for log in (folder / "logs").iterdir()
        )
        run = orchestrator.open_run(folder)
        found = run.summary
        assert (command.process.returncode == 0) == found["complete"], output
        assert len(run.user_epochs) == 16 * len(run.epochs) == 16 * found["epochs"]
        assert len(run.messages) == found["backhaul"]["messages"]
        print(f"{found['epochs']} epochs, and the failure: {found['failure']}")
        assert found["complete"] or struck > before, output  # no run fails by itself
        tables = {name: run.table(name) for name in TABLES}
        if "data.model" in radio:  # no fault makes or loses a user's data
            sent = tables["user_epochs"]["rate_bps_hz"].sum() * found["bandwidth_mhz"] * 1e3 / 8
            sent *= clock.get("timing.epoch_ms", 20.0)
            got = tables["packets"]["delivered_bytes"].sum()
            assert got == pytest.approx(sent, rel=1e-3) or (got < sent and not found["complete"])
        if found["complete"]:
            began = datetime.fromisoformat(found["first_epoch_at"]).timestamp()
            killed = any(0 < moment - began < run.epochs["time_s"].iloc[-1] - 1 for moment in kills)
            missed = found["deadline_misses"] > 0.01 * 2 * found["epochs"]
            lost = found["backhaul"]["lost"] > 0.01 * found["backhaul"]["messages"]
            assert found["warnings"] or not (killed or missed or lost or found["silent_epochs"]), (
                output
            )
