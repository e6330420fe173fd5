"""A real agent behind an `ssh` that runs on this machine: restarts, and every way of failing."""

import os
import shlex
import subprocess
import sys
from contextlib import ExitStack

import pytest

from orchestrator.hosts.inventory import Host
from orchestrator.hosts.ssh import RemoteHost
from sduscb import __version__
from sduscb.release import source_digest
from tests.harness import alive, need, wait_for
from tests.orchestrator.stand_in import arguments, exits_of, starts


@pytest.fixture
def connect(tmp_path, monkeypatch):
    """Makes a `RemoteHost` whose login first runs the shell code `before`.

    Its temporary folders are in `temp`.
    """
    for name in ("bin", "temp"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")

    def make(processes, before="", files=None, silence_s=30.0):
        (tmp_path / "bin/ssh").write_text(
            f"#!/bin/sh\nfor command; do :; done\ncd {shlex.quote(str(tmp_path))}\n"
            "export TMPDIR=$PWD/temp\n"
            f'{before}\nsetsid -w sh -c "exec $command"\n'
        )
        (tmp_path / "bin/ssh").chmod(0o755)
        host = RemoteHost(
            Host(ssh="far", python=sys.executable), [], files or {}, processes, tmp_path, silence_s
        )
        stack.callback(host.close, 1)
        return host

    need("setsid")
    with ExitStack() as stack:
        yield make
    wait_for(lambda: not any((tmp_path / "temp").iterdir()), "the host's folders to be removed")


def test_a_restart_works_within_a_login_and_after_its_agent_is_killed(connect, tmp_path):
    (tmp_path / "key").write_text("secret")
    host = connect(
        {"a": arguments(), "b": arguments()}, "printf 'Welcome'", {"keys/key": tmp_path / "key"}
    )
    (tmp_path / "key").unlink()
    (a, folder, _), (b, *_) = (starts(tmp_path / f"{name}.log", 1) for name in "ab")
    facts = host.facts()["far"]
    assert (facts.pop("version"), facts.pop("source_digest")) == (__version__, source_digest())
    assert facts.pop("hostname") == os.uname().nodename
    assert (
        facts.keys() == {"cores", "memory_available_bytes", "temp_free_bytes"}
        and min(facts.values()) > 0
    )

    a.suspend()
    assert host.restart("a") and not host.restart("c")
    again, *_ = starts(tmp_path / "a.log", 2)
    wait_for(lambda: not alive(a), "the frozen process to end")
    assert alive(b) and host.exits() == {}

    b.suspend()
    b.parents()[1].kill()
    assert "is lost: the agent on far" in exits_of(host, "a", "b")["a"]
    wait_for(lambda: not (alive(again) or alive(b) or folder.exists()), "the clean-up")
    host.restart("b")
    b, _, key = starts(tmp_path / "b.log", 2)
    assert key == "secret"
    b.parents()[1].terminate()
    assert exits_of(host, "b") == {"b": "is lost: the agent on far stopped: it was sent SIGTERM"}
    assert (tmp_path / "a.log").read_text().count("started") == 2


@pytest.mark.slow
def test_a_frozen_agent_is_noticed_and_its_successor_ends_it(connect, shell, tmp_path):
    host = connect({"a": arguments()}, silence_s=2.0)
    a, folder, _ = starts(tmp_path / "a.log", 1)
    agent = shell.adopt({"agent": a.parents()[1]})["agent"]
    agent.suspend()
    assert exits_of(host, "a") == {"a": "is lost: far has not answered through ssh for 3 s"}
    host.restart("a")
    starts(tmp_path / "a.log", 2)
    wait_for(lambda: not (alive(agent) or alive(a) or folder.exists()), "the clean-up")


def test_an_agent_that_hears_nothing_says_so(connect):
    host = connect(
        {"a": arguments()}, "command=\"sh -c '(head -n 2; sleep 2) | $command'\"", silence_s=0.2
    )
    assert exits_of(host, "a")["a"].endswith(
        "stopped: it heard nothing from the orchestrator for 0.2 s"
    )


def test_a_node_s_own_error_arrives_even_if_the_host_can_write_no_log(connect, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    host = connect({"a": arguments(f"{limit}; raise ValueError('no map\\nfor cell ²')")})
    assert exits_of(host, "a") == {
        "a": "on far exited with status 1: ValueError: no map for cell ²"
    }
    assert (tmp_path / "a.log").read_text().endswith("for cell ²\n")


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        (
            "echo 'Closed today'; exit 0",
            "and printed 'Closed today'. Look for a login script or a ForceCommand",
        ),
        (
            "echo 'No module named orchestrator' >&2; exit 1",
            "No module named orchestrator. Is sduscb installed for",
        ),
        (
            "printf 'me@gate: Permission denied (publickey).\\n"
            "kex_exchange_identification: closed\\n' >&2; exit 255",
            "ssh to far failed: me@gate: Permission denied (publickey).",
        ),
        (
            f"""echo 'sduscb-agent {{"version": "{__version__}", "source_digest": "0123"}}'; """
            "exec cat",
            f"has sduscb {__version__} with other source code (0123)",
        ),
    ],
)
def test_a_failed_login_names_its_cause_each_time(connect, before, cause):
    host = connect({"a": arguments()}, before)
    assert cause in exits_of(host, "a")["a"]
    assert host.facts()["far"].keys() & {"error", "source_digest"}
    host.restart("a")
    assert cause in exits_of(host, "a")["a"]


def test_a_login_without_processes_gathers_the_facts(connect):
    assert wait_for(connect({}).facts, "the login")["far"]["version"] == __version__


def test_a_large_file_that_has_changed_is_not_delivered(connect, tmp_path):
    (tmp_path / "map").write_bytes(bytes(3_000_000))
    host = connect({"a": arguments()}, files={"map": tmp_path / "map"})
    a, folder, _ = starts(tmp_path / "a.log", 1)
    assert (folder / "map").read_bytes() == bytes(3_000_000)
    a.parents()[1].terminate()
    exits_of(host, "a")
    (tmp_path / "map").write_bytes(bytes(4_000_000))
    host.restart("a")
    assert exits_of(host, "a")["a"].endswith("map has changed since the run began")


@pytest.mark.root
def test_a_full_temporary_folder_is_named(connect, tmp_path):
    need("mount", root=True)
    (tmp_path / "map").write_bytes(bytes(9_000_000))
    (tmp_path / "small").mkdir()
    subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=64k", "none", tmp_path / "small"], check=True
    )
    try:
        host = connect({"a": arguments()}, "TMPDIR=$PWD/small", {"map": tmp_path / "map"})
        assert "/map: No space left on device. Make room there" in exits_of(host, "a")["a"]
        assert not any((tmp_path / "small").iterdir())
    finally:
        subprocess.run(["umount", "--lazy", tmp_path / "small"], check=True)


@pytest.mark.root
def test_a_host_with_nowhere_to_write_is_named(connect):
    need("unshare", root=True)
    folders = (
        "for each in /tmp /var/tmp; do mount --rbind $each $each; "
        "mount -o remount,bind,ro $each; done; cd /proc"
    )
    host = connect(
        {"a": arguments()},
        f"""exec unshare --mount sh -c '{folders}; TMPDIR=/tmp exec '"$command" """,
    )
    assert (
        "cannot make a temporary folder: No usable temporary directory" in exits_of(host, "a")["a"]
    )
    assert host.facts()["far"]["temp_free_bytes"] == 0
