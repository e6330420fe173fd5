"""Take the snapshots of a running run that the terminal shows."""

from orchestrator.control.link_watch import link_name
from orchestrator.recording.ledger import MessageLedger
from orchestrator.recording.outages import Outages
from orchestrator.results.rates import geometric_mean
from orchestrator.results.user_tally import UserTally
from orchestrator.watcher import CellSnapshot, LinkSnapshot, RunSnapshot
from sduscb.protocol.messages import EpochResult, process_name


class LiveView:
    """Reads how each cell and link stands from the recorder's tallies, in a run of `epochs`."""

    def __init__(
        self, epochs: int, users: UserTally, ledger: MessageLedger, outages: Outages
    ) -> None:
        self._epochs, self._users, self._ledger, self._outages = epochs, users, ledger, outages
        self._decision_ms: dict[int, float] = {}

    def add_decision(self, cell: int, decision_ms: float) -> None:
        """Add a node's latest decision time to its running mean."""
        self._decision_ms[cell] = 0.9 * self._decision_ms.get(cell, decision_ms) + 0.1 * decision_ms

    def snapshot(self, last: EpochResult) -> RunSnapshot:
        """Return the run as it stands after `last`, the latest epoch that the tallies count."""
        outages = self._outages
        cells = [
            CellSnapshot(
                cell,
                geometric_mean(self._users.mean_rates(last.users[last.cells == cell])),
                self._decision_ms.get(cell),
                len(outages.missed[cell]),
                "away" if outages.is_out(process_name(cell)) else state,
            )
            for cell, state in enumerate(last.states)
        ]
        links = [
            LinkSnapshot(
                " → ".join(link),
                tally.latency_ms,
                tally.late,
                tally.lost,
                outages.is_out(link_name(link)),
            )
            for link, tally in sorted(self._ledger.links.items())
        ]
        return RunSnapshot(last.epoch, self._epochs, cells, links)
