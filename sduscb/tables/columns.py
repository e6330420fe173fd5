"""Find the column that plays a role, by the words in its name and by its values."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from sduscb.geometry import Floats
from sduscb.tables.account import listing
from sduscb.tables.headers import Header
from sduscb.tables.numbers import MISSING, to_numbers, unit_in_field
from sduscb.tables.roles import Role, Vocabulary
from sduscb.tables.table import Table
from sduscb.tables.units import Unit, find_unit, known_units

_FILE_NAME = re.compile(r".*[^\d.].*\.[A-Za-z]\w{1,4}")


class Columns:
    """The columns of one table, and the roles that they have been given so far.

    A column is given by its position in the header, from 0. A reader asks for a role's
    `candidates`, has `choose` pick one, and enters it in `used`.

    Args:
        table: The table.
        vocabulary: The roles that are looked for.
        named: The name of each role's column, as the user gave it. Such a column always wins,
            whatever it holds. An empty name means that no column has the role.
        earlier_named: The same, as given for an earlier table. They hold where this table has them.
        earlier: The name of the column that played each role in an earlier table. It wins among the
            candidates.

    Attributes:
        account: The table's account, which gains the problems that are found here.
        headers: Each column's name, taken apart.
        named: The columns that were named, for this table or for the earlier one.
        recalled: Those of `named` that come from the earlier table.
        used: The columns that play each role, by the role's name.
        unsuitable: For a column whose name suggests a role, why its values do not suit that role.
    """

    def __init__(
        self,
        table: Table,
        vocabulary: Vocabulary,
        named: Mapping[str, str],
        earlier_named: Mapping[str, str],
        earlier: Mapping[str, str],
    ) -> None:
        self.table, self.account = table, table.account
        self.vocabulary, self.earlier = vocabulary, earlier
        self.headers = [vocabulary.parse(name) for name in table.names]
        self.named = dict(named)
        self.recalled = {
            role: name
            for role, name in earlier_named.items()
            if role not in named and (not name or self.called(name))
        }
        self.named |= self.recalled
        self.used: dict[str, list[int]] = {}
        self.unsuitable: dict[int, str] = {}

    def called(self, name: str) -> list[int]:
        """Return the columns that the user means by `name`.

        The first of these that matches any column counts: the exact name, a position such as `#3`,
        the name in another case, the name with other punctuation, and a numbered series of it.
        """
        wanted, columns = self.vocabulary.parse(name), list(enumerate(self.headers))
        return (
            [at for at, header in columns if header.text == name]
            or [at for at, _ in columns if name == f"#{at + 1}"]
            or [at for at, header in columns if header.text.casefold() == name.casefold()]
            or [
                at
                for at, header in columns
                if (header.stem, header.numbers) == (wanted.stem, wanted.numbers)
            ]
            or [
                at
                for at, header in columns
                if header.stem == wanted.stem and wanted.stem and not wanted.numbers
            ]
        )

    def candidates(self, role: Role) -> list[int]:
        """Return the columns that could play `role`.

        They are those that the user named, or else the free ones whose words and values suit it. A
        named column that is missing is a problem.
        """
        if (name := self.named.get(role.name)) is not None:
            found = self.called(name) if name else []
            if name and not found:
                self.account.problems.append(
                    f"there is no column {name!r}, which was named as the {role.name}."
                )
            return found
        taken = {at for indices in self.used.values() for at in indices}
        taken |= {at for name in self.named.values() if name for at in self.called(name)}
        found = []
        for at, header in enumerate(self.headers):
            if (
                at in taken
                or (tier := role.tier(header)) is None
                or not role.against.isdisjoint(header.words)
            ):
                continue
            if tier < len(role.keys) or role.own_words.issuperset(header.words):
                if cause := self.why_unsuitable(role, at):
                    self.unsuitable[at] = cause
                else:
                    found.append(at)
        return found

    def rank(self, role: Role, index: int, like: Header | None = None) -> tuple[int, ...]:
        """Return the sort key of a candidate for `role`. Lower is better.

        In order, it counts to have the earlier table's name, a better key, more of a vendor's words
        in common with the column `like`, more preferred words, fewer unknown words, fewer numbers,
        and a unit.
        """
        header = self.headers[index]
        if role.name in self.named:
            return ()
        shared = set(header.words) & set(like.words) - role.preferred if like else set()
        return (
            header.stem != self.vocabulary.parse(self.earlier.get(role.name, "")).stem,
            role.tier(header) or 0,
            -len(shared),
            -len(role.preferred.intersection(header.words)),
            len(set(header.words) - role.own_words),
            len(header.numbers),
            role.check_values is not None and not header.unit,
        )

    def choose(self, role: Role, among: Sequence[int], like: Header | None = None) -> int | None:
        """Return the best of the candidates `among` by `rank`, or None if there is none.

        A tie is a problem, and gives the first.
        """
        if not among:
            return None
        ranks = [self.rank(role, at, like) for at in among]
        best = [at for at, rank in zip(among, ranks, strict=True) if rank == min(ranks)]
        if len(best) > 1:
            self.account.problems.append(
                f"the columns {listing([self.headers[at].text for at in best], 6)} could each be "
                f"the {role.name}. Choose one, as in {self.option_for(role.name, best[0])}."
            )
        return best[0]

    def option_for(self, role: str, index: int) -> str:
        """Return the option that gives a column its role, by position if its name is not unique."""
        name = self.headers[index].text
        usable = name.isprintable() and self.called(name) == [index]
        return self.account.wording("--column", f"{role}={name if usable else f'#{index + 1}'}")

    def guess(self, role: Role, index: int, rivals: Sequence[int]) -> str | None:
        """Return the option that names the column of `role` if `index` was a guess, or else None.

        It was a guess if it won against unused `rivals`, or has words that are not understood.
        """
        header = self.headers[index]
        sure = role.own_words.issuperset(header.words) and set(rivals) <= set(self.used[role.name])
        if sure or role.name in self.named:
            return None
        return self.account.wording("--column", f"{role.name}=NAME")

    def describe(self, role: str) -> str:
        """Return the names of the columns that play `role`, for the account."""
        names = [self.headers[at].text for at in self.used[role]]
        text = listing(names) if len(names) < 4 else f"{names[0]!r} to {names[-1]!r}"
        return text + (", as named for the map" if role in self.recalled else "")

    def values(self, index: int, spelling: Callable[[str], float] | None = None) -> Floats:
        """Return a sample of a column's numbers, `[rows]`, with NaN where a row has none."""
        sample = self.table.sample(index)
        unit = next(filter(None, map(unit_in_field, sample[:20])), None)
        column = pd.Series(sample, dtype=object)
        return to_numbers(column, self.table.decimal_comma, unit, spelling)[0]

    def why_unsuitable(self, role: Role, index: int) -> str | None:
        """Say why a column's values cannot be those of `role`, or return None if they can.

        A column that starts empty gets the benefit of the doubt.
        """
        if role.check_values is None:
            return None
        values = self.values(index, role.spelling)
        if np.isfinite(values).any():
            return role.check_values(values[np.isfinite(values)])
        if not (fields := self._filled(index)):
            return None
        kind = "file names" if _FILE_NAME.fullmatch(fields[0]) else "text"
        return f"holds {kind}, such as {fields[0][:60]!r}"

    def file_name_columns(self) -> list[str]:
        """Return the names of the columns whose first fields are all file names."""
        return [
            header.text
            for at, header in enumerate(self.headers[:100])
            if (fields := self._filled(at)[:5]) and all(map(_FILE_NAME.fullmatch, fields))
        ]

    def stated_unit(self, index: int, kinds: Collection[str], remedy: str | None) -> Unit | None:
        """Return the unit that the table states for a column, or None if it states no usable one.

        The unit may stand in the column's name, in the row of units or in every field, and failing
        those in the name of the column's group.

        Args:
            index: The column.
            kinds: The kinds of unit that it may have, such as `length`.
            remedy: How the user can give the unit, as the end of a sentence. A unit of another
                kind, or two that disagree, are a problem with this advice. None means that the user
                has already given the unit, and they are then only a warning.
        """
        header, fields = self.headers[index], self._filled(index)[:50]
        stated = {
            find_unit(text) or Unit(text, "other")
            for text in (header.unit, self.table.row_units[index])
            if text
        }
        # After a coordinate, W means west and not watts.
        if len(in_fields := set(map(unit_in_field, fields))) == 1:
            stated |= {
                unit
                for unit in in_fields
                if unit and not (unit.name == "watts" and "power" not in kinds)
            }
        group = self.vocabulary.parse(self.table.groups[index])
        if not stated and not group.numbers and (unit := find_unit(group.unit)):
            stated = (
                {unit}
                if unit.kind in kinds or (unit.name.startswith("db") and "power" in kinds)
                else set()
            )
        if len(stated) < 2 and all(unit.kind in kinds for unit in stated):
            return next(iter(stated), None)
        names = " and ".join(sorted(repr(unit.name) for unit in stated))
        if not any(names in text for text in self.account.problems + self.account.warnings):
            fault = f"the column {header.text!r} is marked {names}, which " + (
                "disagree"
                if len(stated) > 1
                else f"is none of the units {', '.join(map(known_units, kinds))}"
            )
            if remedy is None:
                self.account.warnings.append(f"{fault}. The option's unit is used.")
            else:
                self.account.problems.append(
                    f"{fault}. Convert the values, or if they are in one of these, {remedy}."
                )
        return None

    def passed_over(self, role: Role) -> str:
        """Return sentences, for a refusal, on the unused columns whose names look like `role`."""
        likely = [at for at in self._unused() if role.tier(self.headers[at]) is not None]
        unfit = [
            f" {self.headers[at].text!r} {self.unsuitable[at]}."
            for at in likely
            if at in self.unsuitable
        ]
        others = [
            at for at in likely if at not in self.unsuitable and not self.why_unsuitable(role, at)
        ]
        if others:
            names = listing([self.headers[at].text for at in others], 6)
            example = self.option_for(role.name, others[0])
            unfit.insert(0, f" If it is among {names}, name it, as in {example}.")
        return "".join(unfit[:4])

    def report_unused(self, roles: Iterable[Role], unrelated: frozenset[str] = frozenset()) -> None:
        """Note in the account each column that looks like one of `roles` and plays none.

        Columns with an `unrelated` word in their name are passed over in silence.
        """
        left = [at for at in self._unused() if unrelated.isdisjoint(self.headers[at].words)]
        for role in roles:
            likely = [at for at in left if role.tier(self.headers[at]) is not None]
            # A name that belongs to a later role, as "SSB RSRP" does, is left for that role.
            others = {
                word
                for other in self.vocabulary.roles
                if other.name != role.name
                for word in other.phrases
            }
            likely = [
                at
                for at in likely
                if others.isdisjoint(role.against.intersection(self.headers[at].words))
            ]
            left = [at for at in left if at not in likely]
            unfit = [at for at in likely if at in self.unsuitable]
            self.account.notes += [
                f"Not used: {self.headers[at].text!r} {self.unsuitable[at]}." for at in unfit[:4]
            ]
            likely.sort(
                key=lambda at: (
                    not role.against.isdisjoint(self.headers[at].words),
                    self.rank(role, at),
                )
            )
            if likely := [at for at in likely if at not in unfit[:4]]:
                self.account.notes.append(
                    f"Not used, though named like the {role.name}: "
                    f"{listing([self.table.names[at] for at in likely])}. To use one, give it as "
                    f"in {self.option_for(role.name, likely[0])}."
                )

    def names_likeliest_first(self) -> list[str]:
        """Return the columns' names, with those that look like a role first."""
        return sorted(
            filter(None, self.table.names), key=lambda name: not self.vocabulary.is_name(name)
        )

    def _unused(self) -> list[int]:
        used = {at for indices in self.used.values() for at in indices}
        return [at for at in range(len(self.headers)) if at not in used]

    def _filled(self, index: int) -> list[str]:
        """Return the column's sampled fields that are neither empty nor a mark such as `NA`."""
        return [field for field in self.table.sample(index) if field.lower() not in MISSING]
