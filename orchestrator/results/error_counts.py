"""Percentiles of the location errors, in bounded memory."""

import numpy as np

from sduscb.geometry import Floats, Indices

_BUFFERED = 200  # calls of `add`
_FINE_M = 20.0  # errors below this are counted to 0.1 mm, and larger ones to 1 cm


class ErrorCounts:
    """A histogram of location errors, from which their percentiles follow.

    It counts how often each rounded error occurred, so its size does not grow with a run's length.

    Example:
        >>> counts = ErrorCounts()
        >>> counts.add(np.array([0.0, 1.0, 2.0]))
        >>> counts.figures()
        {'p50': 1.0, 'p95': 1.9}
    """

    def __init__(self) -> None:
        self._values: Floats = np.empty(0)
        self._counts: Indices = np.empty(0, np.int64)
        self._buffer: list[Floats] = []

    def add(self, errors_m: Floats) -> None:
        """Count some errors, `[rows]`, in metres."""
        self._buffer.append(errors_m)
        if len(self._buffer) >= _BUFFERED:
            self._merge()

    def figures(self) -> dict[str, float | None]:
        """Return the median `p50` and 95th percentile `p95` in metres, or None without errors."""
        self._merge()
        return {f"p{rank}": self._percentile(rank) for rank in (50, 95)}

    def _merge(self) -> None:
        """Round the buffered errors, and add them to the sorted values and their counts."""
        fresh, self._buffer = np.concatenate([np.empty(0), *self._buffer]), []
        values, counts = np.unique(
            np.where(fresh < _FINE_M, fresh.round(4), fresh.round(2)), return_counts=True
        )
        at = np.asarray(self._values.searchsorted(values))
        known = np.append(self._values, np.nan)[at] == values
        self._counts[at[known]] += counts[known]
        self._values = np.insert(self._values, at[~known], values[~known])
        self._counts = np.insert(self._counts, at[~known], counts[~known])

    def _percentile(self, rank: int) -> float | None:
        """Return a percentile, interpolated linearly as `np.percentile` does."""
        if not len(self._values):
            return None
        passed = self._counts.cumsum()
        position = (passed[-1] - 1) * rank / 100
        low, high = self._values[
            passed.searchsorted([np.floor(position), np.ceil(position)], side="right")
        ]
        return round(float(low + (high - low) * (position % 1)), 4)
