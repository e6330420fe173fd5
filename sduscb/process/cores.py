"""How a process shares the cores: the matrices are small, and the other processes need them too."""

import contextlib
import ctypes
import gc
import os

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


def use_one_thread() -> None:
    """Limit the libraries that are loaded by now. `ONE_THREAD` does it for a child's, from its start."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def prepare_compute_thread() -> None:
    """Prepare the calling thread to compute epochs, once the process's other threads have started."""
    use_one_thread()
    gc.freeze()  # a full collection of start-up's objects would cost an epoch
    with contextlib.suppress(
        AttributeError, OSError
    ):  # glibc would give back and fetch memory in every epoch
        ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 2**24)
        ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 2**23)
    with contextlib.suppress(
        AttributeError, OSError
    ):  # on Linux: do not pre-empt another node on waking
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
