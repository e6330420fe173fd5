"""Path phases that follow the users' motion."""

import numpy as np

from channel_server.channels import Paths
from sduscb.geometry import LIGHT_SPEED_MPS, Complexes, Floats, unit_vectors


class DopplerPhases:
    """A path starts at a uniform phase, and turns by 2π for each wavelength that its user moves towards its source."""

    def __init__(self, carrier_ghz: float, rng: np.random.Generator) -> None:
        self._wavenumber, self._rng = 2 * np.pi * carrier_ghz * 1e9 / LIGHT_SPEED_MPS, rng
        self._phases: Floats | None = None
        self._places: Floats | None = None

    def advance(self, paths: Paths, places: Floats) -> Complexes:
        """exp(j · phase) of each of `paths`, now that the users have gone on to `places`, `[num_users, 2]`."""
        assert paths.arrival_azimuth_deg is not None and paths.arrival_zenith_deg is not None
        *links, count = paths.gains.shape
        phases = np.empty((*links, 0)) if self._phases is None else self._phases
        if phases.shape[-1] < count:  # a channel may give more paths in one epoch than in another
            phases = np.concatenate(
                [phases, self._rng.uniform(0, 2 * np.pi, (*links, count - phases.shape[-1]))], axis=-1
            )
        if self._places is not None:
            sources = unit_vectors(paths.arrival_azimuth_deg, paths.arrival_zenith_deg)[..., :2]
            phases[..., :count] += self._wavenumber * np.vecdot(sources, (places - self._places)[:, None])
        self._phases, self._places = phases % (2 * np.pi), places
        phasors: Complexes = np.exp(1j * self._phases[..., :count])
        return phasors
