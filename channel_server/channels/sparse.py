"""What a built-in channel can do beyond the interface, so that a large network stays quick."""

from abc import ABC, abstractmethod

import numpy as np

from channel_server.channels.interface import Paths, Sites
from sduscb.geometry import Floats, Indices


class SparseChannel(ABC):
    """A `Channel` that can draw only some links, and can tell which are worth it."""

    def __call__(self, sites: Sites, places: Floats) -> Paths:
        """Return the paths from all `sites` to `places`, which is `[places, 2]` in metres."""
        return self.paths_from(sites, every_link(sites, places), places)

    @abstractmethod
    def paths_from(self, sites: Sites, rows: Indices, places: Floats) -> Paths:
        """Return the paths to each of `places` from its own choice of `sites`.

        `rows`, `[links, places]`, are indices into `sites`, and the paths' arrays are
        `[links, places, paths]`. A link has the same paths whatever else is chosen.
        """

    @abstractmethod
    def mean_gains(self, sites: Sites, places: Floats) -> Floats:
        """Return the sum of gains that each link's paths have on average, `[sites, places]`."""


def every_link(sites: Sites, places: Floats) -> Indices:
    """Return the `rows` that choose all the `sites` for each of `places`, `[sites, places]`."""
    return np.arange(len(sites.numbers))[:, None].repeat(len(places), axis=1)
