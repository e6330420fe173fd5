"""Check the users and arrays that a plug-in gives us. Each check returns a copy, or raises ValueError."""

from typing import Any

import numpy as np

from sduscb.arrays import all_finite
from sduscb.geometry import Complexes, Indices
from sduscb.protocol.transmission import POWER_TOLERANCE


def checked_users(value: Any, count: int, most: int | None = None) -> Indices:
    """Distinct indices among `count` users, and at most `most` of them."""
    try:
        users = np.asarray(value)
    except ValueError:
        users = np.asarray(None)
    chosen = users.tolist()
    if (
        users.ndim != 1
        or (
            chosen
            and not (set(map(type, chosen)) == {int} and 0 <= min(chosen) <= max(chosen) < count)
        )
        or len(set(chosen)) < len(chosen)
    ):
        shown = chosen if users.ndim else value
        raise ValueError(
            f"the users must be distinct integers from 0 to {count - 1}, not {shown!r:.200}"
        )
    if most is not None and len(chosen) > most:
        raise ValueError(f"there are {len(chosen)} users, and scheduling.max_users is {most}")
    return users.astype(np.int64)


def checked_array(
    value: Any, name: str, dtype: type, shape: tuple[int | None, ...], axes: str = ""
) -> Any:
    """A finite array in C order. A None in `shape` is any length, and `axes` says the shape in words."""
    try:
        array = np.asarray(value)
        numeric = array.dtype.kind in ("biufc" if dtype is complex else "biuf")
    except (ValueError, TypeError):
        numeric = False
    if not numeric:
        kind = "numbers" if dtype is complex else "real numbers"
        raise ValueError(
            f"the {name} must be an array of {kind}, not {' '.join(repr(value).split()):.80}"
        )
    if array.shape != shape and (
        array.ndim != len(shape)
        or any(
            wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
        )
    ):
        wanted = str(shape).replace("None", "n")
        raise ValueError(
            f"the {name} must have the shape {wanted}{axes and f', {axes}'}, not {array.shape}"
        )
    if not all_finite(array):
        where = np.argwhere(~np.isfinite(array))
        what = "NaN" if np.isnan(array).any() else "infinity"
        raise ValueError(
            f"there is {what} in the {name}: {len(where)} values are not finite, the first at {where[0].tolist()}"
        )
    return np.array(array, dtype, order="C")


def checked_beams(value: Any, antennas: int, users: int) -> Complexes:
    """Finite beams, `[antennas, users]`, within the power budget."""
    beams: Complexes = checked_array(
        value, "beams", complex, (antennas, users), "antennas by users"
    )
    if not (power := np.vdot(beams, beams).real) <= 1 + POWER_TOLERANCE:
        raise ValueError(f"the beams use {power:.6g} times the power budget")
    return beams
