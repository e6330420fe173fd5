"""The warm parent's own program: load the libraries and machine code once, and fork on request.

It has drawn no world, read no map or key, opened no network socket and started no thread, so a
child inherits none of those. Its stdin is a Unix socket, and it exits when that ends.

A request is one byte with two descriptors: the child's log, and its line to the launcher. The line
becomes the child's stdin. On it the launcher writes the child's `Job` as one JSON line, and reads
lines of "pid N" from the child, and "code N" or "errno N" from the parent.
"""

import contextlib
import gc
import importlib
import io
import json
import os
import runpy
import select
import shlex
import signal
import socket
import sys
from pathlib import Path
from typing import NoReturn

import numpy as np
import psutil
from setproctitle import setproctitle, setthreadtitle

from orchestrator.hosts.machine_code import is_compiled
from orchestrator.hosts.warm_parent import PYTHON, Job, WarmParent
from sduscb.compiled import load_machine_code
from sduscb.process.cores import ONE_THREAD

_PROGRAMS = (
    "bs_node.cli",
    "bs_node.process.central_unit",
    "bs_node.process.node",
    "channel_server.cli",
    "channel_server.service",
)


def copy_this_process() -> WarmParent:
    """Return a warm parent that is a copy of this process, so that both load everything once.

    Call it only in a program of our own, outside any `with` block, and before a run begins. A
    process that has threads cannot be copied safely, so it gets a parent that starts afresh.
    """
    warm_up()
    if psutil.Process().num_threads() > 1:
        return WarmParent()
    requests, far_end = socket.socketpair()
    sys.stdout.flush()
    if pid := os.fork():
        far_end.close()
        return WarmParent((pid, requests))
    os.setsid()
    requests.close()
    os.dup2(far_end.detach(), 0)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.closerange(3, os.sysconf("SC_OPEN_MAX"))
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
    os.environ.update(ONE_THREAD)
    _main()


def warm_up() -> bool:
    """Load the programs and their machine code if that needs no compiling, and say if it did.

    A child that compiles for itself tells the orchestrator so, which then waits for it.
    """
    if not is_compiled():
        return False
    gc.disable()  # all that is made here stays in use
    with contextlib.suppress(Exception):  # each child then meets the fault, and logs it
        for module in _PROGRAMS:
            importlib.import_module(module)
        load_machine_code()
    gc.freeze()  # a collection in a child would write to these objects, and so copy their pages
    gc.enable()
    return True


def _serve() -> tuple[int, int]:
    """Fork a child for each request, and report its end. Only a child returns.

    Returns:
        The descriptors of that child's log and line.
    """
    warm, lines = warm_up(), dict[int, int]()  # each living child's line, by its process id
    requests = socket.socket(fileno=os.dup(0))
    woken, waker = socket.socketpair()
    waker.setblocking(False)
    signal.set_wakeup_fd(waker.fileno(), warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    while True:
        if woken in select.select([requests, woken], [], [])[0]:
            woken.recv(4096)
            while lines and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                _say_last(lines.pop(ended[0]), f"code {os.waitstatus_to_exitcode(ended[1])}")
            continue
        if not (descriptors := socket.recv_fds(requests, 1, 2)[1]):
            os._exit(0)
        warm = warm or warm_up()
        log, line = descriptors
        try:
            if not (pid := os.fork()):
                break
            lines[pid] = line
        except OSError as error:
            _say_last(line, f"errno {error.errno}")
        os.close(log)
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for each in (requests.detach(), woken.detach(), waker.detach(), *lines.values()):
        os.close(each)
    return log, line


def _say_last(line: int, words: str) -> None:
    with contextlib.suppress(OSError):  # the launcher has given the child up
        os.write(line, f"{words}\n".encode())
    os.close(line)


def _become_child(log: int, line: int) -> NoReturn:
    """Set this process up as if Python had been started for its job, and run that."""
    os.setsid()
    for standard, source in enumerate((line, log, log)):
        os.dup2(source, standard)
    os.close(line)
    os.close(log)
    os.set_blocking(0, True)
    sys.stdout = io.TextIOWrapper(io.FileIO(1, "w", closefd=False), write_through=True)
    try:
        os.write(0, f"pid {os.getpid()}\n".encode())
        with io.BufferedReader(io.FileIO(0, closefd=False)) as stdin:
            job: Job = json.loads(stdin.readline())
    except (OSError, ValueError):  # the launcher has given this child up, or has gone
        os._exit(1)
    setproctitle(shlex.join([*PYTHON, *job["arguments"]]))
    setthreadtitle(Path(sys.executable).name)  # the short name, which the title has replaced
    os.chdir(job["cwd"])
    if job["import_path"]:
        sys.path[:0] = job["import_path"]
        inherited = filter(None, [os.environ.get("PYTHONPATH")])
        os.environ["PYTHONPATH"] = os.pathsep.join([*job["import_path"], *inherited])
    np.random.seed()  # or every node's plug-in would draw the same numbers from it
    sys.argv = job["arguments"]
    try:
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    except SystemExit as end:
        # Taking the interpreter apart is slow, and only a plug-in may have files left to close.
        if isinstance(end.code, int) and not job["import_path"]:
            sys.stderr.flush()
            os._exit(end.code)
        raise
    sys.exit()


def _main() -> NoReturn:
    os.environ["SPT_NOENV"] = "1"  # or a title would overwrite the environment that `ps` shows
    setproctitle("sduscb-warm-parent")
    _become_child(*_serve())


if __name__ == "__main__":
    _main()
