"""Decide how a survey lays out its readings: a column a beam, a row a beam, or ranked pairs."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from ckm_builder.surveys.layout import wide
from ckm_builder.surveys.layout.roles import BEAM, BEAMS, CARRIER, CELL, RANKED_INDEX, RSRP, subject
from sduscb.tables.account import listing
from sduscb.tables.columns import Columns, Role

_MOST_PORTS = 8  # of a receiver, each of which may have an RSRP column of its own

Rank = tuple[
    tuple[int, ...], int
]  # the numbers in a column's name, and how many namesakes come before it
Pair = tuple[
    Rank | None, int, int
]  # its rank, if it has one, and the columns of its beam and its RSRP


@dataclass(frozen=True)
class Group:
    """Columns that are read together: a beam's index and its RSRP, or with no index the RSRP of every beam."""

    beam: int | None
    readings: list[int]
    labels: dict[str, int] = field(
        default_factory=dict
    )  # the columns of the roles cell and carrier


@dataclass(frozen=True)
class Form:
    """A wide or long table has one group, and a ranked table has one a rank."""

    groups: list[Group]
    beam_numbers: list[int]  # of a wide table's columns
    is_ssb: bool  # the beams are called SSBs, whose index counts from 0

    @property
    def is_wide(self) -> bool:
        return self.groups[0].beam is None


def find_form(columns: Columns) -> Form | None:
    """The table's form, with its columns entered in the account. None if it has no readings by beam."""
    named = columns.named.keys() - columns.recalled.keys()
    named = {
        role for role in named & {"beams", "beam", "rsrp"} or columns.named if columns.named[role]
    }
    if "beams" in named:
        return (
            _wide_form(columns, indices) if (indices := wide.find_beam_columns(columns)) else None
        )
    pairs_named = bool(named & {"beam", "rsrp"})
    beams, rsrps = columns.candidates(BEAM), columns.candidates(RSRP)
    rsrps = [at for at in rsrps if not _is_a_setting(columns, at)]
    long = [at for at in beams if any(_go_together(columns, at, rsrp) for rsrp in rsrps)]
    long = [at for at in long if not subject(columns.headers[at])] or long

    # Ranked pairs come first, unless they are the neighbours' and the serving cell has a pair of its own.
    ranked = _ranked_pairs(columns, beams or columns.candidates(RANKED_INDEX), rsrps)
    has_serving_pair = bool(long) and not subject(columns.headers[long[0]])
    if ranked and not (has_serving_pair and subject(columns.headers[ranked[0][1]])):
        return _paired_form(
            columns, ranked + _serving_pair(columns, ranked, long, rsrps), beams, rsrps
        )

    # Numbered readings are a column a beam, unless they are a few ports beside a beam index.
    if not pairs_named and (indices := wide.find_beam_columns(columns)):
        beams, long, rsrps = (
            [at for at in found if at not in indices] for found in (beams, long, rsrps)
        )
        long = [at for at in long if any(_go_together(columns, at, rsrp) for rsrp in rsrps)]
        if wide.names_beams(columns, indices) or any(
            _is_strongest(columns, at, indices) for at in beams
        ):
            return _wide_form(columns, indices)
        if not long or len(indices) > _MOST_PORTS:
            return (
                None
                if _may_count_other_things(columns, indices, beams, rsrps)
                else _wide_form(columns, indices)
            )

    if "rsrp" in named and rsrps:
        long = _alike(columns, long, rsrps[0])
    if (beam := columns.choose(BEAM, long)) is None:
        _explain(columns, beams, rsrps)
        return None
    partners = _alike(columns, [at for at in rsrps if _go_together(columns, beam, at)], beam)
    rsrp = columns.choose(RSRP, partners, columns.headers[beam])
    assert rsrp is not None
    return _paired_form(columns, [(None, beam, rsrp)], beams, rsrps)


def _wide_form(columns: Columns, indices: list[int]) -> Form:
    numbered = wide.number_columns(columns, indices)
    columns.used["beams"] = list(numbered.values())
    header = columns.headers[indices[0]]
    sure = wide.names_beams(columns, indices) and (
        BEAMS.plain.issuperset(header.words) or "beams" in columns.named
    )
    columns.account.found(
        "beams",
        f"{columns.describe('beams')}: a column a beam",
        None if sure else "--column beams=PREFIX",
    )
    if _is_sorted(columns, indices):
        columns.account.warnings.append(
            "each of the first rows runs from its strongest reading to its weakest. "
            "If the columns are ranks and not beams, the map is wrong."
        )
    (labels,) = _labels(columns, [None], None)
    return Form(
        [Group(None, list(numbered.values()), labels)], list(numbered), "ssb" in header.words
    )


def _paired_form(columns: Columns, pairs: list[Pair], beams: list[int], rsrps: list[int]) -> Form:
    ranks, columns.used["beam"], columns.used["rsrp"] = (
        list(part) for part in zip(*pairs, strict=True)
    )
    _, beam, rsrp = pairs[0]
    form = (
        "a row a beam" if len(pairs) == 1 else f"{len(pairs)} ranked pairs of a beam and its RSRP"
    )
    columns.account.found(
        "beam", f"{columns.describe('beam')}: {form}", columns.guess(BEAM, beam, beams)
    )
    vague = "rsrp" not in columns.named and RSRP.tier(columns.headers[rsrp]) != 0
    columns.account.found(
        "rsrp",
        columns.describe("rsrp"),
        "--column rsrp=NAME" if vague else columns.guess(RSRP, rsrp, rsrps),
    )
    labels = _labels(columns, ranks, beam)
    if any(rank and rank[1] for rank in ranks):
        _check_namesakes(columns, [beam, rsrp, *labels[0].values()])
    groups = [
        Group(beam, [rsrp], label) for (_, beam, rsrp), label in zip(pairs, labels, strict=True)
    ]
    return Form(
        groups, [], "ssb" in columns.headers[beam].words or columns.headers[beam].has("ss block")
    )


def _check_namesakes(columns: Columns, indices: list[int]) -> None:
    """Columns of one name are paired by their order, which holds only if each name comes equally often."""
    names = [(header.stem, header.numbers) for header in columns.headers]
    counts = {columns.table.names[at]: names.count(names[at]) for at in indices}
    if len(set(counts.values()) - {1}) > 1:
        found = " and ".join(f"{count} columns {name!r}" for name, count in counts.items())
        columns.account.problems.append(
            f"there are {found}, so they cannot be paired. Number them by rank."
        )


def _series(columns: Columns, indices: list[int]) -> list[dict[Rank, int]]:
    """The columns, gathered by their names without the numbers."""
    series: dict[str, dict[Rank, int]] = defaultdict(dict)
    seen: Counter[tuple[str, tuple[int, ...]]] = Counter()
    for at in indices:
        name = columns.headers[at].stem, columns.headers[at].numbers
        series[name[0]][name[1], seen[name]] = at
        seen[name] += 1
    return list(series.values())


def _ranked_pairs(columns: Columns, beams: list[int], rsrps: list[int]) -> list[Pair]:
    """The rank, index column and RSRP column of each pair, if two series share two or more ranks."""
    options = []
    for indices in _series(columns, beams):
        for readings in _series(columns, rsrps):
            pairs = [(rank, at, readings[rank]) for rank, at in indices.items() if rank in readings]
            if len(pairs) > 1 and _go_together(columns, *pairs[0][1:]):
                options.append(pairs)
    options = [pairs for pairs in options if not subject(columns.headers[pairs[0][1]])] or options
    if (beam := columns.choose(BEAM, sorted({pairs[0][1] for pairs in options}))) is None:
        return []
    by_rsrp = {pairs[0][2]: pairs for pairs in options if pairs[0][1] == beam}
    rsrp = columns.choose(RSRP, list(by_rsrp), columns.headers[beam])
    assert rsrp is not None
    return list(by_rsrp[rsrp])


def _serving_pair(
    columns: Columns, ranked: list[Pair], beams: list[int], rsrps: list[int]
) -> list[Pair]:
    """The pair without a number, such as "Serving SSB" and "Serving RSRP", that stands beside the ranked ones."""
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
        if RSRP.tier(columns.headers[at]) == 0 and _go_together(columns, ranked[0][1], at)
    ]
    if (
        len(beams) != 1
        or len(rsrps) != 1
        or not _go_together(columns, beams[0], rsrps[0])
        or (cells and all(cells))
    ):
        return []
    return [(unnumbered, beams[0], rsrps[0])]


def _labels(columns: Columns, ranks: list[Rank | None], beam: int | None) -> list[dict[str, int]]:
    """The cell and carrier columns of each rank: its own if it has them, and otherwise the row's."""
    labels: list[dict[str, int]] = [{} for _ in ranks]
    like = None if beam is None else columns.headers[beam]
    for role in (CELL, CARRIER):
        rivals = columns.candidates(role)
        found = [
            at
            for at in rivals
            if role.name in columns.named
            or subject(columns.headers[at]) == (subject(like) if like else "")
        ]
        own = _own_series(columns, role, found, ranks)
        shared = None
        if not all(rank in own for rank in ranks):
            if len(ranks) > 1:
                found = [at for at in found if not own or not columns.headers[at].numbers]
            shared = columns.choose(
                role, found if beam is None or own else _alike(columns, found, beam), like
            )
            if shared is None and own:
                columns.account.problems.append(
                    f"only some of the ranked pairs have a {role.name} column. If all are of one {role.name}, "
                    f"give {columns.option_for(role.name, next(iter(own.values())))}."
                )
        chosen = [own.get(rank, shared) if rank else shared for rank in ranks]
        if used := list(dict.fromkeys(at for at in chosen if at is not None)):
            columns.used[role.name] = used
            columns.account.found(
                role.name, columns.describe(role.name), columns.guess(role, used[0], rivals)
            )
            if role is CELL and role.name not in columns.named:
                _warn_of_other_cells(columns, used, found)
            for label, at in zip(labels, chosen, strict=True):
                label[role.name] = used[0] if at is None else at
    return labels


def _warn_of_other_cells(columns: Columns, used: list[int], rivals: list[int]) -> None:
    """A second PCI that changes may be the one that tells whose reading a row holds."""
    cells = {at: len(set(columns.table.sample(at)) - {""}) for at in (*used, *rivals)}
    for at in rivals:
        if at not in used and cells[at] > cells[used[0]]:
            columns.account.warnings.append(
                f"{columns.table.names[at]!r} names more cells than {columns.table.names[used[0]]!r} does. If the "
                f"readings are of those, the map mixes them: give {columns.option_for('cell', at)}."
            )


def _own_series(
    columns: Columns, role: Role, found: list[int], ranks: list[Rank | None]
) -> dict[Rank, int]:
    """The series of `found` that has a column for the most ranks; empty unless that is more than the first rank."""
    options = [
        {rank: at for rank, at in series.items() if rank in ranks}
        for series in _series(columns, found)
    ]
    options = [series for series in options if series.keys() - {ranks[0]}]
    return min(
        options,
        key=lambda series: (-len(series), columns.rank(role, min(series.values()))),
        default={},
    )


def _go_together(columns: Columns, beam: int, rsrp: int) -> bool:
    """A neighbour's RSRP is not that of the serving beam, unless the user says so."""
    return beam != rsrp and (
        "rsrp" in columns.named or subject(columns.headers[beam]) == subject(columns.headers[rsrp])
    )


def _alike(columns: Columns, among: list[int], other: int) -> list[int]:
    """Those of `among` whose rank is that of the numbered column `other`, or all if there are none."""
    numbers = columns.headers[other].numbers
    return [at for at in among if numbers and columns.headers[at].numbers == numbers] or among


def _is_a_setting(columns: Columns, index: int) -> bool:
    """Whether a column that is only called "power" never changes, as a transmitter's power does not."""
    if "rsrp" in columns.named or RSRP.tier(columns.headers[index]) == 0:
        return False
    values = columns.values(index)
    values = values[np.isfinite(values)]
    if constant := len(values) > 2 and values[0] > 0 and np.ptp(values) == 0:
        columns.misfits[index] = f"is {values[0]:g} in every row, so it is a setting and no reading"
    return bool(constant)


def _is_strongest(columns: Columns, beam: int, indices: list[int]) -> bool:
    """Whether the column `beam` names the strongest of the numbered columns, which shows them to be beams."""
    numbers = np.array([columns.headers[at].numbers[-1] for at in indices])
    named = columns.values(beam)
    strongest = numbers[wide.sample_readings(columns, indices).argmax(axis=1)][np.isfinite(named)]
    named = named[np.isfinite(named)]
    return len(set(named)) > 1 and any(
        np.mean(named == strongest + shift) > 0.9 for shift in (0, 1)
    )


def _is_sorted(columns: Columns, indices: list[int]) -> bool:
    """Whether the readings of several rows all fall from left to right, as those of ranks do."""
    readings = wide.sample_readings(columns, indices[:16])
    readings = np.where(readings == 0, -np.inf, readings)[
        np.isfinite(readings[:, 1])
    ]  # 0 may pad unused ranks
    falling = (readings[:, :-1] >= readings[:, 1:]).all() and (
        readings[:, 0] > readings[:, -1]
    ).any()
    return len(indices) > 2 and len(readings) > 3 and bool(falling)


def _may_count_other_things(
    columns: Columns, indices: list[int], beams: list[int], rsrps: list[int]
) -> bool:
    """Whether there is evidence that the numbers in RSRP0, RSRP1 count ports, ranks or cells. It is a problem."""
    numbers = {columns.headers[at].numbers for at in indices}
    cells = [at for at in columns.candidates(CELL) if columns.headers[at].numbers in numbers]
    advice = "A map needs each reading's beam, in a column beside it such as 'SSB Index 1'."
    if len(cells) > 1:
        doubt = f"cells, as those of {listing([columns.headers[at].text for at in cells], 2)} do"
    elif _is_sorted(columns, indices):
        doubt = "ranks, since every row is sorted from strongest to weakest"
    elif len(indices) <= _MOST_PORTS and beams:
        doubt = f"a receiver's ports, since {columns.headers[beams[0]].text!r} gives the beam"
        advice = f"If so, choose one, as in {columns.option_for('rsrp', indices[0])}."
    elif len(indices) <= 4 and (
        whole := [at for at in rsrps if RSRP.tier(columns.headers[at]) == 0]
    ):
        doubt = f"a receiver's ports, since there is also {columns.headers[whole[0]].text!r}"
    else:
        return False
    columns.account.problems.append(
        f"the numbers in {listing([columns.headers[at].text for at in indices], 3)} may count {doubt}. {advice} "
        f"If they do count beams, give {wide.prefix_option(columns, indices)}."
    )
    return True


def _explain(columns: Columns, beams: list[int], rsrps: list[int]) -> None:
    """Say what a table without readings by beam lacks."""
    problems, names = columns.account.problems, columns.table.names
    if not beams and not rsrps and (files := columns.file_name_columns()):
        problems[:] = [
            f"the cells of {listing(files, 4)} hold file names, and no readings. Gather the numbers in those files "
            "into one table, with a row a place and a column a beam."
        ]
    elif any(
        columns.named.get(role) and not found for role, found in (("beam", beams), ("rsrp", rsrps))
    ):
        return  # that the named column is missing has been said
    elif beams and rsrps:
        problems.append(
            f"{names[beams[0]]!r} and {names[rsrps[0]]!r} are not about the same cell. "
            f"If they do belong together, give {columns.option_for('rsrp', rsrps[0])}."
        )
    elif rsrps:
        problems.append(
            f"a map needs readings by beam, but {names[rsrps[0]]!r} has no beam index beside it."
            + (
                columns.passed_over(BEAM)
                or " Export the survey again with each reading's SSB index, or with a column a beam."
                + _unknown_columns(columns, "beam")
            )
        )
    elif beams:
        problems.append(
            f"a map needs readings by beam, but {names[beams[0]]!r} has no RSRP beside it."
            + (columns.passed_over(RSRP) or _unknown_columns(columns, "rsrp"))
        )
    else:
        hints = columns.passed_over(BEAM) + columns.passed_over(RSRP)
        problems.append(
            "a map needs readings by beam, but the table has neither a column a beam (beam_00, beam_01, …) nor a "
            f"beam index and an RSRP.{hints or _unknown_columns(columns, 'beam', 'rsrp')}"
        )


def _unknown_columns(columns: Columns, *roles: str) -> str:
    """Advice to name columns, if the table has enough of numbers whose names mean nothing here."""
    used = {at for indices in columns.used.values() for at in indices}
    unknown = [
        header
        for at, header in enumerate(columns.headers[:200])
        if at not in used and header.text and not columns.vocabulary.is_name(header.text)
        if np.isfinite(columns.values(at)).any()
    ]
    numbered = [header for header in unknown if header.numbers]
    options = [" ".join(f"--column {role}=NAME" for role in roles)] * (len(unknown) >= len(roles))
    options += ["--column beams=PREFIX"] * (len(numbered) > 1)
    return f" If it has them under other names, give {', or '.join(options)}." if options else ""
