"""Hold Ctrl-C back for a moment, so that it cannot leave an epoch half recorded."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOPS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off to the end of the block any KeyboardInterrupt that a signal would raise in it."""
    in_main = threading.current_thread() is threading.main_thread()  # no other thread gets signals
    held = [
        each for each in _STOPS if in_main and signal.getsignal(each) is signal.default_int_handler
    ]
    came: list[int] = []
    try:
        for each in held:
            signal.signal(each, lambda number, _: came.append(number))
        yield
    finally:
        for each in held:
            signal.signal(each, signal.default_int_handler)
    if came:
        raise KeyboardInterrupt
