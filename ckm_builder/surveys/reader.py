"""Read a measured survey as sweeps, with an account of how it was understood."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ckm_builder.fitting.pooling import Sweeps, working_bytes
from ckm_builder.surveys.labels import Labels
from ckm_builder.surveys.layout.forms import Form, find_form
from ckm_builder.surveys.layout.numbering import number_beams, stand_ins
from ckm_builder.surveys.layout.roles import BEAM, CARRIER, CELL, QUALITY_WORDS, RSRP, SURVEY_ROLES
from ckm_builder.surveys.powers import PowerUnit
from ckm_builder.surveys.reading import Reading
from ckm_builder.surveys.rows import MAX_READINGS, SPLIT_IT, Entries, Rows, too_many_readings
from sduscb.ckm import SurveyRecord
from sduscb.errors import InputError
from sduscb.files.room import check_room
from sduscb.geometry import Flags, Indices
from sduscb.tables.account import Account
from sduscb.tables.columns import Columns
from sduscb.tables.places import PLACE_ROLES, PlaceColumns
from sduscb.tables.search import open_table
from sduscb.tables.units import find_unit


@dataclass(frozen=True)
class Survey:
    """A survey as it was understood."""

    sweeps: Sweeps
    lines: Indices  # of each sweep's first row
    first_beam: int  # the number that the table gives to the first column of `sweeps.rsrp`
    in_degrees: bool  # whether its places were latitudes and longitudes
    site_facts: dict[str, float | str]  # from the columns that `channel-server survey` writes
    record: SurveyRecord
    account: Account


def read_survey(path: Path, reading: Reading) -> Survey:
    """The first table of `path` that has places and readings by beam. Raises InputError."""
    with open_table(
        path, reading.table, SURVEY_ROLES, partial(_understand, reading=reading)
    ) as reader:
        return reader.read()


def _understand(columns: Columns, reading: Reading) -> "_Reader | None":
    places = PlaceColumns(columns, reading.placing)
    form = find_form(columns)
    return _Reader(columns, places, form, reading) if places.indices and form else None


class _Reader:
    """The steps from a table with known columns to sweeps. Each adds its findings and problems to the account."""

    def __init__(
        self, columns: Columns, places: PlaceColumns, form: Form, reading: Reading
    ) -> None:
        self._columns, self._account = columns, columns.account
        self._places, self._form, self._reading = places, form, reading
        self._earlier = reading.earlier or SurveyRecord()
        self._rows = Rows(columns, places, form, reading.holdout)
        self._power = PowerUnit(
            columns,
            [at for group in form.groups for at in group.readings],
            "--unit",
            reading.unit,
            find_unit(self._earlier.unit or ""),
            "unit" in self._earlier.named,
        )
        self._labels = Labels(self._wanted_labels())

    def read(self) -> Survey:
        account, left_out = self._account, self._rows.left_out
        self._columns.report_unused(
            [*PLACE_ROLES, RSRP, BEAM, CELL, CARRIER], unrelated=QUALITY_WORDS
        )
        entries = self._rows.read(self._labels, self._power.in_fields)
        if entries is not None:
            entries = self._heard(self._placed(entries))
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
        first, beams = number_beams(numbers, self._form, self._reading.numbering, account)
        account.check()
        sweeps, lines = self._sweeps(entries, first, beams)

        noun = "rows" if len(self._form.groups) == 1 else "pairs"
        account.notes += [f"Used {len(entries):,} {noun} and left out {left_out.counts.total():,}."]
        account.notes += left_out.sentences()
        if left_out.faults > len(entries) / 4:
            account.warnings.append(
                f"{left_out.faults:,} {noun} could not be used, against {len(entries):,} that could. "
                "Look at the lines named above."
            )
        if not self._form.is_wide and len(sweeps.places) > 0.9 * len(entries):
            account.warnings.append(
                "nearly every sweep holds one beam only. That tells little of the angles, and a best-beam loss on "
                "such rows is near 0 whatever the map."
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
        """For each of cell and carrier that has a column: the user's choice, or else that of the map's survey."""
        wanted, columns = {}, self._columns
        for role, given in ((CELL, self._reading.cell), (CARRIER, self._reading.carrier)):
            if role.name not in columns.used:
                if given is not None:
                    hint = (
                        columns.passed_over(role) or " The table has none, so leave the option out."
                    )
                    self._account.problems.append(
                        f"--{role.name} needs a {role.name} column.{hint}"
                    )
                continue
            header, earlier = (
                columns.headers[columns.used[role.name][0]],
                getattr(self._earlier, role.name),
            )
            if (
                given is None and earlier is not None and header.stem != "carrierghz"
            ):  # that is checked as a fact
                then = columns.vocabulary.parse(self._earlier.columns.get(role.name, ""))
                if then.stem == header.stem or role.tier(then) == role.tier(header) == 0:
                    given = earlier
                    self._account.notes.append(
                        f"Only {role.name} {earlier!r} is read, as for the map."
                    )
            wanted[role.name] = given
        return wanted

    def _placed(self, entries: Entries) -> Entries:
        """The entries in metres, without stray fixes."""
        if (places := self._places.to_metres(entries.places)) is None:
            return entries
        reach, frame = self._reading.max_range_m, self._reading.placing.frame
        centre = frame.xy_m if self._places.in_degrees else np.median(places, axis=0)
        far = np.hypot(*(places - centre).T) > reach
        if far.all():
            self._account.problems.append(
                f"every place is more than {reach:g} m from the site, and the nearest "
                f"{np.hypot(*(places - centre).T).min():,.0f} m. "
                "Check that --site is LAT,LON in that order and with its signs, or raise --max-range-m."
                if self._places.in_degrees
                else f"the places lie more than {reach:g} m apart. Check --xy-unit, or raise --max-range-m."
            )
            return entries
        return self._without(
            replace(entries, places=places), far, f"a place more than {reach:g} m away"
        )

    def _heard(self, entries: Entries) -> Entries:
        """The entries in mW, without those that hold only stand-ins."""
        self._power.make_linear(entries.readings, zero_is_missing=True)
        silent = np.asarray(np.isnan(entries.readings).all(axis=1))
        entries = self._without(entries, silent, "no beam heard", fault=False)
        return self._without(
            entries, stand_ins(entries.beams, self._reading.numbering), "a mark for no beam"
        )

    def _without(self, entries: Entries, marked: Flags, reason: str, fault: bool = True) -> Entries:
        self._rows.left_out.add(reason, np.sort(entries.lines[marked]), fault)
        return entries.where(~marked)

    def _explain_no_rows(self) -> None:
        left_out, sentences = self._rows.left_out, ["there is no usable row below the header."]
        sentences += left_out.sentences()
        if "no beam heard" in left_out.counts:
            role = "beams" if self._form.is_wide else "rsrp"
            sentences.append(
                f"The readings in {self._columns.describe(role)} are empty, or outside -250 to 100 dBm."
                + self._columns.passed_over(RSRP)
            )
        self._account.problems.append(" ".join(sentences))

    def _sweeps(self, entries: Entries, first: int, beams: int) -> tuple[Sweeps, Indices]:
        """The sweeps and their first lines. In a long table, the n-th readings of one place make its n-th sweep."""
        sweep: Indices
        starts: Indices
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
        check_room(
            self._account.path, f"{len(starts):,} sweeps of {beams:,} beams", needed, SPLIT_IT
        )
        rsrp = (
            entries.readings if as_read else np.full((len(starts), beams), np.nan, dtype=np.float32)
        )
        if not self._form.is_wide:
            rsrp[sweep, entries.beams - first] = entries.readings[:, 0]
            if len(self._form.groups) > 1:
                stored = rsrp[sweep, entries.beams - first]
                if clashes := int(
                    (~np.isclose(stored, entries.readings[:, 0], rtol=0.5, atol=0)).sum()
                ):
                    self._account.warnings.append(
                        f"{clashes:,} pairs give a beam that their row has twice, with another RSRP. "
                        "The pairs may be of several cells, and then each needs its own PCI column."
                    )
        elif not as_read:
            rsrp[:, np.array(self._form.beam_numbers) - first] = entries.readings
        return Sweeps(entries.places[starts], rsrp, entries.counts[starts]), entries.lines[starts]

    def _record(self, labels: dict[str, str]) -> SurveyRecord:
        """What a map remembers of this reading. If it follows another, it also warns of where they differ."""
        columns, earlier = self._columns, self._earlier
        roles = ("x", "y", "lat", "lon", "beams", "beam", "rsrp", "cell", "carrier")
        names = {
            role: columns.headers[columns.used[role][0]].text
            for role in roles
            if role in columns.used
        }
        then, now = earlier.columns.get("rsrp"), names.get("rsrp")
        if (
            then
            and now
            and columns.vocabulary.parse(then).stem != columns.vocabulary.parse(now).stem
        ):
            self._account.warnings.append(
                f"the map was made from {then!r}, and this table's readings are {now!r}."
            )
        for role, label in labels.items():
            if getattr(earlier, role) not in (None, label):
                self._account.warnings.append(
                    f"the map is of {role} {getattr(earlier, role)!r}, and these rows are of {role} {label!r}."
                )
        given = {"unit": self._reading.unit is not None, "xy_unit": self._places.unit_given}
        named = {}
        for (
            role,
            name,
        ) in columns.named.items():  # a position such as #3 would mean nothing in another table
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
