"""Explain why a table has no readings by beam, and what its user can do about that."""

import numpy as np

from ckm_builder.surveys.layout.roles import BEAM, RSRP
from sduscb.tables.account import listing
from sduscb.tables.columns import Columns


def explain_missing_readings(columns: Columns, beams: list[int], rsrps: list[int]) -> None:
    """Add to the account's problems what the table lacks.

    `beams` and `rsrps` are the columns that could be a beam index and an RSRP, if any.
    """
    problems, names = columns.account.problems, columns.table.names
    if not beams and not rsrps and (files := columns.file_name_columns()):
        problems[:] = [
            f"the cells of {listing(files, 4)} hold file names, and no readings. Gather the "
            "numbers in those files into one table, with a row a place and a column a beam."
        ]
    elif any(
        columns.named.get(role) and not found for role, found in (("beam", beams), ("rsrp", rsrps))
    ):
        return  # `Columns.candidates` has already said that the named column is missing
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
                or " Export the survey again with each reading's SSB index, or with a column a "
                "beam."
                + _advice_on_unknown_columns(columns, "beam")
            )
        )
    elif beams:
        problems.append(
            f"a map needs readings by beam, but {names[beams[0]]!r} has no RSRP beside it."
            + (columns.passed_over(RSRP) or _advice_on_unknown_columns(columns, "rsrp"))
        )
    else:
        hints = columns.passed_over(BEAM) + columns.passed_over(RSRP)
        problems.append(
            "a map needs readings by beam, but the table has neither a column a beam (beam_00, "
            "beam_01, …) nor a beam index and an "
            f"RSRP.{hints or _advice_on_unknown_columns(columns, 'beam', 'rsrp')}"
        )


def _advice_on_unknown_columns(columns: Columns, *roles: str) -> str:
    """Return the advice to name the columns of `roles`, or an empty string if it could not help.

    It can help only if the table has enough columns of numbers whose names are not understood.
    """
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
