"""Echo measurements, whose errors follow from the beams really sent."""

import numpy as np

from sduscb.echo import echo_model
from sduscb.geometry import Complexes, Floats, Site, beam_sinr
from sduscb.scenario.node import Sensing
from sduscb.scenario.world import Radio

_LEAST_SINR = 1e-12  # keeps the error of a user with no beam finite


def measure_echoes(
    site: Site,
    radio: Radio,
    sensing: Sensing,
    places: Floats,
    velocities: Floats,
    beams: Complexes,
    draws: Floats,
) -> Floats:
    """Rows of slant range `[m]`, cone angle `[rad]`, range rate `[m/s]` and the echo's SINR, `[num_users, 4]`.

    Each error is a standard normal of `draws`, `[num_users, 3]`, times its constant over √SINR, where
    SINR_k = |a_kᴴv_k|² / (Σ_{j≠k} |a_kᴴv_j|² + echo noise at the user's range).
    """
    slant, sines = site.range_and_sine(places)
    directions, noise = echo_model(site, radio, sensing, places)
    sinr = np.maximum(beam_sinr(directions, beams, noise), _LEAST_SINR)
    echoes = np.stack([slant, np.arcsin(sines), np.vecdot(places - site.position, velocities) / slant, sinr], axis=1)
    echoes[:, :3] += draws * sensing.error_constants / np.sqrt(sinr)[:, None]
    return echoes
