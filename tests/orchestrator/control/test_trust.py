"""Runs that must either give the right figure, or say that they cannot."""

import re
import shutil

import pytest

import orchestrator
from channel_server.models import open_world
from orchestrator.planning.maps import provide_maps
from orchestrator.watcher import Watcher
from sduscb.command import TERMINATED
from sduscb.release import PACKAGES
from tests.harness import (
    ENDLESS,
    REALTIME,
    ROOT,
    SMALL,
    need,
    processes,
    scenario,
    summary,
    table,
    wait_for_epochs,
)
from tests.orchestrator.control.slow_link import SlowLink
from tests.orchestrator.control.test_joining import held_port

TWO = {"cells": 2}
ROOMY = {"clock": "realtime", "timing.epoch_ms": 100.0, "timing.exchange_window_ms": 10.0}


def start_node(shell, address, cell, *options, prefix=(), world=None):
    maps = provide_maps(open_world(scenario(SMALL, TWO, world or {})), Watcher())
    return shell.start(
        "bs_node", "--join", address, "--cell", cell, "--ckm", maps[cell], *options, prefix=prefix
    )


def other_clock(seconds):
    need("unshare", root=True)
    return "unshare", "--time", "--monotonic", seconds, "--fork"


@pytest.mark.root
@pytest.mark.parametrize("source", ["estimated", "system"])
@pytest.mark.realtime
def test_a_lopsided_path_to_the_orchestrator_leaves_latency_and_epochs_true(
    shell, tmp_path, source
):
    command, address = shell.listen(TWO, ROOMY, {"epochs": 60, "timing.clock_source": source})
    with SlowLink(address, forward_ms=40) as slow:
        shell.start("channel_server", "serve", "--join", address)
        start_node(shell, address, 0, prefix=other_clock(-3))
        start_node(shell, slow.address, 1, prefix=other_clock(5))
        command.ends()
    run = orchestrator.open_run(tmp_path / "run")
    # The slower messages may have waited for a core.
    quickest = run.messages.groupby("sender")["latency_ms"].quantile(0.1)
    assert quickest.between(0, 1).tolist() == [True, True]
    # Were the epochs 40 ms out of step, half of the messages would not be on time.
    assert (run.messages["status"] != "on_time").mean() < 0.2
    skewed = run.summary["processes"]["node-1"]
    assert (
        abs(skewed["clock_offset_ms"] + 5000 * (source == "estimated"))
        <= skewed["clock_uncertainty_ms"]
        < 3
    )


@pytest.mark.slow
@pytest.mark.realtime
def test_real_time_refuses_a_server_too_far_away_and_names_an_epoch_that_works(shell, tmp_path):
    def attempt(epoch_ms):
        shutil.rmtree(tmp_path / "run", ignore_errors=True)
        command, address = shell.listen(
            ROOMY, {"cells": 1, "epochs": 12, "timing.epoch_ms": epoch_ms}
        )
        with held_port() as port, SlowLink(port, 40, 40) as slow:
            shell.start(
                "channel_server",
                "serve",
                "--join",
                address,
                "--bind",
                port,
                "--advertise",
                slow.address,
            )
            shell.start("bs_node", "--join", address, "--cell", 0)
            return command.ends(None), summary(tmp_path / "run")

    output, found = attempt(100.0)
    advised = re.search(
        r"node-0's round trip to the server takes 8\d.*timing.epoch_ms=(\d+) would do", output
    )
    assert (found["complete"], found["epochs"]) == (False, 0)
    _, found = attempt(float(advised[1]))
    assert (found["complete"], found["deadline_misses"] <= 2, found["geo_mean_rate"] > 0.5) == (
        True,
        True,
        True,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("clock", "peer"),
    [
        ({}, "node"),
        *(pytest.param(REALTIME, peer, marks=pytest.mark.realtime) for peer in ("node", "server")),
    ],
    ids=["lockstep", "real time", "server"],
)
def test_a_cut_link_is_named_when_it_goes_and_when_it_returns(shell, tmp_path, clock, peer):
    command, address = shell.listen(TWO, ENDLESS, clock, {"timing.epoch_timeout_s": 5.0})
    link = "node-1 → node-0" if peer == "node" else "node-0 ↔ server"
    with held_port() as port, SlowLink(port) as slow:
        relayed = {peer: ("--bind", port, "--advertise", slow.address)}
        shell.start("channel_server", "serve", "--join", address, *relayed.get("server", ()))
        start_node(shell, address, 0)
        start_node(shell, address, 1, *relayed.get("node", ()))
        wait_for_epochs(tmp_path / "run", 5)
        for slow.cut, news in ((True, "is down"), (False, "is back")):
            command.says(f"link {link} {news}")
        wait_for_epochs(tmp_path / "run", 5)
        slow.cut = not clock
        if clock:
            command.process.terminate()
        output = command.fails(TERMINATED if clock else 1)
    assert clock or f"did not end within 5 s: the link {link} is down" in output
    assert any(
        each.startswith(f"The link {link} was down")
        for each in summary(tmp_path / "run")["warnings"]
    )
    events = [
        row["event"]
        for row in table(tmp_path / "run", "events")
        if row["process"] == f"link {link}"
    ]
    assert events[:2] == ["is down", "is back"]
    assert "node-0 → node-1" not in output or peer == "server"


@pytest.mark.slow
@pytest.mark.realtime
def test_one_fault_does_not_excuse_a_nodes_other_misses(shell, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\ndef pick(p):\n    time.sleep(0.06 * (p.epoch % 3 == 0))\n    return [0]\n"
    )
    command = shell.launch(
        REALTIME, {"cells": 1, "epochs": 130, "scheduling.scheduler": "slow.py:pick"}
    )
    node = shell.adopt(processes(tmp_path / "run"))["node-0"]
    node.suspend()
    command.says("node-0 stopped answering")
    node.resume()
    command.ends()
    away, overload = summary(tmp_path / "run")["warnings"][:2]
    assert away.startswith("node-0 was away for")
    assert 25 < float(re.search(r"cannot keep up .* missed ([\d.]+)%", overload)[1]) < 75


def test_another_worlds_map_and_another_release_are_warned_of_and_the_logs_are_gathered(
    shell, tmp_path
):
    command, address = shell.listen(TWO, {"epochs": 3})
    shell.start("channel_server", "serve", "--join", address)
    start_node(shell, address, 0, world={"channel.site_seed": 1})
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / "other" / package)
    (tmp_path / "other/bs_node/patch.py").touch()
    start_node(shell, address, 1, prefix=("env", f"PYTHONPATH={tmp_path / 'other'}"))
    output, found = command.ends(), summary(tmp_path / "run")
    warnings = found["warnings"]
    assert sorted(each.split()[0] for each in warnings) == ["Cell", "node-1"]
    assert re.search(r"Cell 0's map \S+ was surveyed in another world", " ".join(warnings))
    assert "node-1 runs another release" in output
    assert [len(each["sha256"]) for each in found["map_sources"].values()] == [64, 64]
    assert "emulated survey of cell 1" in found["map_sources"]["1"]["origin"]
    for name in found["processes"]:
        assert re.search(
            f"Joining .* as {name}.*The run is over",
            (tmp_path / f"run/logs/{name}.log").read_text(),
            re.DOTALL,
        )


def test_a_named_map_of_another_world_is_warned_of_in_process_too(tmp_path):
    files = provide_maps(open_world(scenario(SMALL, TWO, {"channel.site_seed": 1})), Watcher())
    settings = {"epochs": 5, "map.files": list(files.values())}
    assert (
        "another world"
        in orchestrator.run(SMALL, settings, out=tmp_path / "a", in_process=True).summary[
            "warnings"
        ][0]
    )
    assert not orchestrator.run(
        SMALL | settings, {"channel.site_seed": 1}, out=tmp_path / "b", in_process=True
    ).summary["warnings"]
    with pytest.warns(UserWarning, match="another world"):
        orchestrator.Simulation(SMALL, settings)
    with pytest.raises(orchestrator.InputError, match="made for isotropic elements"):
        orchestrator.Simulation(
            SMALL | settings, {"channel.site_seed": 1, "radio.element": "tr38901"}
        )


@pytest.mark.slow
def test_a_run_in_which_no_beam_is_ever_in_time_is_not_complete(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\ndef pick(problem):\n    time.sleep(0.06)\n    return [0]\n"
    )
    with pytest.raises(
        orchestrator.RunError, match="no cell's beams ever reached the server in time"
    ):
        orchestrator.run(
            SMALL | REALTIME,
            {"cells": 1, "epochs": 8, "scheduling.scheduler": f"{tmp_path}/slow.py:pick"},
            out=tmp_path / "run",
        )
