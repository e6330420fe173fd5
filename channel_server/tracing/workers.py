"""The processes that trace. Each loads the scene once, and then takes batches of points."""

import functools
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.process import BaseProcess
from typing import TypeVar, cast

from channel_server.tracing.paths import DeepMimoArrays, deepmimo_arrays
from channel_server.tracing.placement import Placement, place
from channel_server.tracing.plan import Plan
from channel_server.tracing.tracer import INSTALL_LLVM, Mesh, Tracer
from sduscb.errors import RunError
from sduscb.geometry import Floats
from sduscb.limits import memory_available, usable_cores

_BYTES_PER_WORKER = 2**30
PATIENCE_S = 1800.0  # for one batch, which takes seconds on a free core
_Result = TypeVar("_Result")
_tracer = functools.cache(Tracer)


def default_worker_count() -> int:
    """Return one worker for each usable core, or fewer if the free memory does not hold them."""
    return max(1, min(usable_cores(), int(memory_available() // _BYTES_PER_WORKER)))


@contextmanager
def workers(count: int) -> Iterator[ProcessPoolExecutor]:
    """Yield a pool of up to `count` processes, which end with the block, however that ends.

    They start as work comes. If one dies, the block raises RunError.
    """
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        count, multiprocessing.get_context("spawn"), initializer=_follow_parent
    )
    try:
        yield pool
    except BrokenProcessPool as error:
        raise RunError(
            "a process of Sionna RT died. If memory ran out, lower --jobs or --rays. "
            f"If it printed an LLVM error, this LLVM does not suit it. {INSTALL_LLVM}"
        ) from error
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()  # a worker holds nothing worth waiting for, and may be hung
        pool.shutdown(cancel_futures=True)


def result_of(future: Future[_Result], task: str) -> _Result:
    """Wait for a worker's result. If that takes too long, raise a RunError that names `task`."""
    try:
        return future.result(PATIENCE_S)
    except TimeoutError:
        raise RunError(
            f"Sionna RT did not finish {task} in {PATIENCE_S:g} s. Lower --rays or --reflections."
        ) from None


def inspect_scene(plan: Plan) -> tuple[Placement, list[Mesh], str]:
    """Return the placement, the scene's objects and Sionna RT's version. It runs in a worker."""
    tracer = _tracer(plan)
    return place(plan, tracer), tracer.meshes(), tracer.version


def trace_batch(plan: Plan, site: Floats, points: Floats) -> tuple[DeepMimoArrays, Floats]:
    """Return the paths from `site` to `points`, as `deepmimo_arrays` does. It runs in a worker."""
    return deepmimo_arrays(_tracer(plan).paths(site, points), plan.carrier_ghz * 1e9)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        cast(BaseProcess, multiprocessing.parent_process()).join()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
