"""Read measured beam patterns: a row an angle, a column a beam."""

from pathlib import Path

import numpy as np

from ckm_builder.fitting.codebook import Codebook, measured_patterns
from ckm_builder.tables.columns import Columns
from ckm_builder.tables.numbers import to_numbers
from ckm_builder.tables.table import open_table
from ckm_builder.tables.units import make_linear
from sduscb.errors import InputError


def read_patterns(path: Path, unit: str | None, broadside_deg: float, angle_bins: int) -> tuple[Codebook, list[str]]:
    """The codebook and notes on it. `broadside_deg` is the file's angle for the array's boresight."""

    def is_header(names: list[str]) -> bool:
        columns = Columns(path, names, {})
        return bool(columns.matching("angle")) and len(columns.beams()) > 1

    parts = []
    with open_table(
        path, is_header, "an angle column and a column a beam, as in angle_deg, pattern_00, pattern_01"
    ) as table:
        columns = Columns(path, table.names, {})
        indices = [columns.matching("angle")[0], *(index for _, index in sorted(columns.beams().items()))]
        for chunk in table.chunks([]):
            values, unreadable = zip(*(to_numbers(chunk[index], table.decimal_comma) for index in indices), strict=True)
            if (bad := np.any(unreadable, axis=0) | ~np.isfinite(values[0]) | chunk["spilt"].to_numpy()).any():
                raise InputError(
                    f"{path}, line {chunk.index[bad.argmax()]}: a row must hold an angle and a gain a beam"
                )
            parts.append(np.stack(values, axis=1))
    rows = np.concatenate([np.empty((0, len(indices))), *parts])
    angles = (np.degrees(rows[:, 0]) if columns.units[indices[0]] == "rad" else rows[:, 0]) - broadside_deg
    if len(np.unique(angles)) < 2:
        raise InputError(f"{path}: patterns need at least two angles")
    gains = np.clip(rows[:, 1:], -1e38, 1e38).astype(np.float32)
    said = make_linear(path, gains, [columns.units[index] for index in indices[1:]], unit, "--patterns-unit")
    if np.isnan(gains).all(axis=0).any() or np.nanmax(gains) == np.nanmin(gains):
        raise InputError(f"{path}: every beam needs gains, and they must vary with the angle")
    codebook = measured_patterns(angles, gains.astype(float), angle_bins)
    notes = [f"Read {gains.shape[1]} patterns from {path} as {table.how}. Gains are {said}."]
    middle = float(np.median(codebook.angles_deg[codebook.patterns.argmax(axis=1)]))
    if abs(middle) > 30:
        notes.append(
            f"The beams centre on {middle:.0f}°, not on 0°. Before a node uses this map, "
            "give the file's angle for the boresight with --patterns-broadside-deg."
        )
    return codebook, notes
