"""Ray-traced channels: a user has the paths of the nearest traced point."""

import hashlib
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from channel_server.layout import Reach, facing_cells, place_sites
from channel_server.links import mean_powers, rays_of
from channel_server.traced import coverage
from channel_server.traced.channel import TracedChannel
from channel_server.traced.folder import ARRIVAL_KEYS, Folder
from channel_server.traced.traces import Traces, read_traces
from channel_server.world import Box, World
from sduscb.errors import InputError
from sduscb.geometry import Floats, Indices
from sduscb.scenario import Scenario
from sduscb.scenario.world import MAX_RANGE_M


class TracedWorld(World):
    """A point belongs to the strongest site that sees it directly, within its sector's angle and ranges.

    With `users.blocked` it belongs to the cell from which it gets the most power, by any path.
    """

    def __init__(self, scenario: Scenario, path: Path) -> None:
        folder, layout = (
            Folder(path, scenario.deepmimo.receiver_sets, scenario.channel.phases == "motion"),
            scenario.layout,
        )
        transmitters = scenario.deepmimo.transmitters or list(range(scenario.sites))
        self._read_files = folder.files(transmitters)
        self._receiver_sets = folder.receiver_sets
        traces = read_traces(folder, transmitters)
        self._points = traces.points[:, :2]
        views = [
            coverage.View(
                trace.position[:2],
                self._points,
                trace.gains.sum(axis=1),
                trace.line_of_sight,
                layout,
            )
            for trace in traces.each
        ]
        boresights = layout.boresights_deg
        if not boresights and scenario.cells == 1:  # there is no cluster whose centre it could face
            boresights = [views[0].best_facing(views[0].in_reach)[0]]
        masts = np.array([trace.position for trace in traces.each])
        sites = place_sites(
            masts[:, :2], masts[:, 2] - np.median(traces.points[:, 2]), layout, boresights
        )
        self._tree = KDTree(self._points)
        blocked, far_m = (
            scenario.users.blocked,
            np.full(len(masts), layout.max_range_m or MAX_RANGE_M),
        )
        reach = Reach.of(sites, layout, 180 if blocked else layout.half_angle_deg, far_m)
        super().__init__(
            scenario, sites, TracedChannel(traces, self._tree), folder.carrier_ghz, reach
        )
        views = [views[site] for site in self.site_of]
        self.files = list(dict.fromkeys([*self._read_files, *folder.roster()]))

        self._owners = self._strongest_cells() if blocked else coverage.owners(sites, views)
        owned = np.bincount(self._owners + 1, minlength=len(sites) + 1)[1:]
        sector = [
            f", sector {cell % layout.sectors}," * (layout.sectors > 1)
            for cell in range(len(sites))
        ]
        names = [
            f"transmitter {transmitters[site]}{sector[cell]}"
            for cell, site in enumerate(self.site_of)
        ]
        self.cells_with_room = np.flatnonzero(owned).tolist()
        empty = [
            f"{name} covers nothing: {coverage.why_empty(site, view, layout, blocked)}"
            for name, site, view, count in zip(names, sites, views, owned, strict=True)
            if not count
        ]
        if empty and not (scenario.users.roam and self.cells_with_room):
            also = "".join(f"\nAlso, {cause}" for cause in empty[1:4]) + "\nSo do others." * (
                len(empty) > 4
            )
            raise InputError(f"{path}: " + empty[0] + also)

        spacings = _spacings(traces)
        self._reaches = (
            np.maximum(spacings, 0.01) * 0.71
        )  # half the diagonal: the squares of a grid leave no gaps
        self._longest_reach = float(self._reaches.max())

        apart = " and ".join(dict.fromkeys(f"{spacing:.3g}" for spacing in np.unique(spacings)))
        pathless = int((~np.any([view.gains for view in views], axis=0)).sum())
        self.notes = [
            f"{path.name}: {len(self._points)} points {apart} m apart at {folder.carrier_ghz:g} GHz. "
            f"{pathless} have no path from any chosen site, and no user goes there. "
            f"The cells cover {', '.join(map(str, owned))} points."
        ]
        if boresights != layout.boresights_deg:
            self.notes.append(
                f"The site faces {boresights[0]:g}°, towards its points. layout.boresights_deg turns it."
            )
        if unused := [set_id for set_id in folder.all_sets if set_id not in folder.receiver_sets]:
            self.notes.append(
                f"Receiver sets used: {folder.describe(folder.receiver_sets)}. Not used: {folder.describe(unused)}. "
                "deepmimo.receiver_sets chooses and joins them."
            )
        if folder.partly_traced:
            self.notes.append(
                f"{folder.partly_traced} transmitters are left out: they lack some of the chosen sets."
            )
        self.warnings = traces.warnings + [
            f"A cell starts with no users, as {each}" for each in empty
        ]
        self.warnings += (
            [] if blocked else coverage.doubts(names, sites, views, self._owners, layout)
        )
        heights = [
            np.median(traces.points[traces.sets == set_id, 2]) for set_id in np.unique(traces.sets)
        ]
        if np.ptp(heights) > 1:
            self.warnings.append(
                f"the joined receiver sets are {min(heights):.3g} to {max(heights):.3g} m high, but echoes and "
                "tracking take all users to be at their median height."
            )

    def owners(self, places: Floats) -> Indices:
        distances, nearest = self._tree.query(places, distance_upper_bound=self._longest_reach)
        near_enough = distances < self._reaches.take(nearest, mode="clip")
        return np.where(near_enough, self._owners.take(nearest, mode="clip"), -1)

    def bounds(self, cell: int) -> Box:
        owned = self._points[self._owners == cell]
        return owned.min(axis=0) - self._longest_reach, owned.max(axis=0) + self._longest_reach

    def identity(self) -> str:
        digests = []
        for file in (
            each for each in self._read_files if not each.name.startswith(ARRIVAL_KEYS)
        ):  # no map holds those
            with file.open("rb") as stream:
                digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
        layout = self.scenario.layout.model_dump_json(exclude_defaults=True)
        blocked = " blocked" * self.scenario.users.blocked
        return (
            f"{self.scenario.channel.site_seed} {layout} {self._receiver_sets} {digests}{blocked}"
        )

    def _strongest_cells(self) -> Indices:
        """For each point, the cell with the greatest mean power among those in range; −1 with none."""
        owners = []
        for points in np.array_split(self._points, 1 + len(self._points) // 20_000):
            cells = facing_cells(self.reach, points)
            powers = mean_powers(
                rays_of(self.channel(self.some_sites(), points)), self.arrays, cells
            )
            owners.append(
                np.where(
                    powers.any(axis=0), cells[powers.argmax(axis=0), np.arange(len(points))], -1
                )
            )
        return np.concatenate(owners)


def _spacings(traces: Traces) -> Floats:
    """For each point, the usual distance between neighbours in its receiver set, `[points]`, `[m]`."""
    spacings = np.zeros(len(traces.points))
    for set_id in np.unique(traces.sets):
        points = traces.points[traces.sets == set_id, :2]
        among = points if len(points) > 1 else traces.points[:, :2]
        distances = KDTree(among).query(points[:: 1 + len(points) // 5000], k=2)[0][:, 1]
        spacings[traces.sets == set_id] = np.median(distances)
    return spacings
