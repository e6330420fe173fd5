"""Read a measured survey as sweeps, with an account of how it was understood."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ckm_builder.fitting.pooling import Sweeps, working_bytes
from ckm_builder.surveys.labels import Labels
from ckm_builder.surveys.layout import ROLE_NAMES
from ckm_builder.surveys.layout.forms import Form, find_form
from ckm_builder.surveys.layout.numbering import is_no_beam_mark, number_beams
from ckm_builder.surveys.layout.roles import BEAM, CARRIER, CELL, QUALITY_WORDS, RSRP, SURVEY_ROLES
from ckm_builder.surveys.options import SurveyOptions
from ckm_builder.surveys.powers import PowerUnit
from ckm_builder.surveys.rows import MAX_READINGS, SPLIT_IT, Entries, Rows, too_many_readings
from sduscb.ckm import SurveyRecord
from sduscb.errors import InputError
from sduscb.files.memory import check_memory
from sduscb.geometry import Flags, Indices
from sduscb.tables.account import Account
from sduscb.tables.columns import Columns
from sduscb.tables.places import PLACE_ROLES, PlaceColumns
from sduscb.tables.search import open_table
from sduscb.tables.units import find_unit


@dataclass(frozen=True)
class Survey:
    """A survey as it was understood.

    Attributes:
        sweeps: Its places in metres, and its readings in mW.
        lines: `[sweeps]`, the line of the file on which each sweep starts.
        first_beam: The number that the table gives to the first column of `sweeps.rsrp`.
        in_degrees: Whether its places were latitudes and longitudes.
        site_facts: The values of its `rows.SITE_COLUMNS`, by name.
        record: What a map is to remember of how it was read.
        account: What the user is to be told of that.
    """

    sweeps: Sweeps
    lines: Indices
    first_beam: int
    in_degrees: bool
    site_facts: dict[str, float | str]
    record: SurveyRecord
    account: Account


def read_survey(path: Path, options: SurveyOptions) -> Survey:
    """Read the first table in the file `path` that has places and readings by beam.

    Raises:
        InputError: No table can be used. The message names every problem that was found.
    """
    understand = partial(_understand, options=options)
    with open_table(path, options.table, SURVEY_ROLES, understand) as reader:
        return reader.read()


def _understand(columns: Columns, options: SurveyOptions) -> "_Reader | None":
    """Return a reader of the table, or None if it lacks places or readings by beam."""
    places = PlaceColumns(columns, options.placing)
    form = find_form(columns)
    return _Reader(columns, places, form, options) if places.indices and form else None


class _Reader:
    """The steps from a table with known columns to sweeps.

    Each step adds its findings and problems to the account.
    """

    def __init__(
        self, columns: Columns, places: PlaceColumns, form: Form, options: SurveyOptions
    ) -> None:
        self._columns, self._account = columns, columns.account
        self._places, self._form, self._options = places, form, options
        self._earlier = options.earlier or SurveyRecord()
        self._rows = Rows(columns, places, form, options.holdout)
        self._power = PowerUnit(
            columns,
            [at for group in form.groups for at in group.readings],
            "--unit",
            options.unit,
            find_unit(self._earlier.unit or ""),
            "unit" in self._earlier.named,
        )
        self._labels = Labels(self._wanted_labels())

    def read(self) -> Survey:
        """Read all the rows and return the survey, or raise InputError."""
        account, left_out = self._account, self._rows.left_out
        self._columns.report_unused(
            [*PLACE_ROLES, RSRP, BEAM, CELL, CARRIER], unrelated=QUALITY_WORDS
        )
        entries = self._rows.read(self._labels, self._power.in_fields)
        if entries is not None:
            entries = self._in_milliwatts(self._in_metres(entries))
        labels = self._labels.check_one(
            np.zeros(0, np.int64) if entries is None else entries.labels, account
        )
        if not entries:
            if not account.problems or left_out.faults:
                self._explain_no_rows()
            raise account.refusal()
        numbers = (
            np.array(self._form.beam_numbers) if self._form.is_wide else np.unique(entries.beams)
        )
        first, beams = number_beams(numbers, self._form, self._options.numbering, account)
        account.check()
        sweeps, lines = self._make_sweeps(entries, first, beams)

        noun = "rows" if len(self._form.groups) == 1 else "pairs"
        account.notes += [f"Used {len(entries):,} {noun} and left out {left_out.counts.total():,}."]
        account.notes += left_out.sentences()
        if left_out.faults > len(entries) / 4:
            account.warnings.append(
                f"{left_out.faults:,} {noun} could not be used, against {len(entries):,} that "
                "could. Look at the lines named above."
            )
        if not self._form.is_wide and len(sweeps.places) > 0.9 * len(entries):
            account.warnings.append(
                "nearly every sweep holds one beam only. That tells little of the angles, and a "
                "best-beam loss on such rows is near 0 whatever the map."
            )
        return Survey(
            sweeps,
            lines,
            first,
            self._places.in_degrees,
            self._rows.site_facts,
            self._record(labels),
            account,
        )

    def _wanted_labels(self) -> dict[str, str | None]:
        """Return the label to keep for each of `cell` and `carrier` that has a column.

        It is the user's choice, or else that of the map's own survey, or else None.
        """
        wanted, columns = {}, self._columns
        for role, given in ((CELL, self._options.cell), (CARRIER, self._options.carrier)):
            if role.name not in columns.used:
                if given is not None:
                    hint = (
                        columns.passed_over(role) or " The table has none, so leave the option out."
                    )
                    self._account.problems.append(
                        f"--{role.name} needs a {role.name} column.{hint}"
                    )
                continue
            header = columns.headers[columns.used[role.name][0]]
            earlier = getattr(self._earlier, role.name)
            # A column `carrier_ghz` describes the site, and is checked against the map's header.
            if given is None and earlier is not None and header.stem != "carrierghz":
                before = columns.vocabulary.parse(self._earlier.columns.get(role.name, ""))
                if before.stem == header.stem or role.tier(before) == role.tier(header) == 0:
                    given = earlier
                    self._account.notes.append(
                        f"Only {role.name} {earlier!r} is read, as for the map."
                    )
            wanted[role.name] = given
        return wanted

    def _in_metres(self, entries: Entries) -> Entries:
        """Return the entries with their places in metres, and without stray position fixes."""
        if (places := self._places.to_metres(entries.places)) is None:
            return entries
        reach, frame = self._options.max_range_m, self._options.placing.frame
        centre = frame.xy_m if self._places.in_degrees else np.median(places, axis=0)
        far = np.hypot(*(places - centre).T) > reach
        if far.all():
            self._account.problems.append(
                f"every place is more than {reach:g} m from the site, and the nearest "
                f"{np.hypot(*(places - centre).T).min():,.0f} m. Check that --site is LAT,LON in "
                "that order and with its signs, or raise --max-range-m."
                if self._places.in_degrees
                else f"the places lie more than {reach:g} m apart. Check --xy-unit, or raise "
                "--max-range-m."
            )
            return entries
        return self._without(
            replace(entries, places=places), far, f"a place more than {reach:g} m away"
        )

    def _in_milliwatts(self, entries: Entries) -> Entries:
        """Return the entries with their readings in mW, and without those that heard no beam."""
        self._power.make_linear(entries.readings, zero_is_missing=True)
        silent = np.asarray(np.isnan(entries.readings).all(axis=1))
        entries = self._without(entries, silent, "no beam heard", fault=False)
        return self._without(
            entries, is_no_beam_mark(entries.beams, self._options.numbering), "a mark for no beam"
        )

    def _without(self, entries: Entries, marked: Flags, reason: str, fault: bool = True) -> Entries:
        """Return the entries that are not `marked`, and count the others as left out."""
        self._rows.left_out.add(reason, np.sort(entries.lines[marked]), fault)
        return entries.where(~marked)

    def _explain_no_rows(self) -> None:
        """Add the problem that no row is usable, with the reasons why they were left out."""
        left_out, sentences = self._rows.left_out, ["there is no usable row below the header."]
        sentences += left_out.sentences()
        if "no beam heard" in left_out.counts:
            role = "beams" if self._form.is_wide else "rsrp"
            sentences.append(
                f"The readings in {self._columns.describe(role)} are empty, or outside -250 to "
                "100 dBm." + self._columns.passed_over(RSRP)
            )
        self._account.problems.append(" ".join(sentences))

    def _make_sweeps(self, entries: Entries, first: int, beams: int) -> tuple[Sweeps, Indices]:
        """Arrange the entries as sweeps of `beams` beams, whose numbers start at `first`.

        In a wide or ranked table, a row is a sweep. In a long table, the n-th readings of the beams
        at one place make that place's n-th sweep.

        Returns:
            The sweeps, and the line on which each starts, `[sweeps]`.
        """
        sweep: Indices  # of each entry
        starts: Indices  # each sweep's first entry
        if self._form.is_wide:
            sweep = starts = np.arange(len(entries))
        else:
            if len(self._form.groups) > 1:
                sweep = np.unique(entries.lines, return_inverse=True)[1]
            else:
                table = pd.DataFrame(
                    {"x": entries.places[:, 0], "y": entries.places[:, 1], "beam": entries.beams}
                )
                table["repeat"] = table.groupby(["x", "y", "beam"], sort=False).cumcount()
                sweep = np.asarray(
                    table.groupby(["x", "y", "repeat"], sort=False).ngroup(), np.int64
                )
            starts = np.unique(sweep, return_index=True)[1]
        if len(starts) * beams > MAX_READINGS:
            raise InputError(f"{self._account.path}: {too_many_readings(len(starts) * beams)}")
        as_read = self._form.beam_numbers == list(range(first, first + beams))
        needed = working_bytes(len(starts), beams) + (0 if as_read else 4 * len(starts) * beams)
        check_memory(
            self._account.path, f"{len(starts):,} sweeps of {beams:,} beams", needed, SPLIT_IT
        )
        rsrp = (
            entries.readings if as_read else np.full((len(starts), beams), np.nan, dtype=np.float32)
        )
        if not self._form.is_wide:
            rsrp[sweep, entries.beams - first] = entries.readings[:, 0]
            if len(self._form.groups) > 1:
                stored = rsrp[sweep, entries.beams - first]
                agree = np.isclose(stored, entries.readings[:, 0], rtol=0.5, atol=0)
                if clashes := int((~agree).sum()):
                    self._account.warnings.append(
                        f"{clashes:,} pairs give a beam that their row has twice, with another "
                        "RSRP. The pairs may be of several cells, and then each needs its "
                        "own PCI column."
                    )
        elif not as_read:
            rsrp[:, np.array(self._form.beam_numbers) - first] = entries.readings
        return Sweeps(entries.places[starts], rsrp, entries.counts[starts]), entries.lines[starts]

    def _record(self, labels: dict[str, str]) -> SurveyRecord:
        """Return what a map remembers of how this table was read.

        If the table is for an existing map, the account gains a warning where it differs from the
        map's own survey in its RSRP column, its cell or its carrier.
        """
        columns, earlier = self._columns, self._earlier
        names = {
            role: columns.headers[columns.used[role][0]].text
            for role in ROLE_NAMES
            if role in columns.used
        }
        earlier_name, name_here = earlier.columns.get("rsrp"), names.get("rsrp")
        parse = columns.vocabulary.parse
        if earlier_name and name_here and parse(earlier_name).stem != parse(name_here).stem:
            self._account.warnings.append(
                f"the map was made from {earlier_name!r}, and this table's readings are "
                f"{name_here!r}."
            )
        for role, label in labels.items():
            if getattr(earlier, role) not in (None, label):
                self._account.warnings.append(
                    f"the map is of {role} {getattr(earlier, role)!r}, and these rows are of "
                    f"{role} {label!r}."
                )
        given = {"unit": self._options.unit is not None, "xy_unit": self._places.unit_given}
        named = {}
        # A position such as #3 would mean nothing in another table, so its column's name is kept.
        for role, name in columns.named.items():
            if not name.startswith("#") or name in columns.table.names:
                named[role] = name
            elif role != "beams" and columns.table.names.count(names.get(role, "")) == 1:
                named[role] = names[role]
        return SurveyRecord(
            columns=names | named,
            named=(*named, *(name for name, was_given in given.items() if was_given)),
            xy_unit=self._places.unit.name if self._places.unit else None,
            unit=self._power.unit.name,
            cell=labels.get("cell"),
            carrier=labels.get("carrier"),
        )
