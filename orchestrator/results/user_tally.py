"""The users' figures, summed epoch by epoch."""

from typing import Any

import numpy as np

from orchestrator.results.error_counts import ErrorCounts
from orchestrator.results.rates import rate_figures
from orchestrator.results.tables import write_id
from sduscb.geometry import Flags, Floats, Indices

_COLUMNS = "cell,user,mean_rate_bps_hz,mean_rate_mbps,user_id,epochs,line_of_sight_share"


class UserTally:
    """Running sums of each user's rate and location error, over the epochs in which it was present.

    Users are known by their numbers, from 0 to `users` − 1.

    Example:
        >>> tally, cells, in_sight = UserTally(2), np.array([0, 0]), np.array([True, True])
        >>> tally.add(np.array([0, 1]), cells, np.array([1.0, 4.0]), in_sight)
        >>> tally.add(np.array([0, 1]), cells, np.array([3.0, 0.0]), in_sight)
        >>> tally.mean_rates().tolist()
        [2.0, 2.0]
    """

    def __init__(self, users: int) -> None:
        self._rate_sums, self._epochs = np.zeros(users), np.zeros(users, np.int64)
        self._blocked_rate_sums, self._blocked_epochs = np.zeros(users), np.zeros(users, np.int64)
        self._first_cells, self._uncovered = np.full(users, -1), np.zeros(users, bool)
        self._errors, self._in_sight_errors, self._blocked_errors = (
            ErrorCounts() for _ in range(3)
        )

    def add(self, users: Indices, cells: Indices, rates: Floats, line_of_sight: Flags) -> None:
        """Count one epoch.

        Args:
            users: The distinct numbers of the users who were present, `[present]`.
            cells: Each one's cell, `[present]`.
            rates: Each one's rate, `[present]`, in bit/s/Hz.
            line_of_sight: Whether each had a line of sight, `[present]`.
        """
        if (new := self._epochs[users] == 0).any():
            self._first_cells[users[new]] = cells[new]
        self._rate_sums[users] += rates
        self._epochs[users] += 1
        if not line_of_sight.all():
            self._blocked_rate_sums[users] += rates * ~line_of_sight
            self._blocked_epochs[users] += ~line_of_sight

    def add_errors(self, errors_m: Floats, line_of_sight: Flags) -> None:
        """Count one epoch's location errors, `[sensed]`, in metres, by line of sight or not."""
        self._errors.add(errors_m)
        self._in_sight_errors.add(errors_m[line_of_sight])
        self._blocked_errors.add(errors_m[~line_of_sight])

    def add_uncovered(self, users: Indices) -> None:
        """Note the `users` who were outside every cell in an epoch."""
        self._uncovered[users] = True

    def mean_rates(self, users: Indices | None = None) -> Floats:
        """Return the mean rates in bit/s/Hz of `users`, or else of all who have been present."""
        chosen = self._epochs > 0 if users is None else users
        return self._rate_sums[chosen] / self._epochs[chosen]

    def mean_rates_with(self, users: Indices, rates: Floats) -> Floats:
        """Return what `mean_rates()` would be after one more epoch, without counting that epoch."""
        sums, epochs = self._rate_sums.copy(), self._epochs.copy()
        sums[users] += rates
        epochs[users] += 1
        return sums[epochs > 0] / epochs[epochs > 0]

    def figures(self, epochs: int) -> dict[str, Any]:
        """Return the summary's rates, location errors and counts of users, after `epochs`.

        The sum rate is the network's mean over those, so users who come in turn do not add up.
        """
        means = self.mean_rates()
        blocked = self._blocked_rate_sums.sum(), self._blocked_epochs.sum()
        in_sight = self._rate_sums.sum() - blocked[0], self._epochs.sum() - blocked[1]
        return {
            **rate_figures(means),
            "sum_rate": float(self._rate_sums.sum() / epochs) if epochs else None,
            "location_error_m": self._errors.figures(),
            "users": len(means),
            "uncovered_users": int((self._uncovered & (self._epochs == 0)).sum()),
            "line_of_sight": _share(*in_sight, self._in_sight_errors),
            "no_line_of_sight": _share(*blocked, self._blocked_errors),
        }

    def table(self, ids: list[str], bandwidth_mhz: float | None) -> str:
        """Return the text of `users.csv`, ordered by the cell in which each user started."""
        rows = []
        for cell in np.unique(self._first_cells[self._epochs > 0]).tolist():
            for index, user in enumerate(np.flatnonzero(self._first_cells == cell).tolist()):
                epochs = self._epochs[user]
                rate = self._rate_sums[user] / epochs
                in_sight = 1 - self._blocked_epochs[user] / epochs
                mbps = "" if bandwidth_mhz is None else format(rate * bandwidth_mhz, ".8g")
                name = write_id(ids[user])
                rows.append(f"{cell},{index},{rate:.12g},{mbps},{name},{epochs},{in_sight:.6g}\n")
        return _COLUMNS + "\n" + "".join(rows)


def _share(rate_sum: float, user_epochs: int, errors: ErrorCounts) -> dict[str, Any]:
    """Return the summary's `line_of_sight` or `no_line_of_sight`, from that group's sums."""
    return {
        "user_epochs": int(user_epochs),
        "mean_rate": float(rate_sum / user_epochs) if user_epochs else None,
        "location_error_m": errors.figures(),
    }
