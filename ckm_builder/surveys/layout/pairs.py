"""Pair the columns of beam indices with those of their RSRPs, in a long or a ranked table.

Namesakes are columns with the very same name, as in `SSB, RSRP, SSB, RSRP`. They are ranked by
their order.
"""

from collections import Counter, defaultdict

import numpy as np

from ckm_builder.surveys.layout.roles import BEAM, CELL, RSRP, subject
from sduscb.tables.columns import Columns

Rank = tuple[tuple[int, ...], int]
"""A column's place in its series: the numbers in its name, and how many namesakes precede it."""
Pair = tuple[Rank | None, int, int]
"""A pair's rank (None in a long table), the column of its beam index, and that of its RSRP."""


def find_ranked_pairs(columns: Columns, beams: list[int], rsrps: list[int]) -> list[Pair]:
    """Return the ranked pairs among the candidate columns `beams` and `rsrps`.

    They are a series of each that share two or more ranks. The list is empty if there are none.
    """
    options = []
    for indices in group_into_series(columns, beams):
        for readings in group_into_series(columns, rsrps):
            pairs = [(rank, at, readings[rank]) for rank, at in indices.items() if rank in readings]
            if len(pairs) > 1 and go_together(columns, *pairs[0][1:]):
                options.append(pairs)
    options = [pairs for pairs in options if not subject(columns.headers[pairs[0][1]])] or options
    if (beam := columns.choose(BEAM, sorted({pairs[0][1] for pairs in options}))) is None:
        return []
    by_rsrp = {pairs[0][2]: pairs for pairs in options if pairs[0][1] == beam}
    rsrp = columns.choose(RSRP, list(by_rsrp), columns.headers[beam])
    assert rsrp is not None
    return list(by_rsrp[rsrp])


def find_serving_pair(
    columns: Columns, ranked: list[Pair], beams: list[int], rsrps: list[int]
) -> list[Pair]:
    """Return the pair without a number that stands beside the `ranked` ones, in a list.

    `Serving SSB, Serving RSRP` is such a pair. The list is empty unless there is exactly one.
    """
    unnumbered: Rank = ((), 0)
    if columns.named.keys() & {"beam", "rsrp"} or any(rank == unnumbered for rank, _, _ in ranked):
        return []
    cells = [columns.headers[at].numbers for at in columns.candidates(CELL)]
    beams, rsrps = (
        [at for at in found if not columns.headers[at].numbers] for found in (beams, rsrps)
    )
    rsrps = [
        at
        for at in rsrps
        if RSRP.tier(columns.headers[at]) == 0 and go_together(columns, ranked[0][1], at)
    ]
    if (
        len(beams) != 1
        or len(rsrps) != 1
        or not go_together(columns, beams[0], rsrps[0])
        or (cells and all(cells))
    ):
        return []
    return [(unnumbered, beams[0], rsrps[0])]


def group_into_series(columns: Columns, indices: list[int]) -> list[dict[Rank, int]]:
    """Group the columns `indices` by their names without the numbers, and key each by its rank."""
    series: dict[str, dict[Rank, int]] = defaultdict(dict)
    seen: Counter[tuple[str, tuple[int, ...]]] = Counter()
    for at in indices:
        name = columns.headers[at].stem, columns.headers[at].numbers
        series[name[0]][name[1], seen[name]] = at
        seen[name] += 1
    return list(series.values())


def check_namesakes(columns: Columns, indices: list[int]) -> None:
    """Add a problem unless the repeated names among the columns `indices` come equally often.

    Namesakes are paired by their order, which is right only then.
    """
    names = [(header.stem, header.numbers) for header in columns.headers]
    counts = {columns.table.names[at]: names.count(names[at]) for at in indices}
    if len(set(counts.values()) - {1}) > 1:
        found = " and ".join(f"{count} columns {name!r}" for name, count in counts.items())
        columns.account.problems.append(
            f"there are {found}, so they cannot be paired. Number them by rank."
        )


def go_together(columns: Columns, beam: int, rsrp: int) -> bool:
    """Return whether a column of beam indices and one of RSRPs are about the same cell.

    A neighbour's RSRP is not that of the serving beam, unless the user named it.
    """
    return beam != rsrp and (
        "rsrp" in columns.named or subject(columns.headers[beam]) == subject(columns.headers[rsrp])
    )


def of_same_rank(columns: Columns, among: list[int], other: int) -> list[int]:
    """Return the columns `among` that are numbered as the column `other` is, or all if none is."""
    numbers = columns.headers[other].numbers
    return [at for at in among if numbers and columns.headers[at].numbers == numbers] or among


def is_a_setting(columns: Columns, index: int) -> bool:
    """Return whether a column with a vague name such as `Power` holds one positive constant.

    It is then a transmitter's power and no reading, which is noted in `columns.unsuitable`.
    """
    if "rsrp" in columns.named or RSRP.tier(columns.headers[index]) == 0:
        return False
    values = columns.values(index)
    values = values[np.isfinite(values)]
    if constant := len(values) > 2 and values[0] > 0 and np.ptp(values) == 0:
        columns.unsuitable[index] = (
            f"is {values[0]:g} in every row, so it is a setting and no reading"
        )
    return bool(constant)
