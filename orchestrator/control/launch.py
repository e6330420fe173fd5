"""One run from start to end: check, get the maps, listen, start the processes, conduct, and clean up."""

import logging
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import zmq

from channel_server.models import open_world
from orchestrator.capacity import check_capacity
from orchestrator.control.conductor import Conductor
from orchestrator.hosts.inventory import Inventory
from orchestrator.hosts.placement import check_plug_ins_allowed, start_processes
from orchestrator.maps import provide_maps
from orchestrator.plan import Plan, plug_in_file, plug_ins, process_names
from orchestrator.results.folder import Run, check_unused, claim
from orchestrator.results.recorder import Recorder, disk_failure
from orchestrator.watcher import Watcher
from sduscb.errors import RunError
from sduscb.network.endpoints import Endpoint
from sduscb.network.keys import generate_keys, load_pair, load_public
from sduscb.network.sockets import Network
from sduscb.protocol.messages import ORCHESTRATOR
from sduscb.scenario import Scenario

INTERRUPTED = "the run was interrupted"


@dataclass(frozen=True)
class Deployment:
    """By default everything runs here, on loopback. With `by_hand`, someone else starts the processes."""

    inventory: Inventory | None = None
    by_hand: Endpoint | None = None
    keys: Path | None = None
    insecure: bool = False


def launch(
    scenario: Scenario, out: Path | None, deployment: Deployment, watcher: Watcher, began: float | None = None
) -> Run:
    """Run `scenario`. A run that breaks off is returned too, with its failure in its summary.

    Ctrl-C is raised again once the folder is whole. `began` is when the user asked, on `time.monotonic()`.
    """
    began = began or time.monotonic()
    inventory, names = deployment.inventory, process_names(scenario)
    _check(scenario, out, deployment)
    with ExitStack() as stack:
        until_ready = stack.enter_context(ExitStack())
        keys = deployment.keys and deployment.keys.absolute()
        if inventory and not keys and not deployment.insecure:
            keys = Path(until_ready.enter_context(tempfile.TemporaryDirectory(prefix="sduscb-keys-")))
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

        world = open_world(scenario)
        for note in world.notes:
            watcher.say(note)
        plan = Plan(world, {} if deployment.by_hand else provide_maps(world, watcher), public)
        router, join = network.listen(zmq.ROUTER, address, public, {zmq.ROUTER_HANDOVER: 1, zmq.BACKLOG: 1024})
        if inventory and inventory.advertise:
            outside = Endpoint.parse(inventory.advertise, port_needed=False)
            join = Endpoint(outside.host, outside.port or join.port)

        folder = claim(out, scenario.scheme)
        stack.enter_context(_logging_to(folder / "logs" / f"{ORCHESTRATOR}.log", watcher))
        facts = {
            "join": str(join),
            "encrypted": bool(keys),
            "maps": {str(cell): str(path) for cell, path in plan.maps.items()},
        }
        recorder = Recorder(folder, world, began, facts)
        if deployment.by_hand:
            watcher.say(f"Listening on {join} for {', '.join(names)}.")
            processes = []
        else:
            processes = stack.enter_context(start_processes(plan, join, keys, inventory, folder / "logs"))
        conductor = Conductor(plan, router, recorder, processes, watcher)
        failure = _conduct(conductor, until_ready)
    finished = recorder.finish(
        failure, {"processes": conductor.registry.describe(), "dropped": dict(conductor.dropped)}
    )
    if failure == INTERRUPTED:
        watcher.say(f"Interrupted. The {finished.summary['epochs']} epochs so far are in {folder}")
        raise KeyboardInterrupt
    return finished


def _check(scenario: Scenario, out: Path | None, deployment: Deployment) -> None:
    check_capacity(scenario, on_this_machine=not (deployment.inventory or deployment.by_hand))
    if out is not None:
        check_unused(out)
    if deployment.inventory:
        check_plug_ins_allowed(plug_ins(scenario), deployment.inventory)
    for name in [] if deployment.by_hand else plug_ins(scenario):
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
        except RunError as error:
            failures.append(str(error))
        except OSError as error:
            failures.append(disk_failure(error))
        except KeyboardInterrupt:
            failures.append(INTERRUPTED)
    return INTERRUPTED if INTERRUPTED in failures else next(iter(failures), None)


@contextmanager
def _logging_to(path: Path, watcher: Watcher) -> Iterator[None]:
    """This run's log goes to `path`, and its warnings to the watcher too."""
    thread = threading.get_ident()

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread or record.name == "sduscb.network.gatekeeper":  # other threads are other runs
                with suppress(OSError), path.open("a") as file:  # a full disk is reported through the tables
                    file.write(self.format(record) + "\n")
                if record.levelno >= logging.WARNING:
                    watcher.say(record.getMessage())

    handler = Handler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    loggers = [logging.getLogger(name) for name in ("orchestrator.control.conductor", "sduscb.network.gatekeeper")]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.propagate = False
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
