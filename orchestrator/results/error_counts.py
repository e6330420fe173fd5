"""Percentiles of the location errors, in bounded memory."""

import numpy as np

from sduscb.geometry import Floats, Indices

_BUFFERED = 2000  # epochs
_FINE_M = 20.0  # errors below this are counted to 0.1 mm, and larger ones to 1 cm


class ErrorCounts:
    """A count of each error, which gives the percentiles to the summary's precision."""

    def __init__(self) -> None:
        self._values: Floats = np.empty(0)
        self._counts: Indices = np.empty(0, np.int64)
        self._buffer: list[Floats] = []

    def add(self, errors_m: Floats) -> None:
        self._buffer.append(errors_m)
        if len(self._buffer) >= _BUFFERED:
            self._merge()

    def figures(self) -> dict[str, float | None]:
        """The summary's `location_error_m`."""
        self._merge()
        return {f"p{rank}": self._percentile(rank) for rank in (50, 95)}

    def _merge(self) -> None:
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
        if not len(self._values):
            return None
        passed = self._counts.cumsum()
        position = (passed[-1] - 1) * rank / 100
        low, high = self._values[
            passed.searchsorted([np.floor(position), np.ceil(position)], side="right")
        ]
        return round(float(low + (high - low) * (position % 1)), 4)
