"""Checks on the users and arrays that a plug-in hands to the node.

Each check returns a copy that compiled code can take, or raises a ValueError that names the fault.
"""

from typing import Any

import numpy as np

from sduscb.arrays import all_finite
from sduscb.geometry import Complexes, Indices
from sduscb.protocol.transmission import POWER_TOLERANCE, HybridTransmission, hardware_fault
from sduscb.scenario.world import Radio


def checked_users(value: Any, count: int, most: int | None = None) -> Indices:
    """Return `value` as distinct rows among `count` users, and at most `most` of them.

    Example:
        >>> checked_users([2, 0], count=3).tolist()
        [2, 0]
        >>> checked_users([2, 2], count=3)
        Traceback (most recent call last):
        ValueError: the users must be distinct integers from 0 to 2, not [2, 2]
    """
    try:
        users = np.asarray(value)
    except ValueError:
        users = np.asarray(None)
    chosen = users.tolist()
    if users.ndim != 1 or not _are_distinct_rows(chosen, count, users.dtype.kind in "iu"):
        shown = chosen if users.ndim else value
        raise ValueError(
            f"the users must be distinct integers from 0 to {count - 1}, not {shown!r:.200}"
        )
    if most is not None and len(chosen) > most:
        raise ValueError(f"there are {len(chosen)} users, and scheduling.max_users is {most}")
    return users.astype(np.int64)


def _are_distinct_rows(values: list[Any], count: int, integers: bool) -> bool:
    """Return whether `values`, which may be known to be `integers`, are distinct and in range."""
    if not values:
        return True
    if not integers and set(map(type, values)) != {int}:
        return False
    rows = sorted(set(values))
    return len(rows) == len(values) and rows[0] >= 0 and rows[-1] < count


def checked_array(
    value: Any, name: str, dtype: type, shape: tuple[int | None, ...], axes: str = ""
) -> Any:
    """Return `value` as a new, finite array in C order.

    Args:
        value: What the plug-in gave.
        name: What an error calls it, such as "beams".
        dtype: `float` or `complex`.
        shape: The shape that it must have. A None in it is any length.
        axes: That shape in words, for an error.
    """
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
            f"there is {what} in the {name}: {len(where)} values are not finite, "
            f"the first at {where[0].tolist()}"
        )
    return np.array(array, dtype, order="C")


def checked_beams(value: Any, antennas: int, users: int) -> Complexes:
    """Return `value` as finite beams, `[antennas, users]`, within the power budget."""
    beams: Complexes = checked_array(
        value, "beams", complex, (antennas, users), "antennas by users"
    )
    if not (power := np.vdot(beams, beams).real) <= 1 + POWER_TOLERANCE:
        raise ValueError(f"the beams use {power:.6g} times the power budget")
    return beams


def checked_parts(users: Indices, analog: Any, digital: Any, radio: Radio) -> HybridTransmission:
    """Return the two parts of some beams, if `radio` can send them within its budget."""
    phases = checked_array(
        analog, "analog part", complex, (radio.tx_antennas, None), "antennas by chains"
    )
    shape = phases.shape[1], len(users)
    parts = HybridTransmission(
        users, phases, checked_array(digital, "digital part", complex, shape, "chains by users")
    )
    if radio.is_hybrid and (fault := hardware_fault(parts, radio)):
        raise ValueError(fault)
    checked_beams(parts.analog @ parts.digital, radio.tx_antennas, len(users))
    return parts
