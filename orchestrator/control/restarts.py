"""Start the dead processes of a real-time run again, with exponential back-off and a limit."""

from collections import Counter

from orchestrator.hosts.children import Processes
from sduscb.scenario.testbed import Timing

_FIRST_WAIT_S = 0.25
_LONGEST_WAIT_S = 4.0
_STEADY_S = 30.0  # a process that has lived this long gets all its attempts back


class Restarts:
    """Plans and makes the restarts of the processes in `groups`.

    Every `now` is the conductor's time, in seconds.

    Attributes:
        attempts: Each process's restarts in a row, which `timing.restart_limit` bounds.
        total: Each process's restarts in the whole run.
    """

    def __init__(self, groups: list[Processes], timing: Timing) -> None:
        self._groups, self._timing = groups, timing
        self.attempts: Counter[str] = Counter()
        self.total: Counter[str] = Counter()
        self._due: dict[str, float] = {}
        self._starting: dict[str, float] = {}  # since when
        self._joined: dict[str, float] = {}

    @property
    def enabled(self) -> bool:
        """Whether the run launched its own processes, and the scenario allows restarts."""
        return bool(self._groups) and self._timing.restart_limit > 0

    def is_starting(self, name: str) -> bool:
        """Return whether `name` has been started again and has not joined yet."""
        return name in self._starting

    def is_coming(self, name: str) -> bool:
        """Return whether a restart of `name` is planned or under way."""
        return name in self._due or name in self._starting

    def plan(self, name: str, now: float) -> bool:
        """Plan the restart of a process that has ended. Return False if it has no attempts left."""
        self._starting.pop(name, None)
        if now - self._joined.pop(name, now) > _STEADY_S:
            self.attempts[name] = 0
        if self.attempts[name] >= self._timing.restart_limit:
            return False
        self._due[name] = now + min(_FIRST_WAIT_S * 2 ** self.attempts[name], _LONGEST_WAIT_S)
        return True

    def joined(self, name: str, now: float) -> None:
        """Note that `name` has joined, which ends any restart of it."""
        self._due.pop(name, None)
        self._starting.pop(name, None)
        self._joined[name] = now

    def start_due(self, now: float) -> list[str]:
        """Start the processes whose time has come, and name them."""
        names = [name for name, due in self._due.items() if due <= now]
        for name in names:
            del self._due[name]
            self._starting[name] = now
            self.attempts[name] += 1
            self.total[name] += 1
            any(group.restart(name) for group in self._groups)
        return names

    def overdue(self, now: float) -> list[str]:
        """Name the processes that were started again and have not joined in time."""
        return [
            name
            for name, since in self._starting.items()
            if now - since > self._timing.join_timeout_s
        ]
