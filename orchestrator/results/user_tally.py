"""The users' figures, summed epoch by epoch."""

import numpy as np

from orchestrator.results.error_counts import ErrorCounts
from orchestrator.results.rates import RATE_FLOOR, geometric_mean, pfr
from orchestrator.results.summary import Sight, UserFigures
from orchestrator.results.writing import format_columns, header
from sduscb.geometry import Flags, Floats, Indices


class RunningMeans:
    """Copies of a tally's sums, from which its mean rates after each further epoch follow."""

    def __init__(self, rate_sums: Floats, epochs: Indices, had_data: Flags) -> None:
        self._sums, self._epochs, self._had_data = rate_sums.copy(), epochs.copy(), had_data.copy()

    def after(self, users: Indices, rates: Floats, wanting: Indices) -> Floats:
        """Count an epoch in which `wanting` had data, and return the means of all who have had."""
        self._sums[users] += rates
        self._epochs[users] += 1
        self._had_data[wanting] = True
        means: Floats = self._sums[self._had_data] / self._epochs[self._had_data]
        return means


class UserTally:
    """Running sums of each user's rate and location error, over the epochs in which it was present.

    A user is known by its number, which is its place among the `ids`.

    Example:
        >>> tally, both, in_sight = UserTally(["a", "b"]), np.arange(2), np.ones(2, bool)
        >>> for rates in ([1.0, 4.0], [3.0, 0.0]):
        ...     tally.add(both, both, np.array(rates), in_sight, np.zeros(2))
        >>> tally.mean_rates(both).tolist()
        [2.0, 2.0]
    """

    def __init__(self, ids: list[str]) -> None:
        self.ids, users = ids, len(ids)
        self._rate_sums, self._epochs = np.zeros(users), np.zeros(users, np.int64)
        self._blocked_rate_sums, self._blocked_epochs = np.zeros(users), np.zeros(users, np.int64)
        self._first_cells, self._uncovered = np.full(users, -1), np.zeros(users, bool)
        self._had_data = np.zeros(users, bool)
        self._errors, self._in_sight_errors, self._blocked_errors = (
            ErrorCounts() for _ in range(3)
        )

    def add(
        self, users: Indices, cells: Indices, rates: Floats, line_of_sight: Flags, errors_m: Floats
    ) -> None:
        """Count some epochs. Each array has a row for each epoch and each user present in it.

        Args:
            users: The users' numbers, `[rows]`, in the order of the epochs.
            cells: Each one's cell, `[rows]`.
            rates: Each one's rate, `[rows]`, in bit/s/Hz.
            line_of_sight: Whether each had a line of sight, `[rows]`.
            errors_m: Each one's location error, `[rows]`, in metres; NaN if it was not sensed.
        """
        if (new := self._epochs[users] == 0).any():
            newcomers, first = np.unique(users[new], return_index=True)
            self._first_cells[newcomers] = cells[new][first]
        np.add.at(self._rate_sums, users, rates)
        np.add.at(self._epochs, users, 1)
        np.add.at(self._blocked_rate_sums, users[~line_of_sight], rates[~line_of_sight])
        np.add.at(self._blocked_epochs, users[~line_of_sight], 1)
        sensed = ~np.isnan(errors_m)
        self._errors.add(errors_m[sensed])
        self._in_sight_errors.add(errors_m[sensed & line_of_sight])
        self._blocked_errors.add(errors_m[sensed & ~line_of_sight])

    def add_data(self, users: Indices) -> None:
        """Note the `users` who had data in an epoch. Nobody else can be starved."""
        self._had_data[users] = True

    def add_uncovered(self, users: Indices) -> None:
        """Note the `users` who were outside every cell in an epoch."""
        self._uncovered[users] = True

    def mean_rates(self, users: Indices | None = None) -> Floats:
        """Return the mean rates in bit/s/Hz of `users`, or else of all who have had data."""
        chosen = self._had_data if users is None else users
        return self._rate_sums[chosen] / self._epochs[chosen]

    def running_means(self) -> RunningMeans:
        """Return what follows `mean_rates()` through epochs that are not counted here yet."""
        return RunningMeans(self._rate_sums, self._epochs, self._had_data)

    def figures(self, epochs: int, bandwidth_mhz: float | None) -> UserFigures:
        """Return the summary's rates, location errors and counts of users, after `epochs`.

        The sum rate is the network's mean over those, so users who come in turn do not add up.
        """
        means = self.mean_rates()
        blocked = self._blocked_rate_sums.sum(), self._blocked_epochs.sum()
        in_sight = self._rate_sums.sum() - blocked[0], self._epochs.sum() - blocked[1]
        typical, low = geometric_mean(means), float(np.percentile(means, 5)) if len(means) else None
        total = float(self._rate_sums.sum() / epochs) if epochs else None

        def in_mbps(rate: float | None) -> float | None:
            return None if rate is None or bandwidth_mhz is None else rate * bandwidth_mhz

        return {
            "pfr": pfr(means) if len(means) else None,
            "geo_mean_rate": typical,
            "p5_rate": low,
            "sum_rate": total,
            "location_error_m": self._errors.figures(),
            "users": int((self._epochs > 0).sum()),
            "uncovered_users": int((self._uncovered & (self._epochs == 0)).sum()),
            "users_at_floor": int((means < RATE_FLOOR).sum()),
            "line_of_sight": _share(*in_sight, self._in_sight_errors),
            "no_line_of_sight": _share(*blocked, self._blocked_errors),
            "bandwidth_mhz": bandwidth_mhz,
            "geo_mean_rate_mbps": in_mbps(typical),
            "p5_rate_mbps": in_mbps(low),
            "sum_rate_mbps": in_mbps(total),
        }

    def table(self, bandwidth_mhz: float | None) -> str:
        """Return the text of `users.csv`, ordered by the cell in which each user started."""
        users = np.flatnonzero(self._epochs)
        users = users[self._first_cells[users].argsort(kind="stable")]
        cells, rates = self._first_cells[users], self.mean_rates(users)
        values = {
            "cell": cells,
            "user": np.arange(len(users)) - cells.searchsorted(cells),
            "mean_rate_bps_hz": rates,
            "mean_rate_mbps": rates * (bandwidth_mhz or np.nan),
            "user_id": [self.ids[user] for user in users],
            "epochs": self._epochs[users],
            "line_of_sight_share": 1 - self._blocked_epochs[users] / self._epochs[users],
        }
        return header("users") + format_columns("users", len(users), values)


def _share(rate_sum: float, user_epochs: int, errors: ErrorCounts) -> Sight:
    """Return the summary's `line_of_sight` or `no_line_of_sight`, from that group's sums."""
    return {
        "user_epochs": int(user_epochs),
        "mean_rate": float(rate_sum / user_epochs) if user_epochs else None,
        "location_error_m": errors.figures(),
    }
