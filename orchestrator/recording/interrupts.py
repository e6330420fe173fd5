"""Hold Ctrl-C back for a moment, so that it cannot leave an epoch half recorded."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOPS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


@contextmanager
def uninterrupted() -> Iterator[list[Callable[[], object]]]:
    """Put off to the end of the block any KeyboardInterrupt that a signal would raise in it.

    Yields:
        A list, to which the block may add what is to be done before such an interrupt is raised.
    """
    in_main = threading.current_thread() is threading.main_thread()  # no other thread gets signals
    held = [
        each for each in _STOPS if in_main and signal.getsignal(each) is signal.default_int_handler
    ]
    came: list[int] = []
    if_interrupted: list[Callable[[], object]] = []
    try:
        for each in held:
            signal.signal(each, lambda number, _: came.append(number))
        yield if_interrupted
    finally:
        for each in held:
            signal.signal(each, signal.default_int_handler)
    if came:
        for action in if_interrupted:
            action()
        raise KeyboardInterrupt
