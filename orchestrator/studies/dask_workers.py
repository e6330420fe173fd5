"""Run scenarios on an existing Dask cluster.

Each task is a whole run, with all its processes on one worker. The run's folder comes back as a
zip file.
"""

import fcntl
import io
import logging
import os
import socket
import tempfile
import time
import zipfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.control.launch import Deployment, launch
from orchestrator.planning.capacity import memory_needed
from orchestrator.planning.plug_ins import declared_scheme
from orchestrator.recording.interrupts import uninterrupted
from orchestrator.studies.slots import Slots
from orchestrator.watcher import Watcher
from sduscb import __version__
from sduscb.errors import InputError, RunError
from sduscb.process.epoch_clock import CLOCKS
from sduscb.release import source_digest
from sduscb.scenario import Scenario

# Time-outs, in seconds.
_CONNECT_S = 10  # for the scheduler to accept the connection
_ANSWER_S = 30  # for the scheduler to answer a question
_WORKERLESS_S = 60  # for a cluster without workers to get one
_FETCH_S = 600  # for a finished run's folder to arrive
_OCCUPIED_S = 600  # for another study's runs to leave a machine free
# A worker whose machine is occupied says so within a second. So a task that is out for longer than
# this has got its machine, or waits in Dask's queue.
_REFUSAL_S = 5
_POLL_S = 0.2
_FULL_S = 1  # how long a thread rests when it finds no slot, before it is given the next task
# Taken on import, because a worker keeps the code that it has imported, whatever is installed.
_LOADED_DIGEST = source_digest()
_SLOTS = Slots()


@dataclass(frozen=True)
class _Task:
    """A run that has been sent to the cluster, and the local folder that it will fill."""

    folder: Path
    worker: str | None  # only a real-time run is sent to a certain worker
    sent: float  # by `time.monotonic()`


class _WhileWanted(Watcher):
    """A watcher that ends a worker's run once its task is cancelled, or the worker is closing.

    Dask cannot stop a task's thread, so the run would go on to its last epoch for no one.
    """

    def __init__(self, worker: Any) -> None:
        self._worker, self._task = worker, worker.state.tasks[worker.get_current_task()]
        self.gave_up = False

    def progress(self, task: str, done: int, total: int) -> None:
        if self._task.state == "cancelled" or self._worker.status.name in ("closing", "closed"):
            self.gave_up = True
            raise RunError("the study or its worker has ended")


def run_on_dask(missing: dict[Path, Scenario], address: str) -> Generator[Path, None, None]:
    """Make the `missing` runs on the cluster, and yield each one's folder once it has come back.

    A real-time run has its worker's machine to itself. Lockstep runs share a machine as far as its
    cores and memory allow, however many workers and threads it has.

    `missing` has the scenarios by the local folder that each is to fill. `address` is the Dask
    scheduler's, such as `tcp://HOST:8786`.

    Raises:
        InputError: Dask is not installed.
        RunError: A run failed, the scheduler was lost, or no worker became free in time.
    """
    with _connected(address) as client:
        unsent, tasks = list(missing), dict[Any, _Task]()
        last_had_workers = last_progress = time.monotonic()
        while unsent or tasks:
            try:
                workers = list(client.nthreads(callback_timeout=_ANSWER_S))
                _submit(client, workers, missing, unsent, tasks)
            except Exception as error:  # what Dask raises depends on the moment, and on its release
                silent = isinstance(error, TimeoutError)
                cause = f"it has not answered for {_ANSWER_S} s" if silent else error
                raise RunError(f"the Dask scheduler at {address} was lost: {cause}") from error
            time.sleep(_POLL_S)
            for future in [future for future in tasks if future.done()]:
                folder = tasks.pop(future).folder
                if (archive := _result(future, folder, address)) is None:
                    unsent.append(folder)
                else:
                    with uninterrupted():
                        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
                    yield folder
                    last_progress = time.monotonic()
            now = time.monotonic()
            if workers:
                last_had_workers = now
            if any(now - task.sent > _REFUSAL_S for task in tasks.values()):
                last_progress = now
            if now - last_had_workers > _WORKERLESS_S:
                raise RunError(
                    f"the Dask scheduler at {address} has had no workers for {_WORKERLESS_S} s"
                )
            if now - last_progress > _OCCUPIED_S:
                raise RunError(
                    f"for {_OCCUPIED_S} s, other runs have occupied the machines of "
                    f"{', '.join(workers[:8])}. A real-time run shares its machine with none, "
                    "and a lockstep run needs free cores and memory."
                )


def _submit(
    client: Any,
    workers: list[str],
    scenarios: dict[Path, Scenario],
    unsent: list[Path],
    tasks: dict[Any, _Task],
) -> None:
    """Send runs to the cluster, and move them from `unsent` to `tasks`.

    All lockstep runs go at once. A real-time run goes only to a worker that has no other.
    """
    taken = {task.worker for task in tasks.values()}
    free = [worker for worker in workers if worker not in taken]
    for folder in list(unsent):
        alone = CLOCKS[scenarios[folder].clock].needs_machine
        if alone and not free:
            continue
        worker = free.pop() if alone else None
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        release = _release(_LOADED_DIGEST)
        future = client.submit(
            _run_packed, scenarios[folder].model_dump_json(), release, pure=False, **where
        )
        tasks[future] = _Task(folder, worker, time.monotonic())
        unsent.remove(folder)


def _result(future: Any, folder: Path, address: str) -> bytes | None:
    """Return a finished task's zipped run folder, or None if the run must be sent again."""
    if future.cancelled():
        raise RunError(f"the Dask scheduler at {address} was lost, or has cancelled {folder.name}")
    try:
        archive: bytes | None = future.result(timeout=_FETCH_S)
    except Exception as error:
        raise RunError(
            f"{folder.name} failed on the Dask cluster: {str(error) or repr(error)}"
        ) from error
    return archive


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Give a Dask client of the scheduler at `address`, within the `with` block.

    Dask's log is off meanwhile, because it prints tracebacks of failures that are reported here.
    """
    try:
        import distributed
    except ImportError as error:
        raise InputError('--dask needs the dask extra: pip install ".[dask]"') from error
    with ExitStack() as stack:
        for log in map(
            logging.getLogger, ("distributed", "distributed.client", "tornado.application")
        ):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        try:
            client = distributed.Client(address, timeout=_CONNECT_S)
        except (OSError, ValueError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from error
        try:
            yield client
        finally:
            with suppress(OSError):  # a lost scheduler does not answer the farewell
                client.close(timeout=2)


def _release(digest: str) -> str:
    """Return the words that identify this release and its source, which workers must share."""
    return f"{__version__} (source {digest})"


def _run_packed(scenario_json: str, release: str) -> bytes | None:
    """Make one run on a worker. Return its folder as a zip file, or None to have it sent again.

    Workers of other releases are called in the same way, so the name and the arguments must stay.
    """
    import distributed

    for own in map(_release, (source_digest(), _LOADED_DIGEST)):
        if own != release:
            raise RunError(
                f"the worker on {socket.gethostname()} has sduscb {own}, "
                f"and the client has {release}. "
                "Install the same copy on both, and start the worker again."
            )
    scenario, packed = Scenario.model_validate_json(scenario_json), io.BytesIO()
    worker = distributed.get_worker()
    with ExitStack() as stack:
        # All the machine's workers and threads lock the one folder that they are sure to share.
        stack.callback(os.close, machine := os.open("/tmp", os.O_RDONLY))
        lock = fcntl.LOCK_EX if CLOCKS[scenario.clock].needs_machine else fcntl.LOCK_SH
        try:
            fcntl.flock(machine, lock | fcntl.LOCK_NB)
        except BlockingIOError:
            return None
        needed = sum(memory_needed(scenario, declared_scheme(scenario)).values())
        if not stack.enter_context(_SLOTS.taken(needed)):
            stack.close()
            time.sleep(_FULL_S)
            return None
        # Dask clears its own folder, even after a worker that was killed.
        scratch = tempfile.TemporaryDirectory(prefix="sduscb-", dir=worker.local_directory)
        folder, watcher = Path(stack.enter_context(scratch)), _WhileWanted(worker)
        launch(scenario, folder, Deployment(), watcher)
        if watcher.gave_up:
            return None
        archive = stack.enter_context(zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED))
        # The summary comes last, because it marks the run as whole.
        for file in sorted(folder.rglob("*"), key=lambda file: file.name == "summary.json"):
            archive.write(file, file.relative_to(folder))
    return packed.getvalue()
