"""Share a machine's cores and memory among the runs of all the Dask workers on it."""

import errno
import math
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from sduscb.limits import allocation_name, memory_available, runs_for_cores


class Slots:
    """A slot for each run that the cores allow, each with an equal share of the memory.

    A slot is held by binding a socket to its name, in Linux's abstract namespace. So all processes
    with the same cores see it, no file is made, and a process that is killed gives it back. Other
    systems lack such names, and have no cap.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0  # of this process
        self._memory = 0.0  # the bytes that were free when it last had none

    @contextmanager
    def taken(self, needed_bytes: float) -> Iterator[bool]:
        """Hold the slots for a run within the block, and give whether enough were free.

        A run takes as many as its memory needs. One that is too large for the machine takes them
        all, and is left for the check of its launch to refuse.
        """
        with ExitStack() as held:
            with self._lock:
                if not self._runs:
                    self._memory = max(memory_available(), 1)
                slots = runs_for_cores()
                wanted = min(math.ceil(slots * needed_bytes / self._memory), slots)
                for slot in range(slots):
                    if wanted and _take(f"\0sduscb-{allocation_name()}-{slot}", held):
                        wanted -= 1
                if wanted:
                    held.close()
                else:
                    self._runs += 1
                    held.callback(self._leave)
            yield not wanted

    def _leave(self) -> None:
        with self._lock:
            self._runs -= 1


def _take(name: str, held: ExitStack) -> bool:
    """Take the slot `name` until `held` is closed, or return False if another run has it."""
    holder = socket.socket(socket.AF_UNIX)
    try:
        holder.bind(name)
    except OSError as error:
        holder.close()
        return error.errno != errno.EADDRINUSE
    held.enter_context(holder)
    return True
