"""One run of real processes from start to end: check, get maps, start, conduct, and clean up."""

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
from orchestrator.control.conductor import Conductor
from orchestrator.control.timekeeper import Timekeeper
from orchestrator.hosts.inventory import Inventory
from orchestrator.hosts.machine_code import compiling
from orchestrator.hosts.placement import check_plug_ins_allowed, start_processes
from orchestrator.hosts.warm_parent import WarmParent
from orchestrator.planning.capacity import check_capacity, check_trace_capacity
from orchestrator.planning.maps import provide_maps
from orchestrator.planning.plan import Plan, process_names
from orchestrator.planning.plug_ins import declared_scheme, plug_in_file, scheme_label
from orchestrator.recording.interrupts import uninterrupted
from orchestrator.recording.recorder import Recorder, failure_of
from orchestrator.results.folder import INTERRUPTED, Run, check_not_interrupted, check_unused, claim
from orchestrator.watcher import Watcher
from sduscb.errors import RunError
from sduscb.network.endpoints import Endpoint
from sduscb.network.keys import generate_keys, load_pair, load_public
from sduscb.network.sockets import HANDSHAKE_FAILED, Network
from sduscb.process.epoch_clock import CLOCKS
from sduscb.protocol.messages import ORCHESTRATOR
from sduscb.scenario import Scenario
from sduscb.scenario.keys import plug_ins


@dataclass(frozen=True)
class Deployment:
    """Where a run's processes go, and how they connect. By default all run here, on loopback."""

    inventory: Inventory | None = None  # the hosts on which to start processes through ssh
    by_hand: Endpoint | None = None  # where to listen, if someone else starts the processes
    keys: Path | None = None  # a folder of CURVE keys; with only an inventory, the run makes some
    insecure: bool = False  # whether connections beyond loopback may go without keys
    parent: WarmParent | None = None  # what local processes are forked from; by default, a new one

    @property
    def is_local(self) -> bool:
        """Whether the orchestrator starts every process, and on this machine."""
        return not (self.inventory or self.by_hand)


def launch(
    scenario: Scenario,
    out: Path | None,
    deployment: Deployment,
    watcher: Watcher,
    began: float | None = None,
) -> Run:
    """Run `scenario` as real processes, and write its results.

    `out` is a new or empty folder for them; None makes a new one under `runs`. `began` is the
    `time.monotonic()` from which start-up is timed, by default that of this call.

    Returns:
        The run, even if it broke off. Its summary then has the `failure`.

    Raises:
        InputError: The scenario, the folder or the deployment cannot be used.
        KeyboardInterrupt: The user interrupted. It is raised again once the folder is whole.
    """
    began = began or time.monotonic()
    scheme = declared_scheme(scenario)
    inventory, names = deployment.inventory, process_names(scenario, scheme)
    # These faults show before anything is read, built or started.
    check_capacity(scenario, scheme, on_this_machine=deployment.is_local)
    check_unused(out)
    if inventory:
        check_plug_ins_allowed(scenario, inventory, scheme.central is not None)
    for name in [] if deployment.by_hand else plug_ins(scenario).values():
        plug_in_file(name)
    with ExitStack() as stack:
        until_ready = stack.enter_context(ExitStack())
        keys = deployment.keys and deployment.keys.absolute()
        if inventory and not keys and not deployment.insecure:
            temporary = tempfile.TemporaryDirectory(prefix="sduscb-keys-")
            keys = Path(until_ready.enter_context(temporary))
            generate_keys(keys, [ORCHESTRATOR, *names])
        public = {name: load_public(keys, name) for name in names} if keys else {}
        own_keys = load_pair(keys, ORCHESTRATOR) if keys else None
        network = stack.enter_context(closing(Network(own_keys, deployment.insecure)))
        network.fast_reconnect = CLOCKS[scenario.clock].has_deadlines
        address = deployment.by_hand or Endpoint.parse(
            inventory.listen if inventory else "127.0.0.1", port_needed=False
        )
        network.check(address)

        plan = Plan(open_world(scenario), scheme, keys=public)
        check_trace_capacity(plan, on_this_machine=deployment.is_local)
        for note in plan.notes:
            watcher.say(note)
        if not deployment.by_hand:
            with compiling(watcher, with_helper=True):
                plan.maps = provide_maps(plan.mapped_world, watcher) if scheme.needs_map else {}
        router, join = network.listen(
            zmq.ROUTER,
            address,
            public,
            {zmq.ROUTER_HANDOVER: 1, zmq.BACKLOG: 1024},
            HANDSHAKE_FAILED,
        )
        if inventory and inventory.advertise:
            outside = Endpoint.parse(inventory.advertise, port_needed=False)
            join = Endpoint(outside.host, outside.port or join.port)

        timekeeper, processes = Timekeeper(scenario.timing), []
        with uninterrupted() as if_interrupted:  # only the recorder can leave a readable folder
            folder = claim(out, scheme_label(scenario))
            stack.enter_context(_logging_to(folder / "logs" / f"{ORCHESTRATOR}.log", watcher))
            if not deployment.by_hand:
                processes = stack.enter_context(
                    start_processes(plan, join, keys, inventory, folder / "logs", deployment.parent)
                )
            recorder = Recorder(folder, plan, began, watcher, str(join), timekeeper.clocks)
            if_interrupted.append(lambda: recorder.finish(INTERRUPTED))
        conductor = Conductor(plan, router, recorder, timekeeper, processes, watcher)
        if deployment.by_hand:
            watcher.say(f"Listening on {join} for {', '.join(names)}.")
        failure = _conduct(conductor, until_ready)
    finished = recorder.finish(failure)
    check_not_interrupted(finished, watcher)
    return finished


def _conduct(conductor: Conductor, until_ready: ExitStack) -> str | None:
    """Run the epochs, stop every process, and return the failure, if any.

    An interrupt outranks other failures; otherwise the first counts. `until_ready` is closed once
    every process is ready.
    """

    def run() -> None:
        conductor.wait_until_ready()
        # Everyone has read their keys, which must not stay behind if this process is killed.
        until_ready.close()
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
    """Send this run's log to `path` during the block, and its warnings to `watcher` too."""
    thread, gatekeeper = threading.get_ident(), "sduscb.network.gatekeeper"

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            # Other threads are other runs.
            if record.thread == thread or record.name == gatekeeper:
                with suppress(OSError), path.open("a") as file:  # the tables report a full disk
                    file.write(self.format(record) + "\n")
                if record.levelno >= logging.WARNING:
                    watcher.say(record.getMessage())

    handler = Handler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    loggers = [logging.getLogger("orchestrator.control"), logging.getLogger(gatekeeper)]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.propagate = False
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
