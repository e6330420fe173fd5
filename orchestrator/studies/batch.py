"""Run many scenarios into a study's folder, and reuse the finished runs that are still valid."""

import fcntl
import json
import shutil
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from channel_server.models import open_world
from orchestrator.control.launch import Deployment, launch
from orchestrator.hosts.machine_code import compiling
from orchestrator.hosts.warm_parent import WarmParent
from orchestrator.planning.capacity import check_capacity, memory_needed
from orchestrator.planning.maps import provide_maps
from orchestrator.planning.parameters import share_out
from orchestrator.planning.plan import Plan
from orchestrator.planning.plug_ins import declared_scheme, private_loader
from orchestrator.results.folder import Run, check_complete, check_unused, open_run
from orchestrator.studies.run_names import run_names
from orchestrator.watcher import Watcher
from sduscb.errors import InputError
from sduscb.limits import memory_available, runs_for_cores
from sduscb.plug_ins.loader import Functions
from sduscb.process.epoch_clock import CLOCKS
from sduscb.scenario import Scenario
from sduscb.scenario.keys import plug_ins

if TYPE_CHECKING:
    from bs_node.schemes import Scheme

FORMAT_VERSION = 1
MAX_RUNS = 10_000
STUDY_FILE, UNFINISHED_FILE = "study.json", "unfinished"


@dataclass(frozen=True)
class Workers:
    """Where and how a study makes its runs. By default, each is a launch on this machine.

    Attributes:
        jobs: How many runs go at a time on this machine. None chooses by the cores and the memory.
        dask: The address of a Dask scheduler, whose workers then make the runs.
        in_process: Make the runs one by one in this process, with no sockets.
        resume: Also reuse the finished runs that use plug-ins.
        functions: The plug-ins that a program passed as functions, by their names in the scenario.
    """

    jobs: int | None = None
    dask: str | None = None
    in_process: bool = False
    resume: bool = False
    functions: Functions = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.in_process and (self.dask is not None or self.jobs not in (None, 1)):
            raise InputError(
                "an in-process study makes its runs one by one, here, "
                "so it takes neither dask nor jobs"
            )
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs must be at least 1, not {self.jobs}")


@dataclass(frozen=True)
class Batch:
    """The outcome of `run_all`.

    Attributes:
        runs: A run for each scenario, in the scenarios' order.
        reused: The folders of the runs that were finished already, and were kept.
        repeated: How many finished runs were made again because they use plug-ins.
    """

    runs: list[Run]
    reused: set[Path]
    repeated: int


@contextmanager
def open_study(folder: Path, watcher: Watcher | None = None) -> Iterator[None]:
    """Make `folder` a study's folder, and lock it against other studies within the `with` block.

    The folder is marked as unfinished until the block ends well. After Ctrl-C, any `watcher` is
    told how to go on.

    Raises:
        InputError: The folder is not new, empty or an earlier study's; another study is running in
            it; or `check_study` refuses it.
    """
    marker = folder / STUDY_FILE
    if not marker.exists():
        check_unused(folder)
        (folder / "runs").mkdir(parents=True)
        marker.write_text(json.dumps({"format_version": FORMAT_VERSION}) + "\n")
    with marker.open() as held:
        try:
            fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"{folder}: another study is running in this folder") from error
        check_study(folder)
        (folder / UNFINISHED_FILE).touch()
        try:
            yield
        except KeyboardInterrupt:
            (watcher or Watcher()).say(
                f"Interrupted. The finished runs are kept in {folder}, so repeating the command "
                "resumes the study. Runs with plug-ins are kept only with --resume."
            )
            raise
        (folder / UNFINISHED_FILE).unlink(missing_ok=True)


def check_study(folder: Path) -> None:
    """Raise `InputError` if the study's `study.json` is damaged, or of another format version."""
    marker = folder / STUDY_FILE
    try:
        version = json.loads(marker.read_bytes())["format_version"]
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{marker}: the file is damaged") from error
    if version != FORMAT_VERSION:
        raise InputError(
            f"{marker}: the format version is {version}, "
            f"and this release reads version {FORMAT_VERSION}"
        )


def run_all(
    scenarios: list[Scenario], study: Path, workers: Workers, watcher: Watcher, task: str = "Runs"
) -> Batch:
    """Make a run of each scenario, unless the study holds a finished one already.

    A plug-in may read anything, such as a file of weights, so its runs are made again unless
    `workers.resume` is set.

    Equal scenarios share one run. The runs go into `runs` in the folder `study`, which `open_study`
    holds. `task` is what the progress bar is called.

    Raises:
        InputError: A scenario cannot be run, for example because it needs too much memory.
        RunError: A run failed. The first one that does ends the batch.
    """
    scenarios = share_out(scenarios, workers.functions)
    folders = [study / "runs" / name for name in run_names(scenarios, workers.in_process)]
    wanted = dict(zip(folders, scenarios, strict=True))
    finished = {folder for folder in wanted if _is_complete(folder)}
    reused = {folder for folder in finished if workers.resume or not plug_ins(wanted[folder])}
    missing = {folder: scenario for folder, scenario in wanted.items() if folder not in reused}
    by_name = {scenario.scheme: scenario for scenario in missing.values()}
    schemes = {
        name: declared_scheme(scenario, workers.functions) for name, scenario in by_name.items()
    }
    for scenario in missing.values():
        check_capacity(scenario, schemes[scenario.scheme], workers.dask is None, workers.in_process)
    for folder in missing:
        shutil.rmtree(folder, ignore_errors=True)
    watcher.progress(task, len(reused), len(wanted))
    if missing:
        with closing(_make_runs(missing, schemes, workers, watcher)) as finishing:
            for done, folder in enumerate(finishing, len(reused) + 1):
                check_complete(open_run(folder))
                watcher.progress(task, done, len(wanted))
    return Batch([open_run(folder) for folder in folders], reused, len(finished - reused))


def _is_complete(folder: Path) -> bool:
    """Return whether `folder` holds a run that went through all its epochs and wrote its tables."""
    try:
        return bool(open_run(folder).summary["complete"]) and (folder / "users.csv").exists()
    except InputError:
        return False


class _Interrupter(Watcher):
    """A watcher that hands Ctrl-C on to the runs in other threads, once `stopping` is set."""

    def __init__(self) -> None:
        self.stopping = threading.Event()

    def progress(self, task: str, done: int, total: int) -> None:
        if self.stopping.is_set():
            raise KeyboardInterrupt


def _make_runs(
    missing: dict[Path, Scenario], schemes: dict[str, "Scheme"], workers: Workers, watcher: Watcher
) -> Generator[Path, None, None]:
    """Make the `missing` runs where `workers` says, and yield each one's folder as it finishes."""
    if workers.dask is not None:
        from orchestrator.studies.dask_workers import run_on_dask

        yield from run_on_dask(missing, workers.dask)
        return
    # The maps are built ahead of the runs, so that no two build the same map.
    mapped = [each for each in missing.values() if schemes[each.scheme].needs_map]
    with compiling(watcher, with_helper=not workers.in_process):
        for scenario in {each.model_dump_json(exclude={"seed"}): each for each in mapped}.values():
            world = open_world(scenario, private_loader(workers.functions))
            provide_maps(Plan(world, schemes[scenario.scheme]).mapped_world, watcher)
    if workers.in_process:
        from orchestrator.in_process.run import run_in_process

        for folder, scenario in missing.items():
            yield run_in_process(scenario, folder, workers.functions, Watcher()).folder
    else:
        yield from _run_as_processes(missing, schemes, workers.jobs)


def _run_as_processes(
    missing: dict[Path, Scenario], schemes: dict[str, "Scheme"], jobs: int | None
) -> Generator[Path, None, None]:
    """Launch the `missing` runs, `jobs` at a time, and yield each one's folder as it finishes.

    If `jobs` is None, real-time runs go one at a time. Lockstep runs go one for every two cores and
    one more, as far as the memory allows.
    """
    if jobs is None:
        runs_in_memory = memory_available() / max(
            sum(memory_needed(each, schemes[each.scheme]).values()) for each in missing.values()
        )
        alone = any(CLOCKS[scenario.clock].needs_machine for scenario in missing.values())
        jobs = 1 if alone else max(min(runs_for_cores(), int(runs_in_memory)), 1)
    interrupter, pool, parent = _Interrupter(), ThreadPoolExecutor(jobs), WarmParent()
    try:
        futures = [
            pool.submit(launch, scenario, folder, Deployment(parent=parent), interrupter)
            for folder, scenario in missing.items()
        ]
        for future in as_completed(futures):
            yield future.result().folder
    finally:
        interrupter.stopping.set()
        with closing(parent):
            pool.shutdown(cancel_futures=True)
