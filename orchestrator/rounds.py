"""Notice at once when cells that talk to each other disagree on the number of rounds in an epoch."""

from orchestrator.planning.plan import Plan
from sduscb.errors import RunError
from sduscb.scenario.names import short_name


class RoundCheck:
    """In lockstep, a cell that began a round which its neighbour never will would otherwise wait for a time-out."""

    def __init__(self, plan: Plan) -> None:
        self._scheme = short_name(plan.scenario.scheme)
        self._neighbours = [plan.neighbours_heard(cell) for cell in range(plan.scenario.cells)]
        self._begun: dict[int, tuple[int, int]] = {}  # each cell's last epoch and round
        self._ended: dict[int, tuple[int, int]] = {}  # each cell's last whole epoch, and its rounds

    def began(self, cell: int, epoch: int, round_: int) -> None:
        """Raises RunError."""
        self._begun[cell] = max(self._begun.get(cell, (0, 0)), (epoch, round_))
        for other in self._neighbours[cell]:
            self._compare(cell, other)

    def ended(self, cell: int, epoch: int, rounds: int) -> None:
        """Raises RunError."""
        self._ended[cell] = epoch, rounds
        self.began(cell, epoch, rounds)
        for other in self._neighbours[cell]:
            self._compare(other, cell)

    def _compare(self, going: int, done: int) -> None:
        (epoch, round_), (last, rounds) = self._begun.get(going, (0, 0)), self._ended.get(done, (0, 0))
        if epoch == last and round_ > rounds:
            raise RunError(
                f"the cells disagree on the number of rounds in epoch {epoch} of {self._scheme}: cell {going} began "
                f"round {round_}, and its neighbour, cell {done}, ended after {rounds}. Neighbours must yield equally "
                "often in an epoch; `yield None` takes part in a round and sends nothing"
            )
