"""The orchestrator's side of the run's clock: gather the heartbeats' bounds, and tell each process its offset."""

from orchestrator.control.clocks import Clocks
from sduscb.process.clock import RunClock, clock_id
from sduscb.protocol.messages import ORCHESTRATOR, Status
from sduscb.scenario.testbed import Timing

_NOTICEABLE_NS = (
    1_000_000  # a process is told of a change this large at once, and not at its next heartbeat
)


class Timekeeper:
    """One for each run.

    Attributes:
        clock: The orchestrator's own, on which real-time epochs are laid out.
        clocks: The bounds, to which the backhaul's messages add too.
    """

    def __init__(self, timing: Timing) -> None:
        self.clock = RunClock()
        self.clock.system = timing.clock_source == "system"
        self.clocks = Clocks(
            clock_id(), timing.system_clock_error_ms * 1e6 if self.clock.system else None
        )
        self._offsets = self.clocks.solve(self.clock.own_ns())
        self._told: dict[str, float] = {}

    def hear(self, name: str, status: Status, arrived_ns: int) -> None:
        self.clocks.hear(name, status.clock_id, status.sent_ns, arrived_ns)
        for sender, receiver, transit_ns, own_ns in status.transits:
            if name in (sender, receiver):
                self.clocks.add(
                    sender, receiver, transit_ns, self.clocks.orchestrators_time(name, own_ns)
                )
        if self._offsets.to_run_clock(name) is None:
            self.refresh()

    def refresh(self) -> None:
        self._offsets = self.clocks.solve(self.clock.own_ns())

    def tell(self, name: str) -> int | None:
        """What the process should add to its own clock, if that is known yet."""
        if (offset := self._offsets.to_run_clock(name)) is None:
            return None
        self._told[name] = offset
        return round(offset)

    def has_moved(self, name: str) -> bool:
        offset = self._offsets.to_run_clock(name)
        return offset is not None and abs(offset - self._told.get(name, offset)) > _NOTICEABLE_NS

    def farthest_ns(self, names: list[str]) -> int:
        """The longest round trip from the orchestrator to any of `names`."""
        return round(
            2
            * max(
                (
                    found[1]
                    for name in names
                    if (found := self._offsets.between(name, ORCHESTRATOR))
                ),
                default=0,
            )
        )

    def describe(self, name: str) -> dict[str, float | None]:
        """How far the orchestrator's clock is ahead of the process's, for the summary."""
        offset, uncertainty = (
            (each / 1e6 for each in found)
            if (found := self._offsets.between(name, ORCHESTRATOR))
            else (None, None)
        )
        return {"clock_offset_ms": offset, "clock_uncertainty_ms": uncertainty}
