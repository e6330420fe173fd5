"""Keep a process's numerical work on one thread, and free of pauses.

The matrices are too small to gain from threads, and the other processes need the cores.
"""

import contextlib
import ctypes
import gc
import os
from collections.abc import Iterator

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


def use_one_thread() -> None:
    """Limit the numerical libraries that are already loaded to one thread.

    The environment variables in `ONE_THREAD` do the same for a child process, from its start.
    """
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


@contextlib.contextmanager
def old_objects_frozen() -> Iterator[None]:
    """Keep the garbage collector off the objects that exist already, during the block.

    A program that has frozen some itself is left as it is.
    """
    with contextlib.ExitStack() as stack:
        if not gc.get_freeze_count():
            gc.freeze()
            stack.callback(gc.unfreeze)
        yield


def prepare_compute_thread() -> None:
    """Prepare the calling thread to compute epochs. Call it once the other threads have started."""
    use_one_thread()
    gc.freeze()  # a full collection of start-up's objects would cost an epoch
    # glibc would give memory back to the system, and fetch it again, in every epoch.
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 2**24)
        ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 2**23)
    # On Linux, a batch thread does not pre-empt another node when it wakes.
    with contextlib.suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
