"""The one place where the solvers look at a clock."""

import time


def has_passed(deadline: float | None) -> bool:
    """Return whether `time.monotonic()` has reached `deadline`. None never passes."""
    return deadline is not None and time.monotonic() >= deadline
