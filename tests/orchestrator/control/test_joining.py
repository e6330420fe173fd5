"""Processes started by hand: any order, versions, keys, and what the server and nodes refuse."""

import contextlib
import shutil
import socket
import stat

import msgpack
import numpy as np
import pytest
import zmq
from msgspec.structs import replace

from bs_node.process.publisher import Publisher
from sduscb.network.endpoints import Endpoint
from sduscb.network.keys import generate_keys
from sduscb.process.client import JoinOptions, join_run
from sduscb.protocol.messages import (
    AskCsi,
    Batch,
    Hello,
    LogLines,
    NodeWelcome,
    Observation,
    Pull,
    Refusal,
    Submit,
)
from sduscb.protocol.wire import decode
from tests.harness import sets, summary, wait_for

ALONE = {"cells": 1, "epochs": 5}
KEYS = ("--keys", "keys")


@contextlib.contextmanager
def held_port():
    """A port that no one else gets: it is bound but not listening, so the next to bind it may."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{holder.getsockname()[1]}"


@pytest.mark.slow
def test_processes_may_come_first_fix_their_ports_and_retry_after_a_mistake(shell, tmp_path):
    shell.start("orchestrator", "maps", "--cells", 2, "--out", "maps", *sets()).ends()
    with held_port() as address, held_port() as fixed:
        wrong = shell.start("bs_node", "--join", address, "--cell", 0, "--ckm", "maps/node-1.ckm")
        early = shell.start(
            "bs_node",
            "--join",
            address,
            "--cell",
            1,
            "--ckm",
            "maps/node-1.ckm",
            "--bind",
            fixed,
            "--advertise",
            "localhost",
        )
        server = shell.start("channel_server", "serve", "--join", address)
        for each in (wrong, early, server):
            each.says("Joining")
        command, _ = shell.listen({"cells": 2, "epochs": 5}, at=address)
        assert "this map does not fit cell 0" in wrong.fails(2)
        command.says("node-0 failed: .*does not fit")
        assert (
            "another node-1 is running"
            in shell.start("bs_node", "--join", address, "--cell", 1).fails()
        )
        assert (
            "this run has no node-5"
            in shell.start("bs_node", "--join", address, "--cell", 5).fails()
        )
        late = shell.start("bs_node", "--join", address, "--cell", 0, "--ckm", "maps/node-0.ckm")
        for each in (command, early, server, late):
            each.ends()
    assert summary(tmp_path / "run")["processes"]["node-1"]["endpoint"] == fixed.replace(
        "127.0.0.1", "localhost"
    )


def test_another_protocol_is_refused_and_the_missing_are_named(shell):
    command, address = shell.listen(ALONE, {"timing.join_timeout_s": 2.0})
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.rcvtimeo, stranger.linger = 30_000, 0
        stranger.connect(address)
        stranger.send(b"\xc1 nonsense")
        stranger.send(Hello(protocol=99, version="9.9", name="node-0", host="far", pid=1).encode())
        assert (
            "it speaks protocol 99 (sduscb 9.9)"
            in decode(stranger.recv_multipart(), Refusal).reason
        )
    assert "after 2 s, server, node-0 did not join" in command.fails()
    assert "protocol 99" in command.output


def test_a_node_gives_up_on_an_absent_orchestrator(shell):
    with held_port() as address:
        node = shell.start("bs_node", "--join", address, "--cell", 0, "--join-timeout-s", 0.5)
        assert f"The orchestrator at {address} has not answered for 0.5 s" in node.fails()


def test_a_node_runs_plug_ins_only_if_its_own_command_line_allows(shell, tmp_path):
    (tmp_path / "mine.py").write_text(
        "open('ran', 'w').close()\ndef pick(problem):\n    return [0]\n"
    )
    command, address = shell.listen(ALONE, {"scheduling.scheduler": "mine.py:pick"})
    shell.start("channel_server", "serve", "--join", address)
    assert "not started with --allow-plugins" in shell.start(
        "bs_node", "--join", address, "--cell", 0
    ).fails(2)
    assert not (tmp_path / "ran").exists()
    shell.start("bs_node", "--join", address, "--cell", 0, "--allow-plugins").ends()
    command.ends()


@pytest.mark.slow
def test_keys_are_private_and_a_wrong_one_is_told_on_both_sides(shell, tmp_path):
    shell.start("orchestrator", "keygen", "--cells", 1).ends()
    assert {stat.S_IMODE(file.stat().st_mode) for file in (tmp_path / "keys").iterdir()} == {0o600}
    assert generate_keys(tmp_path / "keys", ["node-0", "node-1"]) == ["node-1"]
    for name in ("unlisted", "misled", "borrowed"):
        generate_keys(tmp_path / name, ["orchestrator", "node-0"])
    for name in ("unlisted", "borrowed"):
        shutil.copy(tmp_path / "keys/orchestrator.key", tmp_path / name)
    shutil.copy(tmp_path / "keys/server.key_secret", tmp_path / "borrowed/node-0.key_secret")
    command, address = shell.listen(ALONE, options=KEYS)
    cases = {
        ("--keys", "unlisted"): "not on its allow-list",
        ("--keys", "misled"): "orchestrator.key is not its key",
        ("--keys", "borrowed"): "its key is that of server",
        (): "it may need --keys",
    }
    nodes = {
        options: shell.start("bs_node", "--join", address, "--cell", 0, *options)
        for options in cases
    }
    for options, cause in cases.items():
        assert cause in nodes[options].fails()
    for told in ("is not on the allow-list", "failed its handshake", "its key is that of server"):
        command.says(told)
    shell.start("channel_server", "serve", "--join", address, *KEYS)
    shell.start("bs_node", "--join", address, "--cell", 0, *KEYS).ends()
    command.ends()


def test_a_node_is_told_no_secret_and_all_that_it_oversteps_is_dropped_and_counted(shell, tmp_path):
    """The test plays cell 1, with that cell's key, beside a real server and a real cell 0."""
    generate_keys(tmp_path / "keys", ["orchestrator", "server", "node-0", "node-1"])
    shell.start("orchestrator", "maps", "--cells", 2, "--out", "maps", *sets()).ends()
    command, address = shell.listen({"cells": 2, "epochs": 1, "seed": 987654321}, options=KEYS)
    shell.start("channel_server", "serve", "--join", address, *KEYS)
    node = shell.start("bs_node", "--join", address, "--cell", 0, "--ckm", "maps/node-0.ckm", *KEYS)
    submit = Submit(
        cell=1, epoch=1, sent_ns=0, users=np.array([0]), beams=np.full((8, 1), 0.3 + 0j)
    )

    def play(client):
        assert "987654321" not in repr(client.settings)
        assert "site_seed" not in repr(client.settings)
        publisher = Publisher(client, 1, [0])
        wait_for(
            lambda: len(client.line.directory[1]) == 3 and not publisher.absent(), "the others"
        )

        def connect(kind, name):
            endpoint = Endpoint.parse(client.line.directory[1][name])
            return client.network.connect(
                kind, endpoint, client.settings.keys[name], {zmq.RCVTIMEO: 30_000}
            )

        server, peer = connect(zmq.DEALER, "server"), connect(zmq.SUB, "node-0")
        peer.subscribe(b"node-1")
        wait_for(lambda: client.set_ready(client.line.directory[0]) or client.started, "the start")
        for payload, cause in (
            (
                Pull(cell=0, epoch=1, tracked=np.empty(0, int)).encode(),
                "node-1 may not act for cell 0",
            ),
            (replace(submit, cell=0).encode(), "node-1 may not act for cell 0"),
            (AskCsi(cell=1, epoch=1, users=np.array([0])).encode(), "may not know inter-cell CSI"),
            (replace(submit, beams=submit.beams * 2).encode(), "2.88 times the power budget"),
            (replace(submit, beams=submit.beams * np.nan).encode(), "non-finite"),
            (replace(submit, users=np.array([8])).encode(), "distinct, and of this cell"),
            (bytes(10_000), "oversized"),
        ):
            server.send(payload)
            assert cause in decode(server.recv_multipart(), Refusal).reason
        for epoch in (7, 1, 1):
            server.send(Pull(cell=1, epoch=epoch, tracked=np.empty(0, int)).encode())
        assert decode(server.recv_multipart(), Observation).channels.shape == (1, 8, 8)
        for fields in (
            ["junk"] * 4,
            [1, 1, 0, b"odd"],
            [1, 1, 0, bytes(400)],
            [0, 1, 0, b""],
            [1, 9, 0, b""],
            [1, 1, 0, b""],
            [1, 1, 0, b""],
        ):
            publisher.socket.send(msgpack.packb(fields))
        node.says("repeated")
        client.line.send(Batch([b"junk", Batch([]).encode(), LogLines(["sound"]).encode()]))
        server.send(submit.encode())
        client.wait(lambda: False)

    join_run(
        "node-1", JoinOptions(Endpoint.parse(address), keys=tmp_path / "keys"), NodeWelcome, play
    )
    command.ends()
    found = summary(tmp_path / "run")["processes"]
    assert summary(tmp_path / "run")["dropped"] == {"malformed": 2}
    assert "sound\n" in (tmp_path / "run" / "logs" / "node-1.log").read_text()
    common = {"oversized": 1, "wrong_epoch": 1, "repeated": 1}
    assert found["server"]["dropped"] == {
        **common,
        "forbidden": 3,
        "over_power": 1,
        "non_finite": 1,
        "malformed": 1,
    }
    assert found["node-0"]["dropped"] == {**common, "forbidden": 1, "malformed": 2}


def test_the_server_refuses_what_a_hybrid_array_could_not_send(shell):
    """The test plays the only cell, whose array has 4 RF chains."""
    command, address = shell.listen(ALONE, {"epochs": 1, "radio.rf_chains": 4, "scheme": "pwmmse"})
    shell.start("channel_server", "serve", "--join", address)
    phases, digital = np.ones((8, 5), complex), np.full((5, 1), 0.01 + 0j)
    good = Submit(
        cell=0, epoch=1, sent_ns=0, users=np.array([0]), beams=digital[:4], analog=phases[:, :4]
    )

    def play(client):
        wait_for(lambda: "server" in client.line.directory[1], "the server")
        endpoint = Endpoint.parse(client.line.directory[1]["server"])
        key = client.settings.keys.get("server")
        server = client.network.connect(zmq.DEALER, endpoint, key, {zmq.RCVTIMEO: 30_000})
        wait_for(lambda: client.set_ready(client.line.directory[0]) or client.started, "the start")
        for wrong, cause in (
            (replace(good, analog=None, beams=phases[:, :1] / 3), "needs phases"),
            (replace(good, analog=phases, beams=digital), "5 RF chains are needed"),
            (replace(good, analog=good.analog * np.exp(0.05j)), "only the 32 phases"),
            (replace(good, beams=good.beams * 10), "1.28 times the power budget"),
        ):
            server.send(wrong.encode())
            assert cause in decode(server.recv_multipart(), Refusal).reason
        server.send(good.encode())
        client.wait(lambda: False)

    join_run("node-0", JoinOptions(Endpoint.parse(address)), NodeWelcome, play)
    command.ends()
