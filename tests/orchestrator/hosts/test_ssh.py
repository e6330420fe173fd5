"""Logins through a real sshd, under the settings that users and their administrators have."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from orchestrator.hosts.inventory import Host
from orchestrator.hosts.ssh import RemoteHost
from tests.harness import alive, wait_for
from tests.orchestrator.stand_in import arguments, exits_of, starts

pytestmark = pytest.mark.root


@pytest.fixture
def connect(lab, shell, tmp_path):
    """Makes a `RemoteHost` on the lab's host 0 that runs the processes `names` at `destination`.

    It asks for `shell` so that its hosts are closed first: `shell` kills all under its sshd, the
    guards included.
    """

    def make(destination, options, *names, python=sys.executable, files=None, silence_s=30.0):
        processes = {name: arguments() for name in names}
        with lab.inside(0):
            host = RemoteHost(
                Host(ssh=destination, python=python),
                options,
                files or {},
                processes,
                tmp_path,
                silence_s,
            )
        stack.callback(host.close, 1)
        return host

    with ExitStack() as stack:
        yield make


@pytest.mark.parametrize(("hosts", "startups"), [(16, "10"), (5, "1")])
def test_many_logins_pass_one_jump_host(lab, connect, shell, tmp_path, hosts, startups):
    gate = lab.sshd(shell, 1, f"MaxStartups={startups}")
    lab.sshd(shell, 2, f"SetEnv=HOME={tmp_path}")
    options = lab.configure_ssh("Port 2222", f"Host {lab.name}-2", f"ProxyJump {lab.name}-1")
    remotes = [connect(f"{lab.name}-2", options, f"p{number}") for number in range(hosts)]
    folders = [starts(tmp_path / f"p{number}.log", 1)[1] for number in range(hosts)]
    assert not any(remote.exits() for remote in remotes)
    # The usual limit is not even reached.
    assert ("past MaxStartups" in gate.output) == (startups == "1")
    for remote in remotes:
        remote.hang_up()
    wait_for(lambda: not any(folder.exists() for folder in folders), "the clean-up")


def test_the_user_s_own_logins_and_settings_do_not_interfere(lab, connect, shell, tmp_path):
    (tmp_path / ".bashrc").write_text("cd /\necho Hello\n")
    (tmp_path / "my $env").symlink_to(sys.prefix)
    for host in range(3):
        lab.sshd(shell, host, f"SetEnv=HOME={tmp_path}")
    names = [f"{lab.name}-{host}" for host in range(3)]
    options = lab.configure_ssh(
        *("Port 2222", "ControlMaster auto", f"ControlPath {lab.folder}/%h", "RemoteCommand cat"),
        *(f"Host {names[2]}", f"ProxyJump {names[0]},{names[1]}"),
    )
    remote = connect(names[2], options, "a", python="~/my $env/bin/python")
    starts(tmp_path / "a.log", 1)
    with ExitStack() as stack:

        def answers(login):
            login.stdin.write(b"still there\n")
            return b"still there\n" in iter(login.stdout.readline, b"")

        logins = []
        for name in names:
            words = *lab.on(0), "ssh", *options, "-T", name
            logins.append(
                stack.enter_context(
                    subprocess.Popen(words, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
                )
            )
            stack.callback(logins[-1].kill)
            assert answers(logins[-1])
        remote.close(1)
        assert all(map(answers, logins))

        # Now only the user's open connection leads there, as with a second factor.
        (lab.folder / "user_key").unlink()
        remote = connect(names[2], options, "b", python="~/my $env/bin/python")
        process, folder, _ = starts(tmp_path / "b.log", 1)
        remote.close(1)
        assert not alive(process) and not folder.exists()
        assert all(map(answers, logins))


MEDDLING = (
    *("IgnoreUnknown UseKeychain", "UseKeychain yes", "LogLevel QUIET", "LogVerbose *"),
    *("StdinNull yes", "SessionType none", "ForkAfterAuthentication yes", "RequestTTY force"),
    *("RemoteCommand cat", "PermitLocalCommand yes", "LocalCommand echo hello; exec cat"),
    *(
        "ClearAllForwardings no",
        "ExitOnForwardFailure yes",
        "LocalForward 10.77.0.1:22 localhost:1",
    ),
    *("RemoteForward 22 localhost:1", "VisualHostKey yes", "ForwardX11 yes"),
)


def route(lab, how):
    """The lines of ssh_config with which host 2 is reached, directly or through host 1."""
    config, gate = lab.folder / "ssh_config", f"{lab.name}-1"
    relay = "bash -c \\''exec 3<>/dev/tcp/%h/%p; cat <&3 & exec cat >&3'\\'"
    lines = {
        "direct": "ProxyJump none",
        "jump": f"ProxyJump {gate}",
        "command": f"ProxyCommand ssh -F {config} {gate} {relay}",
    }
    return f"Host {lab.name}-2", lines[how]


@pytest.mark.parametrize("how", ["direct", "jump", "command"])
def test_no_setting_of_the_user_s_spoils_a_login_or_hides_why_it_failed(
    lab, connect, tmp_path, how
):
    options = lab.configure_ssh(*MEDDLING, *route(lab, how))
    (tmp_path / "key").write_text("\x04\x03~.")  # a terminal would take these for commands
    remote = connect(f"{lab.name}-2", [*options, "-qn"], "a", files={"keys/key": tmp_path / "key"})
    process, folder, key = starts(tmp_path / "a.log", 1)
    assert key == "\x04\x03~."
    remote.close(1)
    assert not alive(process) and not folder.exists()
    (lab.folder / "user_key").unlink()
    remote = connect(f"{lab.name}-2", [*options, "-q"], "b")
    refuser = "10.77.0.3" if how == "direct" else "10.77.0.2"
    assert f"{refuser}: Permission denied" in exits_of(remote, "b")["b"]


@pytest.mark.parametrize(
    ("asked", "forwarded"),
    [
        ([], False),
        (["-oClearAllForwardings=no"], True),
        (["-L", "7001:10.77.0.2:22"], True),
        (["-o", "LocalForward 7001 10.77.0.2:22"], True),
    ],
)
def test_ports_are_forwarded_only_if_the_inventory_asks(lab, connect, tmp_path, asked, forwarded):
    options = lab.configure_ssh("LocalForward 7000 10.77.0.2:22")
    connect(f"{lab.name}-1", [*options, *asked], "a")
    starts(tmp_path / "a.log", 1)
    with lab.inside(0), socket.socket() as probe:
        assert (probe.connect_ex(("127.0.0.1", 7001 if asked[1:] else 7000)) == 0) == forwarded


def test_a_tunnel_that_the_configuration_opens_itself_is_left_alone(lab, connect, tmp_path):
    tunnel = f"ssh -F {lab.folder}/ssh_config -fN -L 7000:10.77.0.3:22 {lab.name}-1 2>/dev/null"
    options = lab.configure_ssh(
        f'Match originalhost inner exec "{tunnel}"', "HostName 127.0.0.1", "Port 7000"
    )
    connect("inner", options, "a")
    assert alive(starts(tmp_path / "a.log", 1)[0])


def test_an_older_ssh_gets_only_the_options_that_it_knows(lab, connect, tmp_path, monkeypatch):
    """The stand-in misspells what OpenSSH 8.4 lacks, so that the real ssh gives its own error."""
    (tmp_path / "ssh").write_text(
        "#!/bin/bash\n"
        "for word; do\n"
        "  [[ $word =~ ^-o(SessionType|StdinNull|ForkAfterAuthentication|LogVerbose) ]] &&\n"
        f'    {{ {shutil.which("ssh")} "${{word/=/xx=}}" -V 2>&1 | sed s/xx// >&2; exit 255; }}\n'
        "done\n"
        f'exec -a ssh {shutil.which("ssh")} "$@"\n'
    )
    (tmp_path / "ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    options = lab.configure_ssh("RemoteCommand cat", "RequestTTY force", *route(lab, "jump"))
    connect(f"{lab.name}-2", options, "a")
    assert alive(starts(tmp_path / "a.log", 1)[0])


def test_a_host_that_was_cut_off_comes_back_with_its_keys(lab, connect, tmp_path):
    (tmp_path / "key").write_text("secret")
    before = lab.pids(1)
    remote = connect(
        f"{lab.name}-1",
        lab.configure_ssh(),
        "a",
        "b",
        files={"keys/key": tmp_path / "key"},
        silence_s=2.0,
    )
    (tmp_path / "key").unlink()
    (a, folder, _), (b, *_) = (starts(tmp_path / f"{name}.log", 1) for name in "ab")
    lab.cut(1)
    assert (
        exits_of(remote, "a", "b")["b"]
        == f"is lost: {lab.name}-1 has not answered through ssh for 3 s"
    )
    wait_for(lambda: not (alive(a) or alive(b) or folder.exists()), "the clean-up during the cut")
    remote.restart("a")
    assert exits_of(remote, "a")["a"].startswith(
        f"was not started: ssh to {lab.name}-1 failed: ssh: connect to host"
    )
    lab.firewall(1, "flush ruleset")
    remote.restart("a")
    _, folder, key = starts(tmp_path / "a.log", 2)
    assert key == "secret" and (tmp_path / "b.log").read_text().count("started") == 1
    remote.close(1)
    assert not folder.exists()
    wait_for(lambda: lab.pids(1) <= before, "the host to be as before", 60)


def test_a_node_behind_a_tunnel_waits_for_the_orchestrator_and_is_told_of_a_wrong_key(
    lab, shell, tmp_path
):
    for folder in ("keys", "wrong"):
        shell.start("orchestrator", "keygen", "--cells", 1, "--out", folder).ends()
    words = (
        "ssh",
        *lab.configure_ssh(),
        "-N",
        "-L",
        "127.0.0.1:5555:127.0.0.1:5555",
        f"{lab.name}-0",
    )
    tunnel = shell.program(*lab.on(1), *words)
    joining = "--join", "127.0.0.1:5555", "--cell", 0, "--keys"
    right, wrong = (
        shell.start("bs_node", *joining, keys, prefix=lab.on(1)) for keys in ("keys", "wrong")
    )
    wait_for(
        lambda: tunnel.output.count("open failed") > 120 or right.process.poll(),
        "seconds of redialling",
    )
    assert right.process.poll() is wrong.process.poll() is None
    command, _ = shell.listen(
        {"cells": 1}, options=("--keys", "keys"), at="127.0.0.1:5555", prefix=lab.on(0)
    )
    assert "orchestrator.key is not its key" in wrong.fails()
    command.says("node-0 joined")
    command.says("failed its handshake")
