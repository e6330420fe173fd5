"""Find the column that plays a role, by the words in its name and by its values."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sduscb.geometry import Floats
from sduscb.tables.account import listing
from sduscb.tables.headers import Header, parse_header
from sduscb.tables.numbers import MISSING, to_numbers, unit_in_field
from sduscb.tables.table import Table
from sduscb.tables.units import Unit, find_unit, known_units

_FILE_NAME = re.compile(r".*[^\d.].*\.[A-Za-z]\w{1,4}")


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def any_numbers(_: Floats) -> None:
    """The `misfit` of a role that needs numbers, and takes any."""


@dataclass(frozen=True)
class Role:
    """What a column is for, and the words by which it is known.

    Attributes:
        name: As in `--column NAME=...`.
        keys: Phrases that mark the role whatever else a vendor wrote around them, in tiers from best to worst.
        weak_keys: Phrases, such as "power", that mark it only among `plain` words. They rank below all `keys`.
        plain: Words that change nothing.
        preferred: Plain words that make a column the better of two.
        against: Words that show a column to be something else.
        misfit: Given a sample of a column's numbers, says why they cannot be the role's, or returns None.
            A role without it may hold text.
        spelling: Reads a field that gives the number in the role's own way, such as `9.5 S`.
    """

    name: str
    keys: Sequence[Collection[str]] = ()
    weak_keys: Collection[str] = ()
    plain: frozenset[str] = frozenset()
    preferred: frozenset[str] = frozenset()
    against: frozenset[str] = frozenset()
    misfit: Callable[[Floats], str | None] | None = None
    spelling: Callable[[str], float] | None = None

    @property
    def phrases(self) -> list[str]:
        return [phrase for tier in (*self.keys, self.weak_keys) for phrase in tier]

    @property
    def own_words(self) -> frozenset[str]:
        return self.plain | self.preferred | words(" ".join(self.phrases))

    def tier(self, header: Header) -> int | None:
        """The tier of the best phrase that `header` holds; None if it does not look like the role at all."""
        tiers = (*self.keys, self.weak_keys)
        return next((at for at, tier in enumerate(tiers) if any(map(header.has, tier))), None)


class Vocabulary:
    """All the roles that a reader looks for, and the `named` columns that the user gave."""

    def __init__(self, roles: Sequence[Role], named: Collection[str]) -> None:
        self.roles = roles
        self._lexicon = frozenset().union(*(role.own_words | role.against for role in roles))
        self._marks = {role.name: {phrase.split()[0] for phrase in role.phrases} for role in roles}
        self._named = {self.parse(name).stem for name in named} - {""}

    def parse(self, name: str) -> Header:
        return parse_header(name, self._lexicon)

    def count_roles(self, names: Iterable[str]) -> int:
        """Roughly how many roles `names` mention, to tell a header from other rows quickly."""
        headers = [
            self.parse(name) for name in names if not name.lstrip("-").replace(".", "").isdigit()
        ]
        found = {word for header in headers for word in header.words}
        named = self._named & {header.stem for header in headers}
        return len(named) + sum(not marks.isdisjoint(found) for marks in self._marks.values())

    def is_name(self, field: str) -> bool:
        return self.count_roles([field]) > 0


class Columns:
    """The columns of one table, and the roles that they have been given so far.

    `named` maps a role to the column that the user named. Such a column always wins, whatever it holds.
    """

    def __init__(
        self,
        table: Table,
        vocabulary: Vocabulary,
        named: Mapping[str, str],
        earlier_named: Mapping[str, str],
        earlier: Mapping[str, str],
    ) -> None:
        self.table, self.account, self.vocabulary, self.earlier = (
            table,
            table.account,
            vocabulary,
            earlier,
        )
        self.headers = [vocabulary.parse(name) for name in table.names]
        self.named = dict(named)
        self.recalled = {
            role: name
            for role, name in earlier_named.items()
            if role not in named and (not name or self.called(name))
        }
        self.named |= self.recalled
        self.used: dict[str, list[int]] = {}
        self.misfits: dict[
            int, str
        ] = {}  # why a column's values do not suit the role that its name suggests

    def called(self, name: str) -> list[int]:
        """The columns that `name` means: itself, its like in other case or punctuation, `#3`, or a numbered series."""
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
        """The columns that could play `role`: the named ones, or else those whose words and values suit it."""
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
                if cause := self.misfit(role, at):
                    self.misfits[at] = cause
                else:
                    found.append(at)
        return found

    def rank(self, role: Role, index: int, like: Header | None = None) -> tuple[int, ...]:
        """Lower is better. Sharing a vendor's words with the column `like` counts for much."""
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
            role.misfit is not None and not header.unit,
        )

    def choose(self, role: Role, among: Sequence[int], like: Header | None = None) -> int | None:
        """The best of the candidates `among`. A tie is a problem, and gives the first."""
        if not among:
            return None
        ranks = [self.rank(role, at, like) for at in among]
        best = [at for at, rank in zip(among, ranks, strict=True) if rank == min(ranks)]
        if len(best) > 1:
            self.account.problems.append(
                f"the columns {listing([self.headers[at].text for at in best], 6)} could each be the {role.name}. "
                f"Choose one, as in {self.option_for(role.name, best[0])}."
            )
        return best[0]

    def option_for(self, role: str, index: int) -> str:
        """The option that gives a column its role. A name that is not unique is given by its position."""
        name = self.headers[index].text
        usable = name.isprintable() and self.called(name) == [index]
        return self.account.wording("--column", f"{role}={name if usable else f'#{index + 1}'}")

    def guess(self, role: Role, index: int, rivals: Sequence[int]) -> str | None:
        """The option to name if the column won against rivals, or has words that are not understood."""
        header = self.headers[index]
        sure = role.own_words.issuperset(header.words) and set(rivals) <= set(self.used[role.name])
        return (
            None
            if sure or role.name in self.named
            else self.account.wording("--column", f"{role.name}=NAME")
        )

    def describe(self, role: str) -> str:
        """The columns that play `role`, for the account."""
        names = [self.headers[at].text for at in self.used[role]]
        text = listing(names) if len(names) < 4 else f"{names[0]!r} to {names[-1]!r}"
        return text + (", as named for the map" if role in self.recalled else "")

    def values(self, index: int, spelling: Callable[[str], float] | None = None) -> Floats:
        """A sample of the column's numbers, `[rows]`, with NaN where a row has none."""
        sample = self.table.sample(index)
        unit = next(filter(None, map(unit_in_field, sample[:20])), None)
        return to_numbers(
            pd.Series(sample, dtype=object), self.table.decimal_comma, unit, spelling
        )[0]

    def misfit(self, role: Role, index: int) -> str | None:
        """Why the column's values are not those of `role`. A column that starts empty gets the benefit of the doubt."""
        if role.misfit is None:
            return None
        values = self.values(index, role.spelling)
        if np.isfinite(values).any():
            return role.misfit(values[np.isfinite(values)])
        text = next(iter(self._filled(index)), None)
        return (
            text
            and f"holds {'file names' if _FILE_NAME.fullmatch(text) else 'text'}, such as {text[:60]!r}"
        )

    def file_name_columns(self) -> list[str]:
        return [
            header.text
            for at, header in enumerate(self.headers[:100])
            if (fields := self._filled(at)[:5]) and all(map(_FILE_NAME.fullmatch, fields))
        ]

    def stated_unit(self, index: int, kinds: Collection[str], setter: str | None) -> Unit | None:
        """The unit that the column's name, the units row or every field states, or else its group's name.

        One that cannot be converted is a problem, whose remedy `setter` names. If `setter` is None, the user has
        already given the unit, and it is only a warning.
        """
        header, fields = self.headers[index], self._filled(index)[:50]
        stated = {
            find_unit(text) or Unit(text, "other")
            for text in (header.unit, self.table.row_units[index])
            if text
        }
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
            if setter is None:
                self.account.warnings.append(f"{fault}. The option's unit is used.")
            else:
                self.account.problems.append(
                    f"{fault}. Convert the values, or if they are in one of these, {setter}."
                )
        return None

    def passed_over(self, role: Role) -> str:
        """Sentences on the columns that look like `role` and were not taken, for a refusal."""
        likely = [at for at in self._unused() if role.tier(self.headers[at]) is not None]
        unfit = [
            f" {self.headers[at].text!r} {self.misfits[at]}." for at in likely if at in self.misfits
        ]
        others = [at for at in likely if at not in self.misfits and not self.misfit(role, at)]
        if others:
            names = listing([self.headers[at].text for at in others], 6)
            unfit.insert(
                0,
                f" If it is among {names}, name it, as in {self.option_for(role.name, others[0])}.",
            )
        return "".join(unfit[:4])

    def report_unused(self, roles: Iterable[Role], unrelated: frozenset[str] = frozenset()) -> None:
        """Note every column that looks like one of `roles` and plays none, unless it has an `unrelated` word."""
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
            unfit = [at for at in likely if at in self.misfits]
            self.account.notes += [
                f"Not used: {self.headers[at].text!r} {self.misfits[at]}." for at in unfit[:4]
            ]
            likely.sort(
                key=lambda at: (
                    not role.against.isdisjoint(self.headers[at].words),
                    self.rank(role, at),
                )
            )
            if likely := [at for at in likely if at not in unfit[:4]]:
                self.account.notes.append(
                    f"Not used, though named like the {role.name}: {listing([self.table.names[at] for at in likely])}. "
                    f"To use one, give it as in {self.option_for(role.name, likely[0])}."
                )

    def likely_first(self) -> list[str]:
        """The columns' names, with those that look like a role first."""
        return sorted(
            filter(None, self.table.names), key=lambda name: not self.vocabulary.is_name(name)
        )

    def _unused(self) -> list[int]:
        used = {at for indices in self.used.values() for at in indices}
        return [at for at in range(len(self.headers)) if at not in used]

    def _filled(self, index: int) -> list[str]:
        return [field for field in self.table.sample(index) if field.lower() not in MISSING]
