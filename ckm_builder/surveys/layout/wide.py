"""Find the columns of a table that has a column a beam."""

import math
from collections import defaultdict

import numpy as np

from ckm_builder.surveys.layout.roles import BEAMS, READING_WORDS, RSRP
from sduscb.geometry import Floats
from sduscb.tables.account import listing, option
from sduscb.tables.columns import Columns, words
from sduscb.tables.headers import Header
from sduscb.tables.units import find_unit

MAX_BEAMS = 2048
_BEAM_WORDS = words("beam ssb b pattern")
_COUNTING_OTHERS = words(
    "rx top best strongest rank cell unit cc"
)  # "RSRP Rx0" counts a receiver's ports


def find_beam_columns(columns: Columns) -> list[int]:
    """The best series of numbered columns that hold readings, such as beam_0, beam_1; empty if there is none."""
    if (prefix := columns.named.get("beams")) is not None:
        return _with_prefix(columns, prefix) if prefix else []
    taken = {at for indices in columns.used.values() for at in indices}
    series: dict[str, list[int]] = defaultdict(list)
    for at, header in enumerate(columns.headers):
        if at not in taken and _could_be_a_beam(header):
            series[header.stem].append(at)
    ranked = []
    for indices in series.values():
        causes = [columns.misfit(RSRP, at) for at in indices[:8]]
        if len(indices) > 1 and all(causes):
            columns.misfits[indices[0]] = str(causes[0])
        elif len(indices) > 1:
            ranked.append((_rank(columns, indices), indices))
    ranked.sort()
    if len(ranked) > 1 and ranked[0][0] == ranked[1][0]:
        columns.account.problems.append(
            f"the series {listing([columns.headers[indices[0]].text for _, indices in ranked[:2]])} could each be "
            f"the beams. Choose one, as in {prefix_option(columns, ranked[0][1])}."
        )
    return ranked[0][1] if ranked else []


def number_columns(columns: Columns, indices: list[int]) -> dict[int, int]:
    """The column of each beam number, in ascending order. Names that are not beam numbers are a problem."""
    headers, problems = [columns.headers[at] for at in indices], columns.account.problems
    if len(indices) > MAX_BEAMS:
        problems.append(f"the table has {len(indices):,} beams, and the limit is {MAX_BEAMS:,}.")
        raise columns.account.refusal()
    found: dict[int, int] = {}
    for at, header in zip(indices, headers, strict=True):
        found.setdefault(header.numbers[-1], at)
    units = [
        find_unit(header.unit or columns.table.row_units[at])
        for at, header in zip(indices, headers, strict=True)
    ]
    step = math.gcd(*(number - min(found) for number in found))
    if (
        not all(header.whole for header in headers)
        or any(unit is not None and unit.kind == "angle" for unit in units)
        or (not headers[0].words and step >= 5 and "beams" not in columns.named)
    ):
        problems.append(
            f"the columns {listing([header.text for header in headers], 4)} are not beam numbers. If they are the "
            "beams' angles, name them beam_0, beam_1 and so on, and give their patterns with --patterns."
        )
    elif len(found) < len(indices):
        second = next(at for at in indices if at not in found.values())
        number = columns.headers[second].numbers[-1]
        problems.append(
            f"the columns {columns.headers[found[number]].text!r} and {columns.headers[second].text!r} "
            f"are both beam {number}. Rename or remove one."
        )
    return dict(sorted(found.items()))


def names_beams(columns: Columns, indices: list[int]) -> bool:
    """Whether the names say that their numbers count beams, as "SSB 3" does and "RSRP3" does not."""
    return "beams" in columns.named or not _BEAM_WORDS.isdisjoint(columns.headers[indices[0]].words)


def prefix_option(columns: Columns, indices: list[int]) -> str:
    return option("--column", f"beams={'_'.join(columns.headers[indices[0]].words) or '#'}")


def sample_readings(columns: Columns, indices: list[int]) -> Floats:
    """`[rows, columns]`, with −∞ where there is no reading."""
    return np.nan_to_num(np.stack([columns.values(at) for at in indices], axis=1), nan=-np.inf)


def _with_prefix(columns: Columns, prefix: str) -> list[int]:
    wanted = columns.vocabulary.parse(prefix)
    numbered = [(at, header) for at, header in enumerate(columns.headers) if header.numbers]
    numbered = [(at, header) for at, header in numbered if header.numbers[:-1] == wanted.numbers]
    found = [at for at, header in numbered if header.stem == wanted.stem] or [
        at for at, header in numbered if "".join(header.words[: header.numbered_at]) == wanted.stem
    ]
    if len(found) < 2:
        columns.account.problems.append(
            f"there are no two columns named {prefix!r} and a number, to be the beams."
        )
        return []
    return found


def _could_be_a_beam(header: Header) -> bool:
    if len(header.numbers) != 1 or not BEAMS.against.isdisjoint(header.words):
        return False
    counted = header.words[header.numbered_at - 1] if header.numbered_at else ""
    if counted in _COUNTING_OTHERS or (
        not header.numbered_at and not _COUNTING_OTHERS.isdisjoint(header.words[:1])
    ):
        return False
    if BEAMS.plain.issuperset(header.words):
        return True
    if {"index", "idx", "id"}.intersection(
        header.words
    ):  # "RSRP SSB Index 3" is a reading, "SSB Index 3" is not
        return not READING_WORDS.isdisjoint(header.words)
    return counted in ("beam", "ssb") or "rsrp" in header.words


def _rank(columns: Columns, indices: list[int]) -> tuple[int, ...]:
    header = columns.headers[indices[0]]
    return (
        header.stem != columns.vocabulary.parse(columns.earlier.get("beams", "?")).stem,
        not names_beams(columns, indices),
        "rsrp" not in header.words,
        len(set(header.words) - BEAMS.plain),
        "csi" in header.words,
        -len(indices),
    )
