"""The world whose cells the scenario lays out, in the paper's channel or in a user's own."""

import numpy as np

from channel_server.channels import Channel
from channel_server.channels.paper import PaperChannel
from channel_server.channels.plug_in import PlugInChannel
from channel_server.channels.wrapped import WrappedChannel
from channel_server.layout import Reach, lattice, nearest_facing_cells, place_sites, sector_extent
from channel_server.world import Box, World
from sduscb.geometry import Flags, Floats, Indices, Site
from sduscb.plug_ins.loader import Loader
from sduscb.scenario import Scenario
from sduscb.torus import Torus

_SAMPLED_LINKS = 100_000  # whose paths tell one plug-in channel from another
_CHECKED_LINKS = 2000  # on which the angles of a plug-in channel are checked


class PlannedWorld(World):
    """A `World` whose sites stand on a lattice, or where `layout.sites_m` puts them.

    A cell's area is geometric: the places of its sector that are nearer to its site than to any
    other. `loader` loads the channel that `channel.model` names, if it names one.
    """

    def __init__(self, scenario: Scenario, loader: Loader) -> None:
        layout, settings = scenario.layout, scenario.channel
        positions = (
            np.array(layout.sites_m)
            if layout.sites_m
            else lattice(scenario.sites, layout.site_spacing_m, layout.lattice_turn_deg)
        )
        heights_m = np.full(len(positions), self._height_m(scenario))
        sites = place_sites(positions, heights_m, layout, layout.boresights_deg)
        torus = Torus(positions) if layout.wrap_around else None
        self._plug_in: PlugInChannel | None = None
        channel = self._make_channel(scenario, loader, sites, torus)
        around = positions if torus is None else torus.images
        extents = [sector_extent(cell, site, around, layout) for cell, site in enumerate(sites)]
        far_m = np.array([far for far, _ in extents[:: layout.sectors]], float)
        reach = Reach.of(sites, layout, layout.half_angle_deg, far_m, torus)
        super().__init__(scenario, sites, channel, scenario.radio.carrier_ghz, reach, torus)
        self._bounds = [box for _, box in extents]
        if self._plug_in is not None:
            rng = np.random.default_rng([settings.site_seed, 3])
            each = min(max(_CHECKED_LINKS // len(sites) // len(positions), 1), 100)
            places = [self.draw_places(cell, rng, each) for cell in range(len(sites))]
            self.warnings = self._plug_in.warnings(self.channel_sites(), np.concatenate(places))

    def _height_m(self, scenario: Scenario) -> float:
        """Return the sites' height above the users' antennas."""
        return scenario.layout.site_height_m

    def _make_channel(
        self, scenario: Scenario, loader: Loader, sites: list[Site], torus: Torus | None
    ) -> Channel:
        """Return the channel that the scenario asks for. `sites` has an entry a cell."""
        settings, masts = scenario.channel, sites[:: scenario.layout.sectors]
        channel: Channel
        if settings.model is None:
            around = np.array([mast.position for mast in masts]) if torus is None else torus.images
            facing_deg = np.array([mast.boresight_deg for mast in masts])
            needs = bool(scenario.needs_arrivals), bool(scenario.needs_delays)
            channel = PaperChannel(settings, around, facing_deg, *needs)
        else:
            function = loader.function(settings.model)
            channel = self._plug_in = PlugInChannel(
                settings.model,
                function,
                scenario.needs_arrivals,
                scenario.needs_delays,
                dict(scenario.parameters),
            )
        return channel if torus is None else WrappedChannel(channel, torus)

    def owners(self, places: Floats) -> Indices:
        """Return the sector of its nearest site that holds each place, `[places]`, or −1."""
        return nearest_facing_cells(self.reach, places, -1)

    def contains(self, cell: int, places: Floats) -> Flags:
        """Return whether each place is in the area of `cell`, `[places]`.

        A border between two sites belongs to the areas on both sides.
        """
        inside: Flags = nearest_facing_cells(self.reach, places, int(self.site_of[cell])) == cell
        return inside

    def bounds(self, cell: int) -> Box:
        """Return the lower and the upper corner of a box around the area of `cell`, in metres."""
        return self._bounds[cell]

    def identity(self) -> str:
        """Return the settings that shape the cells and paths, and any plug-in's fingerprint."""
        scenario = self.scenario
        channel = self._shaping("channel")
        if self._plug_in is not None:
            each = max(_SAMPLED_LINKS // scenario.cells // scenario.sites, 1)
            places = np.concatenate([self.area(cell)[:each] for cell in range(scenario.cells)])
            channel += self._plug_in.fingerprint(
                self.channel_sites(), places, bool(scenario.users.handset)
            )
        return f"{scenario.cells} {self._shaping('layout')} {channel}"
