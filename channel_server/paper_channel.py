"""The paper's channel, with its scattered paths tied to places."""

import math

import numpy as np
from numpy.typing import NDArray

from channel_server.layout import Sector, lattice, place_sites
from channel_server.world import Box, World
from sduscb.geometry import Flags, Floats
from sduscb.scenario import Scenario

_Words = NDArray[np.uint64]


class PaperWorld(World):
    """Each (site, patch) has its own departure angles U(−π, π) and power ratios, hashed from the site seed.

    A user's own link has the line of sight in place of its first scattered path.
    """

    def __init__(self, scenario: Scenario) -> None:
        layout, channel = scenario.layout, scenario.channel
        positions = np.array(layout.sites_m) if layout.sites_m else lattice(scenario.cells, layout.site_spacing_m)
        sites = place_sites(positions, np.full(len(positions), layout.site_height_m), layout.boresights_deg)
        phase_std = math.radians(channel.phase_std_deg) if channel.phases == "normal" else None
        super().__init__(scenario, sites, scenario.radio.carrier_ghz, phase_std)
        self._sectors = [Sector(cell, sites, positions, layout) for cell in range(len(sites))]
        self._axes = np.array([site.axes[1] for site in sites])
        self._seeds = _mix(_mix(np.array([channel.site_seed], np.uint64)) + np.arange(len(sites), dtype=np.uint64))

    def paths(self, places: Floats, sites: slice, serving: Flags) -> tuple[Floats, Floats]:
        channel = self.scenario.channel
        patches = np.floor(places / channel.patch_m).astype(np.int64).view(np.uint64)
        seeds = _mix(self._seeds[sites, None] + _mix(_mix(patches[:, 0]) + patches[:, 1]))
        draws = (_mix(seeds[..., None] + np.arange(2 * channel.paths, dtype=np.uint64)) >> np.uint64(11)) * 2.0**-53
        sines = np.sin(math.tau * draws[..., 0::2])
        ratios = channel.los_ratio_min + (channel.los_ratio_max - channel.los_ratio_min) * draws[..., 1::2]

        offsets = places - self.positions[sites, None]
        slant = np.maximum(np.sqrt(np.vecdot(offsets, offsets) + self.scenario.layout.site_height_m**2), 1.0)
        np.copyto(sines[..., 0], np.vecdot(offsets, self._axes[sites, None]) / slant, where=serving)
        np.copyto(ratios[..., 0], 1.0, where=serving)
        direct = 10 ** (channel.reference_gain_db / 10) * slant**-channel.path_loss_exponent
        return sines, direct[..., None] / ratios

    def contains(self, cell: int, places: Floats) -> Flags:
        return self._sectors[cell].contains(places)

    def bounds(self, cell: int) -> Box:
        return self._sectors[cell].bounds

    def identity(self) -> str:
        channel = self.scenario.channel.model_dump_json(
            exclude={"csi_error_db", "csi_age_epochs"}, exclude_defaults=True
        )
        return f"{self.scenario.cells} {self.scenario.layout.model_dump_json(exclude_defaults=True)} {channel}"


def _mix(words: _Words) -> _Words:
    """The SplitMix64 hash."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
