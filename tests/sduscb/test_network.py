"""What a process is told when its keys cannot be read, or do not fit the listener."""

import os
import re
import socket
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import zmq

from sduscb.errors import InputError, RunError
from sduscb.network import handshake
from sduscb.network.endpoints import Endpoint
from sduscb.network.keys import generate_keys, load_pair, load_public
from sduscb.network.sockets import HANDSHAKE_FAILED, Network, receive_event
from sduscb.process.client import JoinOptions, join_run
from sduscb.protocol.messages import NodeWelcome
from tests.harness import ROOT, need

ANY_PORT = Endpoint("127.0.0.1", 0)


@contextmanager
def not_as_root():
    """Root may read anything, so a test that runs as root becomes `nobody` for a while."""
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize("closed", ["", "node-0.key_secret"])
def test_an_unreadable_key_names_the_file_and_the_remedy(tmp_path, monkeypatch, closed):
    generate_keys(tmp_path, ["node-0"])
    monkeypatch.chdir(tmp_path)
    tmp_path.chmod(0o755)
    (tmp_path / closed).chmod(0)
    with (
        not_as_root(),
        pytest.raises(InputError, match=r"node-0.key_secret: the user \S+ may not read .*chown -R"),
    ):
        load_pair(Path(), "node-0")
    (tmp_path / closed).chmod(0o700)


@pytest.mark.root
def test_the_systemd_recipe_leaves_files_that_its_user_can_read(shell, tmp_path, monkeypatch):
    need("install", root=True)
    generate_keys(tmp_path / "keys", ["orchestrator", "node-0"])
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/node-0.ckm").write_text("map")
    (tmp_path / "maps/node-0.ckm").chmod(0o600)
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")
    recipe = "\n".join(
        re.findall(r"^# (install .*)", (ROOT / "docs/hosts/by-hand.md").read_text(), re.MULTILINE)
    )
    shell.program(
        "sh", "-ec", recipe.replace(" /etc/", " etc/").replace("-o sduscb", "-o 65534")
    ).ends()
    monkeypatch.chdir(tmp_path / "etc/sduscb")
    with not_as_root():
        assert load_pair(Path("keys"), "node-0").public.decode() != load_public(
            Path("keys"), "orchestrator"
        )
        assert Path("maps/node-0.ckm").read_text() == "map"


@pytest.mark.parametrize(
    ("listener", "joiner", "cause"),
    [
        ("one", "other", "orchestrator.key is not its key"),
        ("one", None, "uses keys"),
        (None, "one", "without --keys"),
    ],
)
def test_keys_that_do_not_fit_are_told_on_both_sides(
    tmp_path, monkeypatch, listener, joiner, cause
):
    monkeypatch.setattr(handshake, "_PATIENCE_S", 0.1)
    for name in ("one", "other"):
        generate_keys(tmp_path / name, ["orchestrator", "node-0"])
    with closing(
        Network(listener and load_pair(tmp_path / listener, "orchestrator"), False)
    ) as network:
        router, address = network.listen(zmq.ROUTER, ANY_PORT, {}, {})
        monitor = router.get_monitor_socket(HANDSHAKE_FAILED | zmq.EVENT_DISCONNECTED)
        monitor.rcvtimeo = 30_000
        socket.create_connection((address.host, address.port)).close()
        assert receive_event(monitor) == zmq.EVENT_DISCONNECTED  # and no failed handshake before it
        with pytest.raises(RunError, match=cause):
            join_run(
                "node-0",
                JoinOptions(address, keys=joiner and tmp_path / joiner),
                NodeWelcome,
                print,
            )
        assert HANDSHAKE_FAILED in iter(lambda: receive_event(monitor), None)
        router.disable_monitor()


def test_only_the_machine_s_own_name_is_taken_off_loopback(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "North.example")
    cases = {
        ("north", "127.0.0.1"): True,
        ("alias", "127.0.1.1"): True,
        ("north", "192.0.2.1"): False,
        ("alias", "127.0.0.1"): False,
        ("localhost", "127.0.0.1"): False,
        ("127.0.1.1", "127.0.1.1"): False,
    }
    assert {
        case: Endpoint(case[0], 1).hides_behind_loopback(Endpoint(case[1], 1)) for case in cases
    } == cases
