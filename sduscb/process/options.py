"""The options and process set-up that `bs-node` and `channel-server serve` share."""

import contextlib
import functools
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from sduscb.command import TERMINATED, stoppable
from sduscb.errors import RunError
from sduscb.network.endpoints import Endpoint
from sduscb.process.client import JoinOptions
from sduscb.process.log_forwarding import LOG_FORMAT

# click does not check that it is readable, because loading a key explains that better.
_FOLDER = click.Path(file_okay=False, readable=False, path_type=Path)
_STOP_GRACE_S = 3.0  # how long a process may take to say goodbye, once it is sent SIGTERM


def joining_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for joining a run to a click command, and set the process up for it.

    The command gets them as its first argument, a `JoinOptions`. Before it runs, logging is turned
    on, and a failure in any thread is made to end the process. SIGTERM is made a RunError, so that
    the orchestrator is told of it, and ends the process with the status `TERMINATED`.
    """

    @click.option(
        "--join", required=True, metavar="ENDPOINT", help="The orchestrator, as tcp://HOST:PORT."
    )
    @click.option(
        "--bind",
        metavar="ENDPOINT",
        help="Where to listen.  [default: a free port, facing the orchestrator]",
    )
    @click.option(
        "--advertise",
        metavar="HOST[:PORT]",
        help="Where others reach this process, if NAT changes that.",
    )
    @click.option(
        "--keys", type=_FOLDER, help="A folder with this process's secret key and orchestrator.key."
    )
    @click.option("--insecure", is_flag=True, help="Allow connections off loopback without keys.")
    @click.option(
        "--join-timeout-s",
        type=click.FloatRange(0.1),
        default=120.0,
        show_default=True,
        help="How long to wait for the orchestrator.",
    )
    @click.option(
        "--standby",
        is_flag=True,
        help="Wait for a run that takes this process, without a limit, as a service should.",
    )
    @click.option("--exit-with-stdin", is_flag=True, hidden=True)
    @functools.wraps(command)
    def wrapped(
        join: str,
        bind: str | None,
        advertise: str | None,
        keys: Path | None,
        insecure: bool,
        join_timeout_s: float,
        standby: bool,
        exit_with_stdin: bool,
        **rest: Any,
    ) -> None:
        bound, advertised = (
            Endpoint.parse(text, port_needed=False) if text else None for text in (bind, advertise)
        )
        joining = JoinOptions(
            Endpoint.parse(join),
            bound,
            advertised,
            keys,
            insecure,
            join_timeout_s,
            exit_with_stdin,
            standby,
        )
        logging.basicConfig(level=logging.INFO, format=LOG_FORMAT)
        logging.raiseExceptions = False  # a full disk must not end the process through its log
        # The threads that stamp arrivals must not wait the default 5 ms for the interpreter.
        sys.setswitchinterval(1e-4)
        threading.excepthook = _thread_failed
        if exit_with_stdin:
            end_with_launcher()
            # A launched process has no terminal, so the usual debugger would wait for ever.
            if not os.environ.get("PYTHONBREAKPOINT"):
                sys.breakpointhook = _refuse_breakpoint
        with stoppable():
            signal.signal(signal.SIGTERM, _terminated)
            command(joining, **rest)

    return wrapped


def _refuse_breakpoint(*_: object, **__: object) -> None:
    raise RuntimeError(
        "breakpoint() works only with --in-process. Remove it, or set PYTHONBREAKPOINT=0"
    )


def _terminated(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one would cut the clean-up short
    # The exception may be lost, since the compiler's callbacks and a plug-in's `except` swallow it.
    backstop = threading.Timer(_STOP_GRACE_S, os._exit, [TERMINATED])
    backstop.daemon = True
    backstop.start()
    raise RunError("it was sent SIGTERM")


def _thread_failed(failure: threading.ExceptHookArgs) -> None:
    """End the process when a thread fails, since it would otherwise wait for ever."""
    logging.error("A thread failed.", exc_info=failure.exc_value)
    os._exit(1)


def end_with_launcher() -> None:
    """Make this process exit when the one that launched it has gone.

    The launcher holds the other end of stdin, so a thread waits for that to close.
    """
    threading.Thread(target=_exit_with_stdin, daemon=True).start()


def _exit_with_stdin() -> None:
    with contextlib.suppress(ConnectionError):
        while os.read(0, 1024):
            pass
    logging.error("The process that started this one has gone.")
    os._exit(1)
