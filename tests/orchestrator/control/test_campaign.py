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
from tests.harness import REALTIME, alive, wait_for

FAULTS_A_RUN = 4
RUNS = -(-int(os.environ.get("SDUSCB_FAULTS", 16)) // FAULTS_A_RUN)
BRISK = {
    "timing.silence_timeout_s": 2.0,
    "timing.epoch_timeout_s": 6.0,
    "timing.join_timeout_s": 20.0,
}
WORDS = {
    "server": (0, "serve"),
    "central": (0, "--central"),
    "node-0": (1, "--cell"),
    "node-1": (2, "--cell"),
    "agent": (2, "orchestrator.hosts.agent"),
}


def find(lab, victim):
    """Only the lab's own hosts are searched."""
    host, word = WORDS[victim]
    for pid in lab.pids(host):
        with contextlib.suppress(psutil.Error):
            if word in (process := psutil.Process(int(pid))).cmdline():
                return process
    return None


def strike(lab, command, rng, kills):
    """Cause one fault, and return False if its victim is not there.

    The time of day of a kill is added to `kills`.
    """
    kind, lasting_s = rng.choice(["kill", "freeze", "cut"]), rng.choice([0.2, 1.0, 3.0])
    victim = rng.choice([*WORDS, "node-0", "node-1"])
    match = rng.choice(["", "ip saddr 10.77.0.2", "ip saddr 10.77.0.1"])
    print(f"{kind} of {match or 'everything' if kind == 'cut' else victim} for {lasting_s} s")
    if kind == "cut":
        lab.cut(2, match)
        pause(command, lasting_s)
        lab.firewall(2, "flush ruleset")
        return True
    if process := find(lab, victim):
        with contextlib.suppress(psutil.NoSuchProcess):
            if kind == "kill":
                process.kill()
                kills.append(time.time())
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
    clock = REALTIME | {"epochs": 160} if seed % 2 else {"epochs": 700}
    struck = 0
    while struck < FAULTS_A_RUN:  # a run that a fault ends early is followed by another
        shutil.rmtree(folder, ignore_errors=True)
        command = lab.launch(
            shell, BRISK, clock, {"scheme": rng.choice(["sd-uscb", "sd-uscb", "cwmmse"])}
        )
        wait_for((folder / "summary.json").exists, "the run's folder", 60)
        while struck < FAULTS_A_RUN and (
            pause(command, rng.uniform(0, 3)) or alive(command.process)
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
        if found["complete"]:
            began = datetime.fromisoformat(found["first_epoch_at"]).timestamp()
            killed = any(0 < moment - began < run.epochs["time_s"].iloc[-1] - 1 for moment in kills)
            missed = found["deadline_misses"] > 0.01 * 2 * found["epochs"]
            lost = found["backhaul"]["lost"] > 0.01 * found["backhaul"]["messages"]
            assert found["warnings"] or not (killed or missed or lost or found["silent_epochs"]), (
                output
            )
