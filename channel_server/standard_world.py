"""The world whose sites the scenario lays out, in a channel of TR 38.901."""

import threading

import numpy as np

from channel_server.channels import Channel
from channel_server.channels.standard.channel import StandardChannel
from channel_server.channels.standard.environments import ENVIRONMENTS, USER_HEIGHT_M
from channel_server.layout import Reach, nearest_facing_cells, strongest_cells
from channel_server.planned_world import PlannedWorld
from channel_server.world import AREA_PLACES, Box, Located, grid_in
from sduscb.geometry import Flags, Floats, Indices, Site
from sduscb.plug_ins.loader import Loader
from sduscb.scenario import Scenario
from sduscb.scenario.world import MAX_RANGE_M
from sduscb.torus import Torus

_LINKS_AT_ONCE = 100_000
_AREA_ROUNDS = 200  # after which a cell that is too small to sample keeps the places that it has
_OXYGEN_GHZ = 53, 67  # where Table 7.6.1-1 gives the air a loss of 1 to 15 dB/km


class StandardWorld(PlannedWorld):
    """A `PlannedWorld` in UMi or UMa, where a place belongs to the cell that is strongest there.

    The layout's cells only say which ground is covered. Each place on it goes to the cell in range,
    in sight or not, with the most gain by path loss, walls, shadowing and its element's pattern
    along the straight line. That is how 3GPP attaches users in section 7.8.1. So a cell's area is
    ragged, and has islands.
    """

    channel: StandardChannel

    def __init__(self, scenario: Scenario, loader: Loader) -> None:
        self._environment = ENVIRONMENTS[str(scenario.channel.model)]
        super().__init__(scenario, loader)
        layout, corners = scenario.layout, np.concatenate(self._bounds)
        self._ground, self._box = self.reach, (corners.min(axis=0), corners.max(axis=0))
        far_m = np.full(scenario.sites, layout.max_range_m or MAX_RANGE_M)
        self.reach = Reach.of(self.sites, layout, 180, far_m, self.torus)
        self._grids: dict[float, tuple[Floats, Indices]] = {}
        self._gridding = threading.Lock()  # maps are built side by side, and share the grid
        self.notes = self._notes()

    def _height_m(self, scenario: Scenario) -> float:
        return scenario.layout.site_height_m or self._environment.site_m - USER_HEIGHT_M

    def _make_channel(
        self, scenario: Scenario, loader: Loader, sites: list[Site], torus: Torus | None
    ) -> Channel:
        share, rays = scenario.users.indoor_share, scenario.channel.rays_per_cluster
        return StandardChannel(self._environment, share, rays, bool(scenario.needs_arrivals), torus)

    def owners(self, places: Floats) -> Indices:
        """Return the strongest cell at each place, `[places]`; −1 outside the covered ground."""
        step = 1 + _LINKS_AT_ONCE // self.scenario.sites
        firsts = range(0, max(len(places), 1), step)
        return np.concatenate([self.locate(places[at : at + step]).owners for at in firsts])

    def locate(self, places: Floats) -> Located:
        """Return the `owners` of `places`, with the gains from which they follow.

        Those are 0 outside the covered ground.
        """
        sites, owners = self.channel_sites(), nearest_facing_cells(self._ground, places, -1)
        covered, gains = owners >= 0, np.zeros((len(sites.numbers), len(places)))
        gains[:, covered] = self.channel.mean_gains(sites, places[covered])
        return Located(places, self._strongest(places, gains), gains)

    def contains(self, cell: int, places: Floats) -> Flags:
        """Return whether `cell` is the strongest at each place, `[places]`.

        Most places are ruled out by their nearest site alone, which is far quicker than by all.
        """
        nearest = nearest_facing_cells(self._ground, places, -1)
        (rows,) = (nearest >= 0).nonzero()
        rivals = self.site_of[np.stack([nearest[rows], np.full(len(rows), cell)])]
        gains = np.zeros((self.scenario.sites, len(rows)))
        large = self.channel.large_scale(self.channel_sites(), places[rows], rivals)
        np.put_along_axis(gains, rivals, large.gains, axis=0)
        rows = rows[self._strongest(places[rows], gains) == cell]
        inside = np.zeros(len(places), bool)
        inside[rows] = self.owners(places[rows]) == cell
        return inside

    def _strongest(self, places: Floats, gains: Floats) -> Indices:
        """Return the strongest cell in range of each place, given the sites' `gains` to them."""
        above_m = self.channel.rooms(self.channel_sites(), places).height_m - USER_HEIGHT_M
        above_m -= self.sites[0].height_m
        return strongest_cells(self.reach, self.arrays, gains, places, above_m)

    def bounds(self, cell: int) -> Box:
        """Return the corners of a box around the covered ground that is in range of `cell`."""
        if self.torus is not None:
            return self._box
        position, far_m = self.positions[cell], self.reach.far_m[self.site_of[cell]]
        return np.clip(position - far_m, *self._box), np.clip(position + far_m, *self._box)

    def grid_places(self, cell: int, grid_m: float) -> Floats:
        """Return the centres of a grid's squares where `cell` is the strongest, `[places, 2]`."""
        with self._gridding:
            if grid_m not in self._grids:
                places = np.concatenate(list(grid_in(self._box, grid_m)))
                self._grids[grid_m] = places, self.owners(places)
        places, owners = self._grids[grid_m]
        own: Floats = places[owners == cell]
        return own

    def draw_ground(self, rng: np.random.Generator, count: int, cell: int | None = None) -> Floats:
        """Draw places uniformly from the covered ground, `[count, 2]`, whoever is strongest there.

        With `cell`, they are from the part that the layout alone would give that cell.
        """
        low, high = self._box if cell is None else self._bounds[cell]
        found: Floats = np.empty((0, 2))
        while len(found) < count:  # every cell has some ground, or the layout is refused
            places = rng.uniform(low, high, size=(2 * count + 100, 2))
            cells = nearest_facing_cells(self._ground, places, -1)
            found = np.concatenate([found, places[cells >= 0 if cell is None else cells == cell]])
        return found[:count]

    def area(self, cell: int) -> Floats:
        """Return a fixed sample of the area of `cell`. All cells' are drawn at once."""
        if not self._areas:
            rng, cells = (
                np.random.default_rng([self.scenario.channel.site_seed, 2]),
                len(self.sites),
            )
            areas = [np.empty((0, 2))] * cells
            for _ in range(_AREA_ROUNDS):
                places = rng.uniform(*self._box, size=(AREA_PLACES * cells // 2, 2))
                owners = self.owners(places)
                areas = [
                    np.concatenate([area, places[owners == other]])[:AREA_PLACES]
                    for other, area in enumerate(areas)
                ]
                if min(map(len, areas)) == AREA_PLACES:
                    break
            self._areas.update(enumerate(areas))
        return self._areas[cell]

    def _noise_places(self, cell: int) -> Floats:
        return self.area(cell)

    def identity(self) -> str:
        """Return the settings that shape the cells and paths.

        The element is among them, since it decides which cell is the strongest.
        """
        scenario, radio = self.scenario, self.scenario.radio
        facts = (
            scenario.channel.model,
            radio.carrier_ghz,
            radio.element,
            scenario.users.indoor_share,
        )
        return f"{super().identity()} {facts}"

    def _notes(self) -> list[str]:
        """Return what was assumed, and what a user of this channel may not expect."""
        scenario, height_m = self.scenario, self.sites[0].height_m + USER_HEIGHT_M
        note = (
            f"The channel is {self._environment.title} of 3GPP TR 38.901, with sites "
            f"{height_m:g} m above the ground."
        )
        if scenario.users.indoor_share:
            rng, cells = np.random.default_rng(0), range(scenario.cells)
            places = [self.draw_ground(rng, 10_000 // len(cells), cell) for cell in cells]
            share = self.channel.rooms(self.channel_sites(), np.concatenate(places)).indoors.mean()
            note += f" With this channel.site_seed, {share:.0%} of a cell's ground is indoors."
        notes = [note]
        if scenario.radio.absolute_noise_dbm is None:
            notes.append(
                "radio.mean_snr_db sets the noise by a mean that a few places in sight dominate, "
                "so most users have far less. Set radio.bandwidth_mhz for a true link budget."
            )
        if _OXYGEN_GHZ[0] <= self.carrier_ghz <= _OXYGEN_GHZ[1]:
            notes.append("Oxygen's absorption, of up to 15 dB/km near 60 GHz, is left out.")
        return notes
