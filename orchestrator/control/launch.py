"""One run from start to end: check, get the maps, listen, start the processes, conduct, and clean up."""

import logging
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import zmq

from channel_server.models import open_world
from orchestrator.control.conductor import Conductor
from orchestrator.control.timekeeper import Timekeeper
from orchestrator.hosts.inventory import Inventory
from orchestrator.hosts.placement import check_plug_ins_allowed, start_processes
from orchestrator.planning.capacity import check_capacity, check_trace_capacity
from orchestrator.planning.machine_code import compiling
from orchestrator.planning.maps import provide_maps
from orchestrator.planning.plan import Plan, process_names
from orchestrator.planning.plug_ins import declared_scheme, plug_in_file, plug_ins, scheme_label
from orchestrator.recording.recorder import Recorder, failure_of
from orchestrator.results.folder import INTERRUPTED, Run, check_not_interrupted, check_unused, claim
from orchestrator.watcher import Watcher
from sduscb.errors import RunError
from sduscb.network.endpoints import Endpoint
from sduscb.network.keys import generate_keys, load_pair, load_public
from sduscb.network.sockets import Network
from sduscb.protocol.messages import ORCHESTRATOR
from sduscb.scenario import Scenario

if TYPE_CHECKING:
    from bs_node.schemes import Scheme


@dataclass(frozen=True)
class Deployment:
    """By default everything runs here, on loopback. With `by_hand`, someone else starts the processes."""

    inventory: Inventory | None = None
    by_hand: Endpoint | None = None
    keys: Path | None = None
    insecure: bool = False


def launch(
    scenario: Scenario,
    out: Path | None,
    deployment: Deployment,
    watcher: Watcher,
    began: float | None = None,
) -> Run:
    """Run `scenario`. A run that breaks off is returned too, with its failure in its summary.

    Ctrl-C is raised again once the folder is whole. `began` is when the user asked, on `time.monotonic()`.
    """
    began = began or time.monotonic()
    scheme = declared_scheme(scenario)
    inventory, names = deployment.inventory, process_names(scenario, scheme)
    _check(scenario, scheme, out, deployment)
    with ExitStack() as stack:
        until_ready = stack.enter_context(ExitStack())
        keys = deployment.keys and deployment.keys.absolute()
        if inventory and not keys and not deployment.insecure:
            keys = Path(
                until_ready.enter_context(tempfile.TemporaryDirectory(prefix="sduscb-keys-"))
            )
            generate_keys(keys, [ORCHESTRATOR, *names])
        public = {name: load_public(keys, name) for name in names} if keys else {}
        network = stack.enter_context(
            closing(Network(load_pair(keys, ORCHESTRATOR) if keys else None, deployment.insecure))
        )
        network.impatient = scenario.clock == "realtime"
        address = deployment.by_hand or Endpoint.parse(
            inventory.listen if inventory else "127.0.0.1", port_needed=False
        )
        network.check(address)

        plan = Plan(open_world(scenario), scheme, keys=public)
        check_trace_capacity(plan, on_this_machine=not (inventory or deployment.by_hand))
        for note in plan.notes:
            watcher.say(note)
        if not deployment.by_hand:
            with compiling(watcher, with_helper=True):
                plan.maps = provide_maps(plan.mapped_world, watcher) if scheme.needs_map else {}
        router, join = network.listen(
            zmq.ROUTER, address, public, {zmq.ROUTER_HANDOVER: 1, zmq.BACKLOG: 1024}
        )
        if inventory and inventory.advertise:
            outside = Endpoint.parse(inventory.advertise, port_needed=False)
            join = Endpoint(outside.host, outside.port or join.port)

        folder = claim(out, scheme_label(scenario))
        stack.enter_context(_logging_to(folder / "logs" / f"{ORCHESTRATOR}.log", watcher))
        time_, facts = (
            Timekeeper(scenario.timing),
            {"engine": "processes", "join": str(join), "encrypted": bool(keys)},
        )
        if deployment.by_hand:
            watcher.say(f"Listening on {join} for {', '.join(names)}.")
            processes = []
        else:
            processes = stack.enter_context(
                start_processes(plan, join, keys, inventory, folder / "logs")
            )
        recorder = Recorder(folder, plan, began, facts, watcher, time_.clocks)  # while they start
        conductor = Conductor(plan, router, recorder, time_, processes, watcher)
        failure = _conduct(conductor, until_ready)
    finished = recorder.finish(failure)
    check_not_interrupted(finished, watcher)
    return finished


def _check(scenario: Scenario, scheme: "Scheme", out: Path | None, deployment: Deployment) -> None:
    check_capacity(
        scenario, scheme, on_this_machine=not (deployment.inventory or deployment.by_hand)
    )
    if out is not None:
        check_unused(out)
    if deployment.inventory:
        check_plug_ins_allowed(plug_ins(scenario), deployment.inventory, scheme.central is not None)
    for name in [] if deployment.by_hand else plug_ins(scenario).values():
        plug_in_file(name)


def _conduct(conductor: Conductor, until_ready: ExitStack) -> str | None:
    """Run, and then stop everyone. Returns the first failure."""

    def run() -> None:
        conductor.gather()
        until_ready.close()  # everyone has read their keys, which must not stay behind if this process is killed
        conductor.run()

    failures: list[str] = []
    for step in (run, lambda: conductor.stop(failures[0] if failures else None)):
        try:
            step()
        except (RunError, OSError, KeyboardInterrupt) as error:
            failures.append(failure_of(error))
    return INTERRUPTED if INTERRUPTED in failures else next(iter(failures), None)


@contextmanager
def _logging_to(path: Path, watcher: Watcher) -> Iterator[None]:
    """This run's log goes to `path`, and its warnings to the watcher too."""
    thread = threading.get_ident()

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (
                record.thread == thread or record.name == "sduscb.network.gatekeeper"
            ):  # other threads are other runs
                with (
                    suppress(OSError),
                    path.open("a") as file,
                ):  # a full disk is reported through the tables
                    file.write(self.format(record) + "\n")
                if record.levelno >= logging.WARNING:
                    watcher.say(record.getMessage())

    handler = Handler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    loggers = [
        logging.getLogger(name) for name in ("orchestrator.control", "sduscb.network.gatekeeper")
    ]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.propagate = False
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
