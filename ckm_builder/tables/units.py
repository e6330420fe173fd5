"""Decide whether readings are in dBm or linear, and make them linear."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from sduscb.ckm import Singles
from sduscb.errors import InputError

_HEADER_UNITS = {"dbm": "dbm", "dbi": "dbm", "db": "dbm", "mw": "linear", "lin": "linear", "linear": "linear"}
_HEADER_UNITS |= dict.fromkeys(("w", "watt", "watts"), "watts")


def make_linear(path: Path, readings: Singles, header_units: Collection[str], unit: str | None, option: str) -> str:
    """Convert `readings` to linear power in place, and say how they were read.

    The option's `unit` comes first, then the headers', then the values: dBm if their median is below −10,
    linear if it is from 0 to 1 and none is below −1. Stand-ins for "not heard" become NaN.
    """
    marked = {_HEADER_UNITS[name] for name in header_units if name in _HEADER_UNITS}
    sample = readings[:: 1 + len(readings) // 20_000]
    sample = sample[np.isfinite(sample)]
    median, least = (float(np.median(sample)), float(sample.min())) if len(sample) else (np.nan, np.nan)
    if len(marked) > 1:
        raise InputError(f"{path}: the beams' headers give different units. Convert them to one.")
    if unit is not None:
        unit, reason = ("watts" if unit == "linear" and "watts" in marked else unit), f"by {option}"
    elif marked:
        unit, reason = marked.pop(), "by the header"
    elif median < -10 or (0 <= median < 1 and least > -1):
        unit, reason = ("dbm" if median < 0 else "linear"), "by the values"
    else:
        raise InputError(
            f"{path}: readings with a median of {median:.3g} could be decibels or linear. "
            f"Say which with {option} dbm or {option} linear."
        )
    if unit != "dbm" and median < 0:
        raise InputError(f"{path}: most readings are negative, so they are not linear powers. Try {option} dbm.")

    stand_ins = 0
    for first in range(0, len(readings), 65_536):
        part = readings[first : first + 65_536]
        if unit == "dbm":
            unheard = (part < -250) | (part > 100) | ((part == 0) & (median < -30))
        else:
            unheard = (np.abs(part) > 1e30) | (part < -max(1, 10 * median))
        stand_ins += int(unheard.sum())
        part[unheard] = np.nan
        part[:] = 10 ** (part / 10) if unit == "dbm" else part * (1000 if unit == "watts" else 1)
    said = f"{'dBm' if unit == 'dbm' else unit}, {reason}"
    return said + (
        f"; {stand_ins:,} impossible readings, such as 0 or -999 dBm, count as not heard" if stand_ins else ""
    )
