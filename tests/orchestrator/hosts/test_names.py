"""Joining by name. Each host has its own hosts file, and no look-up leaves it."""

import socket
import sys

import pytest

from tests.harness import summary
from tests.orchestrator.hosts.lab import TWO

pytestmark = pytest.mark.root
SHORT = {"epochs": 3, "scheme": "cwmmse"}


def run_by_hand(shell, prefixes, join, *options):
    """Start the server and the central unit on host 0, and a node on each other host."""
    joining = "--join", join, "--insecure"
    return [
        shell.start("channel_server", "serve", *joining, prefix=prefixes[0]),
        shell.start("bs_node", *joining, "--central", prefix=prefixes[0]),
        *(
            shell.start("bs_node", *joining, "--cell", cell, *options, prefix=prefixes[cell + 1])
            for cell in (0, 1)
        ),
    ]


def listen(shell, at, prefix):
    return shell.listen(
        TWO, SHORT, {"timing.join_timeout_s": 40.0}, options=("--insecure",), at=at, prefix=prefix
    )[0]


def test_a_host_s_own_name_may_be_loopback_there(lab, shell, tmp_path):
    (tmp_path / "here").write_text("127.0.1.1 control\n")
    (tmp_path / "there").write_text("10.77.0.1 control\n")
    prefixes = [
        lab.named(0, tmp_path / "here", "control"),
        *(lab.named(host, tmp_path / "there") for host in (1, 2)),
    ]
    command = listen(shell, "control:5555", prefixes[0])
    run_by_hand(shell, prefixes, "control:5555")
    command.ends()
    assert summary(tmp_path / "run")["processes"]["server"]["endpoint"].startswith("tcp://control:")


def test_an_ipv6_name_is_followed_from_unknown_through_wrong_to_right(lab, shell, tmp_path):
    hosts = tmp_path / "hosts"
    hosts.write_text("")
    for host in range(3):
        shell.program(
            *lab.on(host), "ip", "address", "add", f"fd77::{host + 1}/64", "dev", "eth0", "nodad"
        ).ends()
    prefixes = [lab.named(host, hosts) for host in range(3)]
    everyone = run_by_hand(shell, prefixes, "control:5555", "--bind", "*:5600")
    for each in everyone:
        each.says("cannot resolve the host")
    hosts.write_text("fd77::2 control\n")
    for each in everyone:
        each.says("control is at fd77::2")
    hosts.write_text("fd77::1 control\n")
    listen(shell, "control:5555", prefixes[0]).ends()
    assert summary(tmp_path / "run")["processes"]["node-1"]["endpoint"] == "tcp://[fd77::3]:5600"


def test_a_name_server_that_has_gone_silent_holds_up_no_redial(lab, shell, tmp_path):
    hosts = tmp_path / "hosts"
    hosts.write_text("10.77.0.1 control\n")
    with lab.inside(1), socket.socket(type=socket.SOCK_DGRAM) as name_server:
        name_server.bind(("127.0.0.1", 53))
        name_server.settimeout(30)
        words = "--join", "control:5555", "--insecure", "--cell", 0, "--join-timeout-s", 20
        node = shell.start("bs_node", *words, prefix=lab.named(1, hosts))
        node.says("control is at 10.77.0.1")
        hosts.write_text("")
        assert b"control" in name_server.recv(512)  # this look-up outlasts the node's patience
        listen(shell, "10.77.0.1:5555", lab.on(0)).says("node-0 joined")


def test_the_directory_follows_a_peer_s_name(lab, shell, tmp_path):
    hosts = tmp_path / "hosts"
    hosts.write_text("")
    listen(shell, "10.77.0.1:5555", lab.on(0))
    joining = "--join", "10.77.0.1:5555", "--insecure"
    shell.start(
        "channel_server",
        "serve",
        *joining,
        "--bind",
        "*:5600",
        "--advertise",
        "radio",
        prefix=lab.named(0, hosts),
    )
    program = """
import logging
from sduscb.network.endpoints import Endpoint
from sduscb.process.client import JoinOptions, join_run
from sduscb.protocol.messages import NodeWelcome

def show(client):
    while True:
        seen = client.line.directory
        print("server:", seen[1].get("server"), flush=True)
        client.wait(lambda: client.line.directory != seen)

logging.basicConfig()
join_run("node-0", JoinOptions(Endpoint("10.77.0.1", 5555), insecure=True), NodeWelcome, show)
"""
    node = shell.program(*lab.named(1, hosts), sys.executable, "-c", program)
    node.says("radio:5600: cannot resolve")
    for address in ("10.77.0.3", "10.77.0.1"):
        hosts.write_text(f"{address} radio\n")
        node.says(f"server: tcp://{address}:5600")
