"""Ray-traced channels: a user has the paths of the nearest traced point."""

import hashlib
import math
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from channel_server.deepmimo_folder import Folder, Trace
from channel_server.layout import place_sites
from channel_server.world import Box, World
from sduscb.errors import InputError
from sduscb.geometry import Flags, Floats, Site
from sduscb.scenario import Scenario
from sduscb.scenario.world import MAX_RANGE_M


class TracedWorld(World):
    """A point belongs to the strongest site that sees it directly, within its sector's angle and ranges."""

    def __init__(self, scenario: Scenario, path: Path) -> None:
        folder = Folder(path)
        transmitters = scenario.deepmimo.transmitters or list(range(scenario.cells))
        files = folder.files(transmitters)
        traces = [folder.trace(index) for index in transmitters]
        points = traces[0].points
        if len(points) < 2 or any(not np.array_equal(trace.points, points) for trace in traces):
            raise InputError(f"{path}: the transmitters must be traced to the same points, and to at least two")
        masts = np.array([trace.position for trace in traces])
        sites = place_sites(masts[:, :2], masts[:, 2] - np.median(points[:, 2]), scenario.layout.boresights_deg)
        super().__init__(scenario, sites, folder.carrier_ghz, None)
        self.files = files

        self._points = points[:, :2]
        self._tree = KDTree(self._points)
        spacing = float(np.median(self._tree.query(self._points[:: 1 + len(points) // 5000], k=2)[0][:, 1]))
        self._reach = max(spacing, 0.01) * 0.71  # half the diagonal: the squares of a grid leave no gaps
        self._sines = np.zeros((len(sites), len(points), max(trace.gains.shape[1] for trace in traces)))
        self._gains = np.zeros_like(self._sines)
        for cell, (site, trace) in enumerate(zip(sites, traces, strict=True)):
            count = trace.gains.shape[1]
            self._sines[cell, :, :count] = np.sin(trace.zeniths) * np.sin(
                trace.azimuths - math.radians(site.boresight_deg)
            )
            self._gains[cell, :, :count] = trace.gains * scenario.radio.tx_antennas  # steering has unit norm

        strengths = self._gains.sum(axis=2)
        offers = strengths * [self._servable(site, trace) for site, trace in zip(sites, traces, strict=True)]
        self._owners = np.where(offers.any(axis=0), offers.argmax(axis=0), -1)
        owned = [int((self._owners == cell).sum()) for cell in range(len(sites))]
        for cell, index in enumerate(transmitters):
            if not owned[cell]:
                cause = (
                    f"facing {sites[cell].boresight_deg:.0f}°, it is the strongest line "
                    f"of sight at no point of its sector"
                    if strengths[cell].any()
                    else "it has no path to any point"
                )
                raise InputError(
                    f"{path}: transmitter {index} covers nothing: {cause}. "
                    "Choose others with deepmimo.transmitters, or turn it with layout.boresights_deg."
                )
        self.notes = [
            f"{path.name}: {len(points)} points {spacing:.3g} m apart at {folder.carrier_ghz:g} GHz. "
            f"{int((~strengths.any(axis=0)).sum())} have no path from any chosen site, and no user goes there. "
            f"The cells cover {', '.join(map(str, owned))} points."
        ]

    def _servable(self, site: Site, trace: Trace) -> Flags:
        layout = self.scenario.layout
        ahead, aside = site.axes @ (self._points - site.position).T
        ranges = np.hypot(ahead, aside)
        within: Flags = np.abs(np.degrees(np.arctan2(aside, ahead))) <= layout.sector_half_angle_deg
        within &= (ranges >= layout.min_range_m) & (ranges <= (layout.max_range_m or MAX_RANGE_M))
        return trace.line_of_sight & within

    def paths(self, places: Floats, sites: slice, serving: Flags) -> tuple[Floats, Floats]:
        nearest = self._tree.query(places)[1]
        return self._sines[sites, nearest], self._gains[sites, nearest]

    def contains(self, cell: int, places: Floats) -> Flags:
        distances, nearest = self._tree.query(places, distance_upper_bound=self._reach)
        inside: Flags = np.isfinite(distances) & (self._owners.take(nearest, mode="clip") == cell)
        return inside

    def bounds(self, cell: int) -> Box:
        owned = self._points[self._owners == cell]
        return owned.min(axis=0) - self._reach, owned.max(axis=0) + self._reach

    def identity(self) -> str:
        digests = [hashlib.sha256(file.read_bytes()).hexdigest() for file in self.files]
        return f"{self.scenario.channel.site_seed} {self.scenario.layout.model_dump_json()} {digests}"
