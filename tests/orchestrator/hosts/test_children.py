"""Local processes: restarting, and what is said of their ends."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
import pytest

from orchestrator.hosts.children import Children, describe_exit
from orchestrator.hosts.warm_parent import WarmParent
from sduscb.release import source_digest
from tests.harness import ENDLESS, ROOT, alive, command_line, processes, wait_for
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
while not children.exits():
    time.sleep(0.01)
    print('watching', flush=True)
"""
    command = shell.program(sys.executable, "-c", program, env={"PYTHONPATH": str(ROOT)})
    child, *_ = starts(tmp_path / "b.log", 1)
    polls, parent = command.output.count("watching"), command.process
    wait_for(lambda: command.output.count("watching") > polls + 1, "the news of the child")
    family = shell.adopt({each.pid: each for each in parent.children(recursive=True)})
    child.parent().suspend()
    child.suspend()
    wait_for(lambda: child.status() == psutil.STATUS_STOPPED, "the child to stop")
    parent.kill()
    wait_for(lambda: not any(map(alive, family.values())), "the parent's processes to end")


def test_children_outlive_their_warm_parent_and_the_next_start_has_a_new_one(children, tmp_path):
    children.start("a", arguments())
    first, *_ = starts(tmp_path / "a.log", 1)
    (parent := first.parent()).kill()
    wait_for(lambda: not alive(parent), "the warm parent to end")
    assert children.exits() == {} and alive(first)
    children.start("b", arguments("sys.exit(3)"))
    assert exits_of(children, "b")["b"].startswith("exited with status 3")
    first.kill()
    assert exits_of(children, "a")["a"].startswith("ended, and its warm parent was no longer")


def test_a_child_that_is_closed_before_it_is_forked_never_runs(tmp_path):
    with closing(WarmParent()) as parent:
        early, late = Children(tmp_path, parent=parent), Children(tmp_path, parent=parent)
        early.start("a", arguments())
        early.close(0)
        late.start("b", arguments("sys.exit(0)"))
        exits_of(late, "b")
        late.close(0)
        wait_for(lambda: not psutil.Process(parent.pid).children(), "every child to end")


def test_a_plug_in_has_its_own_random_numbers_and_its_open_files_are_written(children, tmp_path):
    for name in "ab":
        code = (
            f"import numpy; sys.kept = open({str(tmp_path / name)!r}, 'w'); "
            "sys.kept.write(str(numpy.random.rand())); sys.exit(0)"
        )
        children.start(name, [*arguments(code), "--allow-plugins"])
    exits_of(children, "a", "b")
    assert len({float((tmp_path / name).read_text()) for name in "ab"}) == 2


def test_a_launch_forks_processes_that_inherit_no_socket_and_show_their_own_commands(
    shell, tmp_path
):
    command = shell.launch(ENDLESS)
    everyone = shell.adopt(processes(tmp_path / "run"))
    (parent,) = {each.parent() for each in everyone.values()}
    assert parent.parent().pid == command.process.pid
    assert command_line(parent) == ["sduscb-warm-parent"]
    assert parent.net_connections("inet") == [] and parent.num_threads() == 1
    assert command_line(everyone["node-1"])[4:7] == ["bs_node", "--cell", "1"]
    assert all(command_line(each)[-1] == "--exit-with-stdin" for each in everyone.values())
    assert everyone["node-1"].name() == Path(sys.executable).name
    command.process.terminate()
    command.fails()
    assert not any(map(alive, [parent, *everyone.values()]))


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
