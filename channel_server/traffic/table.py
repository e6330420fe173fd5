"""Stream a table of time, id, x and y, whose rows may be in any order."""

from functools import partial

import numpy as np
import pandas as pd

from channel_server.traffic.columns import ROLES, Group, TraceColumns, find_columns, table_options
from channel_server.traffic.samples import Intake, Samples
from sduscb.geometry import Flags, Floats, Indices
from sduscb.tables.account import listing
from sduscb.tables.search import open_table
from sduscb.tables.table import Chunk
from sduscb.tables.units import METRES

GAP_STEPS = 3  # a user is absent over more than this many of the table's usual steps,
LEAST_GAP_S = 2.0  # and more than this time
_PACE_USERS, _PACE_SAMPLES = 1000, 2_000_000  # from how many the usual step is found
_TIME_FORMS = "Times are numbers, or as in 00:01:02.5 or 2030-12-31T00:01:02.5."


def read_table(intake: Intake) -> None:
    """Add the rows of the file's first table that is a trace to `intake`. Raises InputError."""
    understand = partial(find_columns, settings=intake.settings)
    with open_table(intake.path, table_options(intake.settings), ROLES, understand) as found:
        _Reader(intake, found).read()


class _Reader:
    """Turns rows into samples, and counts those that cannot be used."""

    def __init__(self, intake: Intake, found: TraceColumns) -> None:
        self._intake, self._found = intake, found
        self._table, self._account = found.columns.table, found.columns.account
        self._skipped: dict[str, tuple[int, int]] = {}  # by cause: how many, and the first line
        self._pace: list[tuple[Indices, Floats]] = []  # users and times, from all of the table
        self._bad_time = ""

    def read(self) -> None:
        intake, found, account = self._intake, self._found, self._account
        unit_guess = self._find_units()
        account.check()
        ids = [group.id_index for group in found.groups if group.id_index is not None]
        anchors = [index for group in found.groups for index in group.places.indices]
        for chunk in self._table.chunks([], anchors, verbatim=ids):
            self._read_chunk(chunk)
        skipped = [
            f"{count:,} of the trace's rows {'has' if count == 1 else 'have'} {cause}, and cannot "
            f"be used. The first is on line {line}."
            for cause, (count, line) in self._skipped.items()
        ]
        if not intake.ids:
            causes = " ".join(skipped) + self._bad_time
            raise intake.refusal(f"no row holds a user. {causes}".strip())
        self._describe(unit_guess)
        self._check_spelling()
        account.check()
        if intake.max_gap_s is None and not found.from_sumo:
            self._choose_gap()
        found.columns.report_unused(ROLES)
        intake.notes += account.notes
        intake.warnings += [text[0].upper() + text[1:] for text in account.warnings] + skipped

    def _find_units(self) -> str | None:
        """Tell the intake the units of the places, and return the setting if they are a guess."""
        declared = [group.places.declared_units() for group in self._found.groups]
        if declared[0] != declared[-1]:
            self._account.problems.append("vehicles and persons differ in their units. Use one.")
        if declared[0] is None:
            self._table.warn_of_units_above(METRES, "users.trace_unit")
            return None
        units, guess = declared[0]
        self._intake.units = units[::-1] if self._found.groups[0].places.in_degrees else units
        return guess

    def _read_chunk(self, chunk: Chunk) -> None:
        times, has_time = self._found.times.read(chunk)
        timed, inside = np.isfinite(times), ~chunk.outside
        self._skip("more fields than the header", chunk, inside & chunk.spilt)
        inside &= ~chunk.spilt
        if (unread := inside & has_time & ~timed).any() and not self._bad_time:
            field = str(chunk.fields[self._found.time_index][unread].iloc[0])
            self._bad_time = f" One time is {field[:40]!r}. {_TIME_FORMS}"
        steps = times[timed & inside] if self._found.from_sumo else np.zeros(0)
        untimed = inside & has_time & ~timed
        for group in self._found.groups:
            codes, names = self._ids(chunk, group)
            named = np.array([*map(bool, names), False])[codes]
            places = group.places.read(chunk)[:, :: -1 if group.places.in_degrees else 1]
            placed = np.isfinite(places).all(axis=1)
            if self._zero_is_no_fix():
                placed &= places.any(axis=1)
            untimed |= inside & ~timed & (named | placed)
            self._skip("no id", chunk, inside & timed & placed & ~named)
            self._skip("no readable place", chunk, inside & timed & named & ~placed)
            used = inside & timed & named & placed
            numbers, lines = np.zeros(len(names), np.int64), chunk.lines[used]
            met, first = np.unique(codes[used], return_index=True)
            for code, line in zip(met.tolist(), lines[first].tolist(), strict=True):
                numbers[code] = self._intake.number(group.persons, names[code], line)
            samples = Samples(numbers[codes[used]], times[used], places[used], lines)
            if sum(len(users) for users, _ in self._pace) < _PACE_SAMPLES:
                few = samples.users < _PACE_USERS
                self._pace.append((samples.users[few], samples.times[few]))
            self._intake.add(samples, steps)
        self._skip("no readable time", chunk, untimed)

    def _ids(self, chunk: Chunk, group: Group) -> tuple[Indices, list[str]]:
        """Each row's place in a list of ids, `[rows]`, and that list."""
        if group.id_index is None:
            return np.zeros(len(chunk.lines), np.int64), ["1"]
        codes, names = pd.factorize(chunk.fields[group.id_index])
        return codes, [name.strip(" \t\xa0") for name in names.tolist()]

    def _zero_is_no_fix(self) -> bool:
        """Whether 0°, 0° is a receiver's mark for no fix, as it is unless the layout lies there."""
        return max(map(abs, self._intake.settings.trace_origin_lat_lon or [0])) > 1

    def _skip(self, cause: str, chunk: Chunk, rows: Flags) -> None:
        if rows.any():
            count, line = self._skipped.get(cause, (0, int(chunk.lines[rows][0])))
            self._skipped[cause] = (count + int(rows.sum()), line)

    def _describe(self, unit_guess: str | None) -> None:
        found, names, notes = self._found, self._table.names, self._intake.notes
        notes.append(f"Read {self._intake.path} as {self._account.how}.")
        notes.append(f"Times are in {names[found.time_index]!r}, {found.times.explain()}.")
        for group in found.groups:
            who = "All rows are of one user"
            if group.id_index is not None:
                who = f"Ids are in {names[group.id_index]!r}"
            what = "latitude and longitude" if group.places.in_degrees else "x and y"
            where = listing([names[index] for index in group.places.indices])
            notes.append(f"{who}, and {what} are in {where}.")
        notes += [f"A column was guessed; set it with {guess}." for guess in found.guesses]
        if unit_guess:
            notes.append(f"One coordinate has the other's unit (guessed; set with {unit_guess}).")

    def _check_spelling(self) -> None:
        """A wrong encoding can split one user in two, or make two users one."""
        guessed = "users.trace_encoding" in self._account.how
        odd = [name for _, name in self._intake.ids if not name.isascii()]
        if odd := [name for name in odd if guessed or "\ufffd" in name]:
            self._account.warnings.append(
                f"the text's encoding is in doubt, and with it the ids {listing(odd, 3)}. "
                "If they look garbled, set users.trace_encoding."
            )

    def _choose_gap(self) -> None:
        users, times = (np.concatenate(part) for part in zip(*self._pace, strict=True))
        order = np.lexsort((times, users))
        steps = np.diff(times[order])[np.diff(users[order]) == 0].round(6)
        usual = float(np.median(steps[steps > 0])) if steps.any() else 0.0
        self._intake.max_gap_s = max(GAP_STEPS * usual, LEAST_GAP_S)
