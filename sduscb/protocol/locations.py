"""Users' locations as they travel between nodes: four bytes a user."""

from typing import Any

import numpy as np

from sduscb.geometry import Floats, Site
from sduscb.protocol.codec import DroppedError

STEP_M = 0.05


def pack_places(places: Floats, site: Site) -> bytes:
    """Pairs of little-endian int16, in steps of 5 cm from the sender's `site`: 1638 m each way."""
    steps = np.rint((places - site.position) / STEP_M)
    return bytes(np.minimum(np.maximum(steps, -32767), 32767).astype("<i2"))


def unpack_places(packed: Any, site: Site) -> Floats:
    """`[num_users, 2]`, `[m]`. Raises DroppedError."""
    if not isinstance(packed, bytes) or len(packed) % 4:
        raise DroppedError("malformed", "the places are not pairs of int16")
    places: Floats = np.frombuffer(packed, "<i2").reshape(-1, 2) * STEP_M + site.position
    return places
