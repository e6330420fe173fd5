"""Processes that die, freeze or hang, and a disk that fills."""

import signal
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

import orchestrator
from sduscb.process.client import RunClient
from sduscb.process.clock import RunClock
from tests.harness import (
    ENDLESS,
    REALTIME,
    SMALL,
    alive,
    command_line,
    need,
    processes,
    summary,
    table,
    wait_for,
    wait_for_epochs,
)
from tests.orchestrator.control.outages import assert_outage, wait_for_state

BRISK = {"timing.silence_timeout_s": 2.0}


@pytest.mark.parametrize(
    ("victim", "blow", "cause"),
    [
        ("node-1", signal.SIGKILL, "node-1 was killed by SIGKILL"),
        ("node-2", signal.SIGSTOP, "node-2 has not answered for 2 s"),
        ("server", signal.SIGKILL, "server was killed by SIGKILL"),
    ],
)
def test_in_lockstep_a_fault_ends_the_run_and_is_named(shell, tmp_path, victim, blow, cause):
    command, folder = shell.launch(ENDLESS, BRISK), tmp_path / "run"
    children = shell.adopt(processes(folder))
    epochs = wait_for_epochs(folder, 5)
    children[victim].send_signal(blow)
    assert cause in command.fails()
    assert not any(map(alive, children.values()))
    found = orchestrator.open_run(folder).summary
    assert (found["complete"], found["epochs"] >= epochs, found["geo_mean_rate"] > 0) == (
        False,
        True,
        True,
    )


def test_a_hung_plug_in_is_named(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import time\ndef f(problem):\n    return time.sleep(600) if problem.cell else []\n"
    )
    settings = {
        "cells": 2,
        "scheduling.scheduler": f"{tmp_path}/mine.py:f",
        "timing.epoch_timeout_s": 2,
    }
    with pytest.raises(
        orchestrator.RunError, match="epoch 1 did not end within 2 s: node-1 is busy or hung"
    ):
        orchestrator.run(SMALL, settings, out=tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
@pytest.mark.realtime
def test_in_real_time_a_node_goes_silent_and_comes_back(shell, tmp_path, blow):
    (tmp_path / "spy.py").write_text(
        "from bs_node.scheduling import pfzfg\ndef pick(problem):\n"
        "    print('weights', *problem.weights, flush=True)\n    return pfzfg(problem)\n"
    )
    command = shell.launch(
        ENDLESS, REALTIME, {"scheduling.scheduler": "spy.py:pick", "timing.restart_limit": 0}
    )
    folder = tmp_path / "run"
    victim = shell.adopt(processes(folder))["node-1"]
    words = [word for word in command_line(victim) if word != "--exit-with-stdin"]
    wait_for_epochs(folder, 10)
    victim.send_signal(blow)
    wait_for_state(folder, 1, "silent")
    wait_for_epochs(folder, 10)
    reborn = shell.program(*words) if blow == signal.SIGKILL else victim.resume()
    if reborn:
        reborn.says("Joining")  # how fast Python starts is no matter for a test
    back = assert_outage(command, folder, 1)
    if reborn:
        weights = [
            np.array(line.split()[1:], float)
            for line in reborn.ends(1).splitlines()
            if line.startswith("weights")
        ]
        history = [
            float(row["rate_bps_hz"])
            for row in table(folder, "user_epochs")
            if row["cell"] == "1" and int(row["epoch"]) < back
        ]
        assert any(
            np.allclose(each, back / (np.reshape(history, (-1, 8)).sum(axis=0) + 0.1))
            for each in weights
        )


@pytest.mark.realtime
def test_real_time_waits_out_deadlines_counts_late_locations_and_says_when_it_cannot_keep_up(
    tmp_path,
):
    (tmp_path / "slow.py").write_text(
        "import sys, time\nfrom bs_node.scheduling import pfzfg\n"
        "def pick(problem):\n"
        "    time.sleep(0.06 * (sys.argv[2] == '2' and problem.weights.max() < 9))\n"
        "    return pfzfg(problem)\n"
    )
    settings = {
        "epochs": 60,
        "scheduling.scheduler": f"{tmp_path}/slow.py:pick",
        "backhaul.links": [{"sender": 0, "receiver": 1, "delay_ms": 80}],
    }
    run = orchestrator.run(SMALL | REALTIME, settings, out=tmp_path / "run")
    assert "cannot keep up with a 50 ms epoch" in " ".join(run.summary["warnings"])
    states = [row["state"] for row in table(run.folder, "nodes")]
    assert run.summary["deadline_misses"] == len(states) - states.count("fresh")
    assert "held" in states[2::3]
    assert {
        row["status"]
        for row in table(run.folder, "messages")
        if (row["sender"], row["receiver"]) == ("node-0", "node-1")
    } == {"late"}
    assert run.summary["stale_peers"] > 30
    # Cell 2 is late, so the server ends those epochs at their deadlines, and never before.
    waited = run.nodes.query("state != 'fresh'")["epoch"].unique()
    ended = run.epochs.set_index("epoch")["time_s"][waited]
    assert (ended >= 0.05 * waited - 1e-3).all()


@pytest.mark.parametrize("scheme", ["cwmmse", "salinr-perfect"])
@pytest.mark.realtime
def test_the_baselines_run_in_real_time(tmp_path, scheme):
    run = orchestrator.run(
        SMALL | REALTIME,
        {"scheme": scheme, "epochs": 8, "timing.epoch_ms": 300, "timing.exchange_window_ms": 60},
        out=tmp_path,
    )
    # However slow the machine, some epoch is whole, and that one has beams that serve users.
    whole = (
        run.nodes.eval("state == 'fresh' and missing_peers == 0").groupby(run.nodes["epoch"]).all()
    )
    assert run.epochs.set_index("epoch")["sum_rate_bps_hz"][whole].min() > 3


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["orchestrator", "server"])
def test_when_the_orchestrator_or_server_dies_those_started_by_hand_time_out(
    shell, tmp_path, victim
):
    (command, address), folder = shell.listen(ENDLESS, REALTIME, {"cells": 1}), tmp_path / "run"
    everyone = {
        "orchestrator": command,
        "server": shell.start("channel_server", "serve", "--join", address),
    }
    everyone["node"] = shell.start("bs_node", "--join", address, "--cell", 0)
    epochs = wait_for_epochs(folder, 5)
    everyone.pop(victim).process.kill()
    wait_for(
        lambda: all(each.process.poll() is not None for each in everyone.values()),
        "the others to exit",
    )
    assert all(
        f"{victim} " in each.fails() and "has not answered for 7 s" in each.output
        for each in everyone.values()
    )
    found = orchestrator.open_run(folder).summary
    assert (found["complete"], found["epochs"] >= epochs, found["decision_ms"]["p50"] > 0) == (
        False,
        True,
        True,
    )


@pytest.mark.slow
def test_a_killed_launch_takes_its_children_and_leaves_a_run_that_draws(shell, tmp_path):
    command, folder = shell.launch(ENDLESS), tmp_path / "run"
    children = shell.adopt(processes(folder))
    wait_for_epochs(folder, 5)
    command.process.kill()
    wait_for(lambda: not any(map(alive, children.values())), "the children to exit")
    with (folder / "user_epochs.csv").open("a") as file:
        file.write("99999,0,")
    shell.start("orchestrator", "report", "run").ends()
    assert f"Incomplete: {len(table(folder, 'epochs'))} of" in (folder / "report.html").read_text()


@pytest.mark.root
def test_a_full_disk_ends_the_run_and_leaves_it_readable(shell, tmp_path):
    need("mount", root=True)
    folder = tmp_path / "run"
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=300k", "tmpfs", folder], check=True)
    try:
        assert "No space left on device. The run is incomplete" in shell.launch(ENDLESS).fails()
        found = summary(folder)
        assert (found["complete"], found["epochs"] > 10) == (False, True)
        assert (
            len(table(folder, "user_epochs"))
            == 24 * found["epochs"]
            == 24 * len(table(folder, "epochs"))
        )
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def test_real_time_epochs_lie_on_one_grid_however_late_a_process_asks():
    line = SimpleNamespace(state=SimpleNamespace(origin_ns=7 * 10**9), clock=RunClock())
    settings = SimpleNamespace(clock="realtime", timing=SimpleNamespace(epoch_ms=50.0))
    epoch = RunClient(None, line, None, settings).epoch(1001)
    assert (epoch.start, epoch.end) == pytest.approx((57, 57.05))
