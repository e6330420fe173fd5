"""Run many scenarios into a study's folder, keeping those that an earlier attempt finished."""

import fcntl
import hashlib
import json
import shutil
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from channel_server.models import open_world
from orchestrator.capacity import check_capacity, memory_needed
from orchestrator.control.launch import Deployment, launch
from orchestrator.hosts.limits import memory_available, usable_cores
from orchestrator.maps import provide_maps
from orchestrator.plan import plug_in_file, plug_ins
from orchestrator.results.folder import Run, check_complete, check_unused, open_run
from orchestrator.watcher import Watcher
from sduscb import __version__
from sduscb.errors import InputError
from sduscb.scenario import Scenario

FORMAT_VERSION = 1
MAX_RUNS = 10_000


@dataclass(frozen=True)
class Workers:
    """Where runs go: to the Dask scheduler at `dask`, or to `jobs` at a time here."""

    jobs: int | None = None
    dask: str | None = None


@contextmanager
def open_study(folder: Path) -> Iterator[None]:
    """Hold `folder`, which must be new, empty or an earlier study's."""
    marker = folder / "study.json"
    if not marker.exists():
        check_unused(folder)
        (folder / "runs").mkdir(parents=True)
        marker.write_text(json.dumps({"format_version": FORMAT_VERSION}) + "\n")
    with marker.open() as held:
        try:
            fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
            version = json.load(held)["format_version"]
        except BlockingIOError as error:
            raise InputError(f"{folder}: another study is running in this folder") from error
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{marker}: the file is damaged") from error
        if version != FORMAT_VERSION:
            raise InputError(
                f"{marker}: the format version is {version}, and this release reads version {FORMAT_VERSION}"
            )
        yield


def run_name(scenario: Scenario) -> str:
    """It changes with the settings, the release, and the plug-ins, maps and traces that the settings name."""
    digest = hashlib.sha256(f"{__version__} {scenario.model_dump_json()}".encode())
    for file in filter(None, map(plug_in_file, plug_ins(scenario))):
        digest.update(file.read_bytes())
    traces = sorted(Path(scenario.deepmimo.folder).iterdir()) if scenario.deepmimo.folder else []
    for file in (*map(Path, scenario.map.files), *traces):
        digest.update(f"{file.stat().st_size} {file.stat().st_mtime_ns}".encode())
    return f"{scenario.scheme}-seed{scenario.seed}-{digest.hexdigest()[:12]}"


def run_all(
    scenarios: list[Scenario], study: Path, workers: Workers, watcher: Watcher, task: str = "Runs"
) -> list[Run]:
    """Each scenario's run. The first that fails ends the batch with RunError."""
    folders = [study / "runs" / run_name(scenario) for scenario in scenarios]
    wanted = dict(zip(folders, scenarios, strict=True))
    missing = {folder: scenario for folder, scenario in wanted.items() if not _is_complete(folder)}
    for folder, scenario in missing.items():
        check_capacity(scenario, on_this_machine=workers.dask is None)
        shutil.rmtree(folder, ignore_errors=True)
    watcher.progress(task, len(wanted) - len(missing), len(wanted))
    if missing:
        if workers.dask is None:
            finishing = _run_here(missing, workers.jobs, watcher)
        else:
            from orchestrator.studies.dask_workers import run_on_dask

            finishing = run_on_dask(missing, workers.dask)
        with closing(finishing):
            for done, folder in enumerate(finishing, len(wanted) - len(missing) + 1):
                check_complete(open_run(folder))
                watcher.progress(task, done, len(wanted))
    return [open_run(folder) for folder in folders]


def _is_complete(folder: Path) -> bool:
    try:
        return bool(open_run(folder).summary["complete"]) and (folder / "users.csv").exists()
    except InputError:
        return False


class _Interrupter(Watcher):
    """Hands Ctrl-C on to the runs in other threads."""

    def __init__(self) -> None:
        self.given_up = threading.Event()

    def progress(self, task: str, done: int, total: int) -> None:
        if self.given_up.is_set():
            raise KeyboardInterrupt


def _run_here(missing: dict[Path, Scenario], jobs: int | None, watcher: Watcher) -> Generator[Path, None, None]:
    for scenario in {each.model_dump_json(exclude={"seed"}): each for each in missing.values()}.values():
        provide_maps(open_world(scenario), watcher)  # before the runs, so that no two build the same map
    if jobs is None:
        fitting = memory_available() / max(sum(memory_needed(scenario).values()) for scenario in missing.values())
        realtime = any(scenario.clock == "realtime" for scenario in missing.values())
        jobs = 1 if realtime else max(min(usable_cores() // 2 + 1, int(fitting)), 1)
    interrupter, pool = _Interrupter(), ThreadPoolExecutor(jobs)
    try:
        futures = [
            pool.submit(launch, scenario, folder, Deployment(), interrupter) for folder, scenario in missing.items()
        ]
        for future in as_completed(futures):
            yield future.result().folder
    finally:
        interrupter.given_up.set()
        pool.shutdown(cancel_futures=True)
