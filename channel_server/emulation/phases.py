"""Doppler shifts, and the phases that follow them for `channel.phases = "motion"`."""

import numpy as np

from channel_server.channels import Paths
from channel_server.emulation.strong_links import rows_of_sites
from channel_server.links import unit_vectors
from channel_server.movement.trace import Present
from sduscb.arrays import Cube, Matrix
from sduscb.compiled import compiled
from sduscb.geometry import LIGHT_SPEED_MPS, Floats, Indices
from sduscb.roster import carry_over, rows_in
from sduscb.torus import Torus


def doppler_shifts(paths: Paths, velocities: Floats, carrier_ghz: float) -> Floats:
    """Return each path's Doppler shift in Hz, `[sites, users, paths]`.

    It is the speed at which the user moves towards the path's arrival, in wavelengths a second.
    `velocities` is `[users, 2]`, in m/s.
    """
    assert paths.arrival_azimuth_deg is not None and paths.arrival_zenith_deg is not None
    wavelengths = velocities * (carrier_ghz * 1e9 / LIGHT_SPEED_MPS)
    return _along(paths.arrival_azimuth_deg, paths.arrival_zenith_deg, wavelengths)


class DopplerPhases:
    """The phases of all users' paths, carried from one epoch to the next.

    A path starts at a uniform phase. It turns by 2π for each wavelength that its user moves towards
    the direction from which it arrives, which is the Doppler shift. Crossing the seam of a `torus`
    is a step like any other.
    """

    def __init__(
        self, carrier_ghz: float, rng: np.random.Generator, torus: Torus | None = None
    ) -> None:
        self._carrier_ghz, self._rng, self._torus = carrier_ghz, rng, torus
        self._before = Present(np.empty(0, np.int64), np.empty((0, 2)), np.empty((0, 2)))
        self._phases: Floats = np.empty((0, 0, 0))
        self._sites: Indices = np.empty((0, 0), np.int64)

    def advance(self, paths: Paths, present: Present, sites: Indices) -> Floats:
        """Move on an epoch, and return the phases of `paths`, `[links, users, paths]`, in radians.

        Args:
            paths: To the present users, with angles of arrival.
            present: Those users at their new places.
            sites: `[links, users]`. Each link's site. One that is new to a user gets fresh phases.
        """
        (links, users, count), known = paths.gains.shape, self._phases.shape[2]
        rows = rows_in(self._before.users, present.users)
        old = rows >= 0
        phases = np.empty((links, users, max(count, known)))  # a channel's count of paths may vary
        if old.any():
            each = np.tile(rows[old], (links, 1))
            before = rows_of_sites(self._sites, sites[:, old].ravel(), each.ravel())
            carried = self._phases[before, each.ravel()]
            carried[before < 0] = self._uniform(carried[before < 0].shape)
            phases[:, old, :known] = carried.reshape(*each.shape, known)
            phases[:, old, known:] = self._uniform(phases[:, old, known:].shape)
        phases[:, ~old] = self._uniform(phases[:, ~old].shape)
        steps = (present.places - carry_over(self._before.places, rows)) * old[:, None]
        steps = steps if self._torus is None else self._torus.shortest(steps)
        turns = doppler_shifts(paths, steps, self._carrier_ghz)  # of a step, and not of a second
        phases[..., :count] = (phases[..., :count] + 2 * np.pi * turns) % (2 * np.pi)
        self._phases, self._before, self._sites = phases, present, sites
        return np.ascontiguousarray(phases[..., :count])

    def _uniform(self, shape: tuple[int, ...]) -> Floats:
        return self._rng.uniform(0, 2 * np.pi, shape)


@compiled
def _along(azimuth_deg: Cube, zenith_deg: Cube, vectors: Matrix) -> Cube:
    """Return the part of each user's vector, `[users, 2]`, along each of its paths' arrivals.

    The angles of arrival and the result are `[sites, users, paths]`.
    """
    parts, paths = np.empty(azimuth_deg.shape), azimuth_deg.shape[2]
    arrivals = np.empty((3, paths))
    for site in range(parts.shape[0]):
        for user in range(parts.shape[1]):
            unit_vectors(azimuth_deg[site, user], zenith_deg[site, user], paths, arrivals)
            east, north = vectors[user, 0], vectors[user, 1]
            for path in range(paths):
                parts[site, user, path] = arrivals[0, path] * east + arrivals[1, path] * north
    return parts
