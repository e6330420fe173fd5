"""Find the columns that say which radio cell and carrier each reading is of."""

from ckm_builder.surveys.layout.pairs import Rank, group_into_series, of_same_rank
from ckm_builder.surveys.layout.roles import CARRIER, CELL, subject
from sduscb.tables.columns import Columns
from sduscb.tables.roles import Role


def find_label_columns(
    columns: Columns, ranks: list[Rank | None], beam: int | None
) -> list[dict[str, int]]:
    """Return the column of the roles `cell` and `carrier` for each rank, and record them.

    A rank has columns of its own if the table gives it any, and otherwise those of the whole row.

    Args:
        columns: The table's columns.
        ranks: Those of a ranked table's pairs, or `[None]` for a wide or long table.
        beam: The first column of beam indices, or None in a wide table. The labels must be about
            the same cell as it is.
    """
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
                role, found if beam is None or own else of_same_rank(columns, found, beam), like
            )
            if shared is None and own:
                columns.account.problems.append(
                    f"only some of the ranked pairs have a {role.name} column. If all are of one "
                    f"{role.name}, give {columns.option_for(role.name, next(iter(own.values())))}."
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
    """Warn if an unused cell column among `rivals` names more cells than the `used` one.

    It may be the one that tells whose reading a row holds.
    """
    cells = {at: len(set(columns.table.sample(at)) - {""}) for at in (*used, *rivals)}
    for at in rivals:
        if at not in used and cells[at] > cells[used[0]]:
            columns.account.warnings.append(
                f"{columns.table.names[at]!r} names more cells than "
                f"{columns.table.names[used[0]]!r} does. If the readings are of those, the map "
                f"mixes them: give {columns.option_for('cell', at)}."
            )


def _own_series(
    columns: Columns, role: Role, found: list[int], ranks: list[Rank | None]
) -> dict[Rank, int]:
    """Return the series among the columns `found` that has a column for the most `ranks`.

    It is empty unless it covers more than the first rank.
    """
    options = [
        {rank: at for rank, at in series.items() if rank in ranks}
        for series in group_into_series(columns, found)
    ]
    options = [series for series in options if series.keys() - {ranks[0]}]
    return min(
        options,
        key=lambda series: (-len(series), columns.rank(role, min(series.values()))),
        default={},
    )
