"""One run from start to end on the in-process engine, into a folder like that of `launch`."""

import contextlib
import time
import traceback
from pathlib import Path

from threadpoolctl import threadpool_limits

from bs_node.epoch.maps import load_cell_map, map_facts
from channel_server.models import open_world
from orchestrator.hosts.machine_code import compiling
from orchestrator.in_process.engine import CellFailedError, Engine
from orchestrator.planning.capacity import check_capacity, check_trace_capacity
from orchestrator.planning.maps import provide_maps
from orchestrator.planning.plan import Plan
from orchestrator.planning.plug_ins import (
    declared_scheme,
    plug_in_file,
    private_loader,
    scheme_label,
)
from orchestrator.recording.interrupts import uninterrupted
from orchestrator.recording.recorder import Recorder, failure_of
from orchestrator.results.folder import (
    INTERRUPTED,
    IncompleteRunError,
    Run,
    check_complete,
    check_not_interrupted,
    check_unused,
    claim,
)
from orchestrator.watcher import Watcher
from sduscb.errors import InputError, RunError
from sduscb.plug_ins.loader import Functions
from sduscb.process.cores import old_objects_frozen
from sduscb.protocol.messages import CENTRAL, process_name
from sduscb.scenario import Scenario
from sduscb.scenario.keys import plug_ins

_WRITE_EVERY_S = 0.05


def plan_in_process(scenario: Scenario, functions: Functions, endless: bool = False) -> Plan:
    """Check that `scenario` can run in process, and return its plan, still without maps.

    `functions` are the plug-ins that a program passed as functions, by their names in the scenario.
    An `endless` run may go on past the scenario's epochs.

    Raises:
        InputError: It is in real time, does not fit, or names a file that cannot be used.
    """
    if scenario.clock != "lockstep":
        raise InputError(
            "an in-process run is lockstep only, because its cells take turns. "
            "Real time needs processes."
        )
    for name in plug_ins(scenario).values():
        plug_in_file(name)
    scheme = declared_scheme(scenario, functions)
    check_capacity(scenario, scheme, on_this_machine=True, in_process=True)
    world = open_world(scenario, private_loader(functions))
    plan = Plan(world, scheme, endless=endless)
    check_trace_capacity(plan, on_this_machine=True, in_process=True)
    return plan


def run_in_process(
    scenario: Scenario,
    out: Path | None,
    functions: Functions,
    watcher: Watcher,
    began: float | None = None,
) -> Run:
    """Run `scenario` in lockstep in this process, write its results, and return them.

    The arguments are those of `launch`, and the `functions` of `plan_in_process`.

    Raises:
        InputError: The scenario or the folder cannot be used.
        IncompleteRunError: The run broke off. Its cause is the plug-in's own exception, if there is
            one.
    """
    began = began or time.monotonic()
    check_unused(out)
    plan = plan_in_process(scenario, functions)
    for note in plan.notes:
        watcher.say(note)
    with compiling(watcher, with_helper=False):
        plan.maps = provide_maps(plan.mapped_world, watcher) if plan.scheme.needs_map else {}
    maps = {
        cell: load_cell_map(plan.node_welcome(cell), cell, file) for cell, file in plan.maps.items()
    }
    engine = Engine(plan, maps, functions)
    with uninterrupted() as if_interrupted:  # only the recorder can leave a readable folder
        folder = claim(out, scheme_label(scenario))
        recorder = Recorder(folder, plan, began, watcher)
        if_interrupted.append(lambda: recorder.finish(INTERRUPTED))
    recorder.summary.refresh = lambda facts: facts.update({"dropped": dict(engine.dropped)})
    for cell, channel_map in maps.items():
        recorder.summary.add_map(cell, map_facts(plan.maps[cell], channel_map))
    try:
        with threadpool_limits(1), old_objects_frozen():  # one thread gives a node's last digits
            _run_epochs(engine, recorder, scenario.epochs, watcher)
    except (RunError, OSError, KeyboardInterrupt) as error:
        if isinstance(error, CellFailedError):
            lines = traceback.format_exception(error.__cause__ or error)
            with contextlib.suppress(OSError):
                (folder / "logs" / f"{error.name}.log").write_text("".join(lines))
        broken = recorder.finish(failure_of(error))
        check_not_interrupted(broken, watcher)
        raise IncompleteRunError(broken) from error.__cause__
    finished = recorder.finish(None)
    check_complete(finished)
    return finished


def _run_epochs(engine: Engine, recorder: Recorder, epochs: int, watcher: Watcher) -> None:
    """Play `epochs` epochs, and give the recorder what the processes of a launch would send it."""
    recorder.start(time.monotonic())
    due = 0.0
    for _ in watcher.track("Epochs", range(epochs)):
        engine.observe()
        outcome = engine.finish(engine.decide())
        for cell, report in enumerate(outcome.reports):
            recorder.add_report(process_name(cell), report)
        if outcome.central_traffic is not None:
            recorder.ledger.add(CENTRAL, outcome.central_traffic)
        recorder.add_result(outcome.result, time.monotonic())
        if time.monotonic() >= due:  # writing several epochs at once is quicker
            recorder.tick()
            due = time.monotonic() + _WRITE_EVERY_S
