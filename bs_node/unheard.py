"""The leakage to a neighbour whose message of this epoch has not come.

Its users could be anywhere in its area, which gives the constant leakage of the scheme
`static-map`. Its last messages say more, since users move little between epochs. But a fair
scheduler soon turns to others, so one old message alone is a worse guess than the whole area. The
stand-in is therefore a blend, which trusts the messages more as there are more of them.
"""

from collections import defaultdict, deque

import numpy as np

from bs_node.leakage import MapLeakage
from sduscb.geometry import Complexes, Floats

_REMEMBERED = 6  # messages of each neighbour
_AREA_WEIGHT = 2.0  # the area counts as much as so many messages


class StandIn:
    """Guesses a neighbour's leakage from its `areas`, by cell, and from what it has sent before.

    A message is forgotten after `max_age` epochs. An area is looked up when it is first needed,
    unless `look_up_areas` has done so before.
    """

    def __init__(self, leakage: MapLeakage, areas: dict[int, Floats], max_age: int) -> None:
        self._leakage, self._areas, self._max_age = leakage, areas, max_age
        self._means: dict[int, Complexes] = {}
        self._heard: defaultdict[int, deque[tuple[int, Floats]]] = defaultdict(
            lambda: deque(maxlen=_REMEMBERED)
        )

    def look_up_areas(self) -> None:
        """Look up every area now, so that an epoch in which messages are late need not."""
        for cell in self._areas:
            self._mean(cell)

    def remember(self, cell: int, epoch: int, places: Floats) -> None:
        """Keep the `places` of the users that `cell` served in `epoch`, unless those are known."""
        heard = self._heard[cell]
        if not heard or heard[-1][0] < epoch:
            heard.append((epoch, places))

    def leakage(self, cells: list[int], epoch: int, users: float) -> Complexes:
        """Return D for all `cells` in `epoch`, `[antennas, antennas]`, if each serves `users`."""
        D: Complexes | float = 0.0
        messages: list[Floats] = []
        weights: list[float] = []
        for cell in cells:
            recent = [places for at, places in self._heard[cell] if epoch - at <= self._max_age]
            weight = 1 / (len(recent) + _AREA_WEIGHT)
            D += _AREA_WEIGHT * weight * users * self._mean(cell)
            messages += recent
            weights += [weight] * len(recent)
        if messages:
            each = np.repeat(weights, list(map(len, messages)))
            D += self._leakage.leakage(np.concatenate(messages), each)[0]
        return np.asarray(D)

    def _mean(self, cell: int) -> Complexes:
        """Return the mean of E[h hᴴ] over the area of `cell`."""
        if cell not in self._means:
            area = self._areas.get(cell, np.empty((0, 2)))
            self._means[cell] = self._leakage.leakage(area)[0] / max(len(area), 1)
        return self._means[cell]
