"""Local processes: restarting, and what is said of their ends."""

import sys
from contextlib import ExitStack

import psutil
import pytest

from orchestrator.hosts.children import Children, describe_exit
from sduscb.release import source_digest
from tests.harness import ROOT, alive, wait_for
from tests.orchestrator.stand_in import arguments, exits_of, starts


@pytest.fixture
def children(tmp_path):
    with ExitStack() as stack:
        group = Children(tmp_path)
        stack.callback(group.close, 0)
        yield group


def test_a_restart_replaces_a_frozen_or_dead_process_and_adds_to_its_log(children, tmp_path):
    children.start("a", arguments())
    first, *_ = starts(tmp_path / "a.log", 1)
    first.suspend()
    assert children.restart("a") and not children.restart("b")
    second, *_ = starts(tmp_path / "a.log", 2)
    wait_for(lambda: not alive(first), "the old process to end")
    assert children.exits() == {}
    second.kill()
    assert exits_of(children, "a") == {"a": "was killed by SIGKILL"}
    (tmp_path / "a.log").unlink()
    (tmp_path / "a.log").mkdir()
    assert children.restart("a")
    assert children.exits() == {"a": f"could not be started: {tmp_path}/a.log: Is a directory"}
    assert children.facts()["localhost"]["source_digest"] == source_digest()


def test_a_frozen_child_does_not_outlive_a_killed_parent(shell, tmp_path):
    program = f"""
import pathlib, time
from orchestrator.hosts.children import Children
children = Children(pathlib.Path())
children.start("b", {arguments()})
time.sleep(600)
"""
    parent = shell.program(sys.executable, "-c", program, env={"PYTHONPATH": str(ROOT)}).process
    child, *_ = starts(tmp_path / "b.log", 1)
    family = shell.adopt({each.pid: each for each in parent.children()})
    child.suspend()
    wait_for(lambda: child.status() == psutil.STATUS_STOPPED, "the child to stop")
    parent.kill()
    wait_for(lambda: not any(map(alive, family.values())), "the parent's processes to end")


TRACEBACK = 'Traceback (most recent call last):\n  File "a.py", line 1, in f\n    g()\n'


@pytest.mark.parametrize(
    ("code", "output", "how"),
    [
        (0, "The run is over.\n", "exited with status 0"),
        (
            2,
            "Usage: x\n\nError: a.ckm: damaged\nat byte 7\n",
            "exited with status 2: a.ckm: damaged at byte 7",
        ),
        (
            1,
            f"{TRACEBACK}ImportError: no BLAS\n\nSee the guide.\n",
            "status 1: ImportError: no BLAS See the guide.",
        ),
        (
            1,
            f"{TRACEBACK}KeyError: 1\n2030-01-01 10:00:00,000 Gave up.\n",
            "status 1: 2030-01-01 10:00:00,000 Gave up.",
        ),
        (-6, "Joining.\nAssertion failed: ok\n", "was killed by SIGABRT: Assertion failed: ok"),
        (-40, "Joining.\n", "was killed by signal 40"),
    ],
)
def test_an_exit_is_told_with_the_whole_of_the_last_error(code, output, how):
    assert describe_exit(code, output).endswith(how)
