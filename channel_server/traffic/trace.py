"""A trace as it was read: who is present at any time of the run, where, and how fast they go."""

import hashlib
import json
from typing import NamedTuple

import numpy as np

from sduscb.geometry import Flags, Floats, Indices

TOLERANCE_S = 1.25e-6  # a time this near to a step is that step; a Unix time is no finer
_STAYS_A_BLOCK = 256


class Present(NamedTuple):
    """The users who are in the trace at one time, whether or not a cell covers them."""

    users: Indices  # `[n]`, ascending
    places: Floats  # `[n, 2]`, `[m]`, in the layout's frame
    velocities: Floats  # `[n, 2]`, `[m/s]`


class Tracks(NamedTuple):
    """Samples, sorted by user and then by time. A run of joined samples is one *stay*."""

    users: Indices  # `[n]`
    times: Floats  # `[n]`, `[s]` since epoch 1
    places: Floats  # `[n, 2]`
    joined: Flags  # `[n]`: whether the user goes straight on to the next sample

    def stays(self) -> tuple[Indices, Indices]:
        """The first and the last sample of each stay, both `[stays]`."""
        last = np.flatnonzero(~self.joined)
        return np.append(0, last + 1)[:-1], last

    def slopes(self) -> Floats:
        """`[segments, 2]`: the change of place in a second, from each joined sample to the next."""
        at = np.flatnonzero(self.joined)
        seconds = self.times[at + 1] - self.times[at]
        return (self.places[at + 1] - self.places[at]) / seconds[:, None]


class Trace:
    """The users of a trace, over the time of one run. `tracks` are in the layout's metres.

    Attributes:
        names: Each user's id as text, by first appearance. Users who appear together are in the
            order of their ids, so that the order of a table's rows changes nothing.
        start_s: The file's time at epoch 1.
        notes: How the file was read, with every guess and the setting that overrides it.
        warnings: What makes figures from this trace doubtful.
        digest: A hash of the names, times and places that were read.
    """

    def __init__(
        self,
        names: list[str],
        tracks: Tracks,
        start_s: float,
        notes: list[str],
        warnings: list[str],
    ) -> None:
        self.names, self.start_s, self.notes, self.warnings = names, start_s, notes, warnings
        self.digest = _digest(names, tracks)
        self._times, self._places = tracks.times, np.ascontiguousarray(tracks.places)
        first, last = tracks.stays()
        self._velocities = np.zeros_like(self._places)
        self._velocities[tracks.joined] = tracks.slopes()
        ends = last[last > first]
        self._velocities[ends] = self._velocities[ends - 1]

        # A sample's key counts stays and then steps, so one search finds every user's segment.
        self._steps, step = np.unique(tracks.times, return_inverse=True)
        offsets = np.arange(len(first)) * len(self._steps)
        self._keys = np.repeat(offsets, last - first + 1) + step
        self._stays = np.stack([step[first], step[last], offsets, tracks.users[first]])
        self._edges = np.append(np.unique(np.sort(step[first])[::_STAYS_A_BLOCK]), len(self._steps))
        self._block = (0, 0, self._stays[:, :0])

    def at(self, seconds: float) -> Present:
        """Who is present `seconds` after epoch 1, at places that are linear between the steps.

        At a step a place is exactly the file's. A velocity is the slope of the segment ahead, or of
        the last one at the end of a stay, and is 0 for a lone sample.
        """
        step = int(self._steps.searchsorted(seconds + TOLERANCE_S, "right")) - 1
        if step < 0:
            return Present(np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros((0, 2)))
        between = bool(seconds - self._steps[step] > TOLERANCE_S)
        first, last, offsets, users = self._stays_near(step)
        here = (first <= step) & (last >= step + between)
        rows = self._keys.searchsorted(offsets[here] + step, "right") - 1
        elapsed = (seconds if between else self._steps[step]) - self._times[rows]
        places, velocities = self._places.take(rows, axis=0), self._velocities.take(rows, axis=0)
        places += velocities * elapsed[:, None]
        return Present(users[here], places, velocities)

    def _stays_near(self, step: int) -> Indices:
        """`[4, stays]`: the stays that reach into the block of steps that holds `step`."""
        low, high, stays = self._block
        if not low <= step < high:
            block = int(self._edges.searchsorted(step, "right"))
            low, high = int(self._edges[block - 1]), int(self._edges[block])
            stays = self._stays.compress((self._stays[0] < high) & (self._stays[1] >= low), axis=1)
            self._block = (low, high, stays)
        return stays


def _digest(names: list[str], tracks: Tracks) -> str:
    """Places count to 0.1 mm, because two hosts' projections may differ in the last bit."""
    digest = hashlib.sha256(json.dumps(names).encode())
    for values in (tracks.users, tracks.joined, tracks.times * 1e6, tracks.places * 1e4):
        digest.update(np.rint(values).astype("<i8").tobytes())
    return digest.hexdigest()
