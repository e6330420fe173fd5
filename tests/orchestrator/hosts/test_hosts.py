"""Runs across network-namespace hosts, each with its own address and a real sshd."""

import re
import statistics
import struct
import sys
from pathlib import Path

import pytest

import orchestrator
from sduscb.command import TERMINATED
from sduscb.network.keys import generate_keys
from tests.channel_server.cities import write_folder
from tests.harness import (
    ENDLESS,
    REALTIME,
    SMALL,
    alive,
    command_line,
    processes,
    sets,
    summary,
    table,
    wait_for,
    wait_for_epochs,
)
from tests.orchestrator.control.outages import assert_outage, wait_for_state
from tests.orchestrator.hosts.lab import TWO

pytestmark = pytest.mark.root


def test_ssh_delivers_keys_maps_traces_and_plug_ins_and_gathers_the_logs(lab, shell, tmp_path):
    (tmp_path / "my code.py").write_text("from bs_node.scheduling import pfzfg as pick\n")
    lab.hosts.write_text(
        lab.hosts.read_text().replace("cells =", "allow_plugins = true\ncells =")
        + 'server = true\nbind = "0.0.0.0:5600"\n'
    )
    traced = {"epochs": 8, "deepmimo.folder": str(write_folder(tmp_path / "traces"))}
    lab.launch(shell, traced, {"scheduling.scheduler": "my code.py:pick"}).ends()
    found = summary(tmp_path / "run")
    assert found["pfr"] == orchestrator.run(SMALL, traced, out=tmp_path / "here").summary["pfr"]
    assert found["encrypted"]
    assert found["processes"]["node-0"]["endpoint"].startswith("tcp://10.77.0.2:")
    assert [found["processes"][name]["endpoint"] for name in ("server", "node-1")] == [
        "tcp://10.77.0.3:5600",
        "tcp://10.77.0.3:5601",
    ]
    assert all(
        "The run is over" in (tmp_path / f"run/logs/{name}.log").read_text()
        for name in found["processes"]
    )


def test_the_hosts_are_cleaned_up_when_the_orchestrator_is_killed(lab, shell, tmp_path):
    command = lab.launch(shell, ENDLESS, {"scheme": "cwmmse"})
    everyone = shell.adopt(processes(tmp_path / "run"))
    wait_for_epochs(tmp_path / "run", 3)
    folders = [Path(everyone[name].cwd()) for name in ("node-0", "node-1")]
    assert sorted(file.name for file in (folders[1] / "keys").iterdir()) == [
        "node-1.key_secret",
        "orchestrator.key",
    ]
    words = command_line(everyone["server"])
    assert not Path(words[words.index("--keys") + 1]).exists()
    everyone |= {str(each.pid): each for each in everyone["node-0"].parents()[:2]} | {
        str(child.pid): child for child in command.process.children()
    }
    everyone["node-1"].suspend()
    command.process.kill()
    wait_for(
        lambda: not any(map(alive, everyone.values())) and not any(map(Path.exists, folders)),
        "the clean-up",
        10,
    )


@pytest.mark.parametrize(
    ("python", "cause"),
    [
        (
            """#!/bin/sh\necho 'sduscb-agent {"version": "0.0.1"}'; cat""",
            "has sduscb 0.0.1, and this machine has",
        ),
        (None, "Is sduscb installed"),
    ],
)
def test_a_host_with_another_release_or_none_is_named(lab, shell, tmp_path, python, cause):
    if python:
        (tmp_path / "old python").write_text(python)
        (tmp_path / "old python").chmod(0o755)
    lab.hosts.write_text(lab.hosts.read_text().replace(sys.executable, f"{tmp_path}/old python", 1))
    assert re.search(f"node-0 .*{lab.name}-1.*{cause}", lab.launch(shell).fails())


def test_off_loopback_needs_keys_or_insecure(lab, shell):
    assert "needs keys" in shell.start(
        "orchestrator", "listen", "10.77.0.1:5555", prefix=lab.on(0)
    ).fails(2)
    assert "needs keys" in shell.start(
        "bs_node", "--join", "10.77.0.1:5555", "--cell", 0, prefix=lab.on(1)
    ).fails(2)


@pytest.mark.realtime
def test_a_cut_off_node_rejoins_in_real_time(lab, shell, tmp_path):
    command, folder = lab.launch(shell, ENDLESS, REALTIME), tmp_path / "run"
    wait_for_epochs(folder, 10)
    lab.cut(2)
    wait_for_state(folder, 1, "silent")
    wait_for_epochs(folder, 45)  # long enough for TCP to back off by seconds
    lab.firewall(2, "flush ruleset")
    assert_outage(command, folder, 1)


def test_a_cut_off_node_ends_a_lockstep_run(lab, shell, tmp_path):
    command = lab.launch(shell, ENDLESS, {"timing.silence_timeout_s": 2.0})
    nodes = shell.adopt(processes(tmp_path / "run"))
    lab.cut(2)
    assert "node-1 has not answered for 2 s" in command.fails(timeout=15)
    wait_for(lambda: not any(map(alive, nodes.values())), "the nodes to exit", 10)


def test_a_firewall_between_peers_is_named_before_the_start(lab, shell):
    lab.cut(2, "ip saddr 10.77.0.2")
    assert re.search(
        r"node-0 at tcp://10.77.0.2:\d+ has no connection with node-1",
        lab.launch(shell, {"timing.join_timeout_s": 12.0}).fails(),
    )


def segments(capture):
    """The TCP payload size and the frame size of each packet in a pcap of Ethernet."""
    data, at, found = capture.read_bytes(), 24, []
    while at + 16 <= len(data) and at + 16 + (
        size := struct.unpack_from("=I", data, at + 8)[0]
    ) <= len(data):
        packet, at = data[at + 30 : at + 16 + size], at + 16 + size
        header = (packet[0] & 15) * 4
        found.append((int.from_bytes(packet[2:4]) - header - (packet[header + 12] >> 4) * 4, size))
    return found


@pytest.mark.parametrize(("options", "users"), [((), 4), (("--insecure",), 70)])
def test_wire_bytes_match_a_packet_capture(lab, shell, tmp_path, options, users):
    lab.hosts.write_text(lab.hosts.read_text() + 'bind = "10.77.0.3:5600"\n')
    words = (
        "-i",
        "eth0",
        "-Z",
        "root",
        "-U",
        "--immediate-mode",
        "-w",
        "wire.pcap",
        "tcp src port 5600 and src host 10.77.0.3",
    )
    shell.program(*lab.on(2), "tcpdump", *words).says("listening on")
    lab.launch(
        shell,
        {
            "epochs": 400 if users == 4 else 50,
            "users.per_cell": users,
            "scheduling.scheduler": "all",
        },
        options=options,
    ).ends()
    logged = [
        int(row["wire_bytes"])
        for row in table(tmp_path / "run", "messages")
        if row["sender"] == "node-1"
    ]
    wait_for(
        lambda: sum(size for size, _ in segments(tmp_path / "wire.pcap")) >= sum(logged),
        "the capture",
    )
    captured = [(size, frame) for size, frame in segments(tmp_path / "wire.pcap") if size]
    # The handshake is the rest.
    assert sum(size for size, _ in captured) == pytest.approx(sum(logged), rel=0.02)
    assert captured[-len(logged) :] == [(size, size + 66) for size in logged]


@pytest.mark.realtime
def test_latency_is_half_the_ping_time_with_a_clock_5_s_off_and_real_delay(lab, shell, tmp_path):
    lab.script("delay", "2", "5")
    generate_keys(tmp_path / "keys", ["orchestrator", "server", "node-0", "node-1"])
    shell.start("orchestrator", "maps", "--cells", 2, "--out", "maps", *sets()).ends()
    wait_for(
        lambda: shell.program(*lab.on(1), "ping", "-c1", "-W1", "10.77.0.3").process.wait() == 0,
        "the delayed link",
    )
    command, address = shell.listen(
        TWO, REALTIME, ENDLESS, options=("--keys", "keys"), at="10.77.0.1", prefix=lab.on(0)
    )
    joining = "--join", address, "--keys", "keys"
    shell.start("channel_server", "serve", *joining, prefix=lab.on(0))
    for cell, clock in ((0, ()), (1, ("unshare", "--time", "--monotonic", 5, "--fork"))):
        shell.start(
            "bs_node",
            *joining,
            "--cell",
            cell,
            "--ckm",
            f"maps/node-{cell}.ckm",
            prefix=(*lab.on(cell + 1), *clock),
        )
    folder = tmp_path / "run"

    def quickest_tenth(values):
        return statistics.quantiles(map(float, values), n=10)[0]

    def errors_ms():
        """Each direction's latency less half the ping time, over the same three seconds."""
        first = wait_for_epochs(folder, 1)
        pings = shell.program(*lab.on(1), "ping", "-c", 60, "-i", 0.047, "10.77.0.3").ends()
        half = quickest_tenth(re.findall(r"time=([\d.]+)", pings)) / 2
        assert half > 4.5
        rows = [
            row
            for row in table(folder, "messages")
            if int(row["epoch"]) > first and row["latency_ms"]
        ]
        return [
            quickest_tenth(row["latency_ms"] for row in rows if row["sender"] == sender) - half
            for sender in ("node-0", "node-1")
        ]

    # Waiting for a core is real latency that ping does not have, so a busy spell is measured again.
    for _ in range(10):
        if max(errors := errors_ms()) <= 1:
            break
    assert errors == pytest.approx([0, 0], abs=1)
    command.process.terminate()
    command.ends(TERMINATED)
    skewed = summary(folder)["processes"]["node-1"]
    assert abs(skewed["clock_offset_ms"] + 5000) <= skewed["clock_uncertainty_ms"]


@pytest.mark.realtime
def test_a_lead_brings_locations_in_time_over_a_link_that_is_really_slow(lab, shell, tmp_path):
    # Only the link between the nodes is slower than the window, and nothing is emulated.
    for host in "12":
        lab.script("delay", host, "15")
        lab.script("bypass", host)
    wait_for(
        lambda: shell.program(*lab.on(1), "ping", "-c1", "-W1", "10.77.0.3").process.wait() == 0,
        "the delayed link",
    )
    late = {}
    for lead in (0, 1):
        timing = {"timing.epoch_ms": 100.0, "epochs": 40, "scheduling.lead_epochs": lead}
        lab.launch(shell, REALTIME, timing).ends()
        backhaul = summary((tmp_path / "run").rename(tmp_path / f"lead-{lead}"))["backhaul"]
        assert backhaul["latency_ms"]["p50"] > 29
        late[lead] = backhaul["late"] / backhaul["messages"]
    assert late[0] > 0.7 > 0.2 > late[1]
