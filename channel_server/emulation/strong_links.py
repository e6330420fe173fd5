"""Which of a user's links are worked out path by path, and what is kept of the others.

A user's *exact* links are from its own site and the strongest others, `channel.exact_sites` in all.
Of each other link, which is *weak*, only the gain is kept.

If the channel can tell a link's mean gain without its paths, then most weak links' paths are never
drawn. The choice goes by that gain, and a handset adds its mean over all directions to it.
"""

import numpy as np

from channel_server.channels import Paths
from channel_server.channels.sparse import SparseChannel
from channel_server.handsets import handset_gains
from channel_server.links import Rays
from channel_server.world import Located, World
from sduscb.arrays import IndexMatrix, IndexVector, Matrix
from sduscb.compiled import compiled
from sduscb.geometry import Floats, Indices
from sduscb.scenario import Scenario

_FEWEST_DRAWN = 9  # sites for each user, so that a handover has a choice however few are exact


def drawn_sites(scenario: Scenario) -> int:
    """Return from how many sites the paths to each user are drawn.

    It is all of them unless the world's channel is a `SparseChannel`.
    """
    papers = scenario.has_papers_channel and not scenario.layout.wrap_around
    if papers or scenario.has_standard_channel:
        return min(max(scenario.channel.exact_sites, _FEWEST_DRAWN), scenario.sites)
    return scenario.sites


class StrongLinks:
    """Draws the paths of the strongest links of each user in `world`.

    Attributes:
        in_phase: None if no link is weak. Otherwise ρ Σ √(α_p α_q) / Σ α_q, as a mean over the weak
            links. The first sum is over the pairs of different paths, and ρ is the world's
            coherence. It says how much more than their powers the paths can give.
    """

    def __init__(self, world: World) -> None:
        self._world, self._all = world, world.channel_sites()
        sites, users = len(self._all.numbers), world.scenario.users
        self._exact, self._drawn = (
            min(world.scenario.channel.exact_sites, sites),
            drawn_sites(world.scenario),
        )
        self._every: Indices = np.empty((sites, 0), np.int64)
        self._handset, self.in_phase = 1.0, None
        if self._exact < sites:
            around = (
                handset_gains(np.arange(36_000, dtype=float) / 100, users)
                if users.handset
                else np.ones(1)
            )
            self._handset = float(around.mean())
            through_handset = np.sqrt(around).mean() ** 2 / self._handset
            self.in_phase = float(world.coherence * world.path_pairs * through_handset)

    def draw(
        self, places: Floats, cells: Indices, located: Located | None
    ) -> tuple[Paths, Indices, Floats | None]:
        """Draw the paths to the users at `places`, `[users, 2]`, whom `cells` serve.

        Any gains with which they were `located` are used up, where they are of the same places.

        Returns:
            The paths, `[links, users, paths]`, and the site of each of those links,
            `[links, users]`. Unless those are all the sites in their order, also every link's mean
            gain through the handset, `[sites, users]`.
        """
        channel, everywhere = self._world.channel, self._all.numbers
        if self._drawn == len(everywhere) or not len(places):
            if self._every.shape[1] != len(places):
                self._every = everywhere[:, None].repeat(len(places), axis=1)
            return self._world.paths_to(places), self._every, None
        assert isinstance(channel, SparseChannel)
        if located is None or located.gains is None:
            gains = channel.mean_gains(self._all, places)
        else:
            gains, elsewhere = located.gains, (located.places != places).any(axis=1)
            gains[:, elsewhere] = channel.mean_gains(self._all, places[elsewhere])
        sites = strongest(gains, self._world.site_of[cells], self._drawn)
        gains *= self._handset
        return channel.paths_from(self._all, sites, places), sites, gains

    def keep_exact(
        self, rays: Rays, sites: Indices, gains: Floats | None, own_rows: Indices
    ) -> tuple[Rays, Indices, Floats]:
        """Return the `rays`, `sites` and `weak_gains` of a snapshot, from what `draw` gave.

        `own_rows`, `[users]`, is the row of `rays` that has each user's own site.
        """
        if self.in_phase is None:
            return rays, sites, np.empty((0, len(own_rows)))
        users = np.arange(len(own_rows))
        gains = np.empty((len(self._all.numbers), len(users))) if gains is None else gains
        if len(sites) > self._exact:
            gains[sites, users] = drawn = rays.gains.sum(axis=2)
            rows = strongest(drawn, own_rows, self._exact)
            rays, sites = Rays(*(each[rows, users] for each in rays)), sites[rows, users]
        gains[sites, users] = 0
        return rays, sites, gains


@compiled
def strongest(gains: Matrix, own: IndexVector, count: int) -> IndexMatrix:
    """Return `count` rows of `gains` for each user: its `own`, and then the greatest others.

    `gains` is `[rows, users]`, and the result `[count, users]`. Of equal gains the first wins.

    Example:
        >>> strongest(np.array([[1.0], [5.0], [2.0], [9.0]]), np.array([2]), 3).ravel().tolist()
        [2, 3, 1]
    """
    chosen, best = np.empty((count, len(own)), np.int64), np.empty(count)
    for user in range(len(own)):
        for at in range(count):
            chosen[at, user], best[at] = own[user], -1.0 if at else np.inf
        for row in range(len(gains)):
            gain, at = gains[row, user], count - 1
            if gain > best[at] and row != own[user]:
                while gain > best[at - 1]:
                    chosen[at, user], best[at], at = chosen[at - 1, user], best[at - 1], at - 1
                chosen[at, user], best[at] = row, gain
    return chosen


@compiled
def rows_of_sites(sites: IndexMatrix, wanted: IndexVector, users: IndexVector) -> IndexVector:
    """Return the row in which `sites[:, users[i]]` has the site `wanted[i]`, or −1, `[links]`."""
    rows = np.full(len(users), -1)
    for link in range(len(users)):
        for row in range(len(sites)):
            if sites[row, users[link]] == wanted[link]:
                rows[link] = row
    return rows
