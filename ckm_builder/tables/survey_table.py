"""Read a measured survey, wide or long, and account for every row that is left out."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ckm_builder.fitting.pooling import Sweeps
from ckm_builder.tables.columns import Columns
from ckm_builder.tables.numbers import to_numbers
from ckm_builder.tables.places import Frame, PlaceColumns, open_places
from ckm_builder.tables.table import Table
from ckm_builder.tables.units import make_linear
from sduscb.ckm import Singles
from sduscb.errors import InputError
from sduscb.geometry import Flags, Floats, Indices

MAX_BEAMS = 1024
MAX_READINGS = 2**28  # sweeps times beams
_SITE_COLUMNS = (
    "site_x_m",
    "site_y_m",
    "site_height_m",
    "boresight_deg",
    "antennas",
    "carrier_ghz",
    "tx_power_dbm",
    "noise_dbm",
    "grid_m",
)


@dataclass(frozen=True)
class Reading:
    """How to read a survey. `holdout` is a column and a number whose multiples mark the held-out rows."""

    frame: Frame = field(default_factory=Frame)
    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    unit: str | None = None
    cell: str | None = None
    carrier: str | None = None
    beams: int | None = None
    max_range_m: float = 5000.0
    holdout: tuple[str, int] | None = None
    keep_held_out: bool = False


@dataclass(frozen=True)
class Survey:
    sweeps: Sweeps
    site_facts: dict[str, float]  # from the columns that `channel-server survey` writes
    notes: list[str]


def read_survey(path: Path, reading: Reading) -> Survey:
    chosen = {**reading.columns, **({"holdout": reading.holdout[0]} if reading.holdout else {})}
    with open_places(path, chosen, reading.sheet) as (table, columns):
        rows = _Rows(table, columns, reading)
        parts = [rows.take(chunk) for chunk in table.chunks(list(rows.labels.values()))]
    rows.check_one_cell()
    if not sum(len(part[0]) for part in parts):
        raise InputError(f"{path}: there is no usable row below the header. {' '.join(rows.left_out())}".strip())
    lines, places, numbers, counts, readings = (np.concatenate(column) for column in zip(*parts, strict=True))
    del parts
    unit = make_linear(path, readings, [columns.units[index] for index in rows.readings], reading.unit, "--unit")

    centre = reading.frame.xy_m if rows.places.geographic else np.median(places, axis=0)
    far = np.hypot(*(places - centre).T) > reading.max_range_m
    if far.all():
        raise InputError(
            f"{path}: every place is more than {reading.max_range_m:g} m from the site. "
            "Check that --site is LAT,LON in that order, or raise --max-range-m."
        )
    silent = np.isnan(readings).all(axis=1)
    rows.drop(f"a place more than {reading.max_range_m:g} m away", lines[far])
    rows.drop("no beam heard", lines[silent & ~far])
    if (far | silent).all():
        raise InputError(f"{path}: no beam was heard in any row. Check --unit.")
    if (far | silent).any():
        places, numbers, counts, readings = (part[~(far | silent)] for part in (places, numbers, counts, readings))

    used = len(places)
    heard = numbers if rows.beam is not None else np.array(list(rows.wide))
    first, beams = _numbering(path, heard, reading.beams, complete=rows.beam is None)
    if rows.beam is not None:
        sweeps = _pivot(path, places, numbers - first, readings[:, 0], counts, beams)
    else:
        if not np.array_equal(heard - first, np.arange(beams)):
            readings, given = _unheard(path, used, beams), readings
            readings[:, heard - first] = given
        sweeps = Sweeps(places, readings, counts)
    where = " and ".join(repr(table.names[index]) for index in rows.places.indices)
    notes = [
        f"Read {path} as {table.how}.",
        f"Places are {where}. There is a {'column' if rows.beam is None else 'row'} a beam, "
        f"for {beams} beams numbered from {first}. Readings are {unit}.",
        f"Used {used:,} rows and left out {sum(rows.dropped.values()):,}.",
        *rows.left_out(),
    ]
    return Survey(sweeps, rows.site_facts, notes)


class _Rows:
    """Turns chunks of the table into arrays, and remembers what it left out."""

    def __init__(self, table: Table, columns: Columns, reading: Reading) -> None:
        self._table, self._reading = table, reading
        self.places = PlaceColumns(table, columns, reading.frame)
        self.wide = dict(sorted(columns.beams().items())) if "rsrp" not in reading.columns else {}
        self.beam, self.readings = None, list(self.wide.values())
        if len(self.wide) < 2:
            self.beam, rsrp = columns.find("beam"), columns.find("rsrp")
            if self.beam is None or rsrp is None:
                raise InputError(
                    f"{table.path}: the header has neither a column a beam (beam_00, beam_01, …) nor a beam index "
                    f"and an RSRP column. It has {columns.listing}. Name them with --column beams=PREFIX, "
                    "or with --column beam=NAME --column rsrp=NAME."
                )
            self.readings = [rsrp]
        self._wanted = {"cell": reading.cell, "carrier": reading.carrier}
        self.labels = {role: index for role in self._wanted if (index := columns.find(role)) is not None}
        for role, value in self._wanted.items():
            if value is not None and role not in self.labels:
                raise InputError(f"{table.path}: --{role} needs a {role} column. Name it with --column {role}=NAME.")
        self._sweeps = columns.find("sweeps")
        self._holdout = columns.find("holdout") if reading.holdout else None
        self._facts = {name: table.names.index(name) for name in _SITE_COLUMNS if name in table.names}
        self.site_facts: dict[str, float] = {}
        self.dropped: Counter[str] = Counter()
        self._first_line: dict[str, int] = {}
        self._cells: Counter[tuple[str, ...]] = Counter()
        self._kept_cells: set[tuple[str, ...]] = set()
        self._size = 0

    def take(self, chunk: pd.DataFrame) -> tuple[Indices, Floats, Indices, Singles, Singles]:
        """The kept rows' lines, places, beam numbers, sweep counts and readings."""
        lines, kept = chunk.index.to_numpy(), np.ones(len(chunk), dtype=bool)

        def leave(reason: str, marked: Flags) -> None:
            self.drop(reason, lines[kept & marked])
            kept[marked] = False

        def numbers(index: int) -> Floats:
            values, unreadable = to_numbers(chunk[index], self._table.decimal_comma)
            leave("a reading that is not a number", unreadable)
            return values

        leave("more fields than the header", chunk["spilt"].to_numpy())
        places = self.places.read(chunk)
        leave("no usable place", np.isnan(places.sum(axis=1)))
        if self.labels:
            self._choose_cell(chunk, kept, leave)
        if self._reading.holdout and self._holdout is not None:
            held = numbers(self._holdout) % self._reading.holdout[1] == 0
            leave(*(("not held out", ~held) if self._reading.keep_held_out else ("held out", held)))
        beams = np.zeros(len(chunk)) if self.beam is None else numbers(self.beam)
        leave(
            f"no whole beam number from 0 to {MAX_BEAMS}",
            ~((beams >= 0) & (beams <= MAX_BEAMS) & (beams == beams.round())),
        )
        readings = np.stack([np.clip(numbers(index), -1e38, 1e38) for index in self.readings], axis=1, dtype=np.float32)
        counts = np.ones(len(chunk)) if self._sweeps is None else np.fmin(np.fmax(numbers(self._sweeps), 1), 1e6)
        for name, index in self._facts.items():
            values = to_numbers(chunk[index], self._table.decimal_comma)[0][kept]
            for value in np.unique(values[np.isfinite(values)]).tolist():
                if self.site_facts.setdefault(name, value) != value and name != "carrier_ghz":
                    raise InputError(f"{self._table.path}: the column {name!r} varies, but a survey is of one site")
        self._size += int(kept.sum()) * readings.shape[1]
        _check_size(self._table.path, self._size)
        return (
            lines[kept],
            places[kept],
            beams[kept].astype(np.int64),
            counts[kept].astype(np.float32),
            readings[kept],
        )

    def _choose_cell(self, chunk: pd.DataFrame, kept: Flags, leave: Callable[[str, Flags], None]) -> None:
        labels = pd.DataFrame({role: _labels(chunk[index]) for role, index in self.labels.items()})
        self._cells.update(labels[kept].value_counts().to_dict())  # type: ignore[arg-type]
        for role in self.labels:
            if (value := self._wanted[role]) is not None:
                leave(f"another {role}", labels[role].to_numpy() != _labels(pd.Series([value]))[0])
        self._kept_cells.update(labels[kept].drop_duplicates().itertuples(index=False, name=None))

    def check_one_cell(self) -> None:
        named = [{cell[at] for cell in self._kept_cells} - {""} for at in range(len(self.labels))]
        if self._cells and (not self._kept_cells or any(len(values) > 1 for values in named)):
            listing = "; ".join(
                " ".join(f"--{role} {value}" for role, value in zip(self.labels, cell, strict=True) if value)
                + f" ({rows:,} rows)"
                for cell, rows in self._cells.most_common(20)
                if any(cell)
            )
            problem = "the survey covers several cells" if self._kept_cells else "no row is of the chosen cell"
            raise InputError(
                f"{self._table.path}: {problem}. Choose one of: {listing}{'; …' * (len(self._cells) > 20)}"
            )
        if any(named[at] and not cell[at] for cell in self._kept_cells for at in range(len(named))):
            role, values = next((role, values) for role, values in zip(self.labels, named, strict=True) if values)
            raise InputError(
                f"{self._table.path}: some rows name no cell or carrier. Fill them in, or leave them out "
                f"with an option such as --{role} {min(values)}."
            )

    def drop(self, reason: str, lines: Indices) -> None:
        if len(lines):
            self.dropped[reason] += len(lines)
            self._first_line.setdefault(reason, int(lines[0]))

    def left_out(self) -> list[str]:
        return [
            f"Left out {rows:,}, first on line {self._first_line[why]}: {why}." for why, rows in self.dropped.items()
        ]


def _labels(column: "pd.Series[str]") -> NDArray[np.object_]:
    """Cell and carrier names, with `7`, `007` and `7.0` made the same."""
    codes, names = pd.factorize(column)
    tidy = pd.Series(names, dtype=str).str.strip().str.replace(r"^0*(\d+?)(?:[.,]0*)?$", r"\1", regex=True)
    return np.append(tidy.to_numpy(dtype=object), "")[codes]


def _numbering(path: Path, numbers: Indices, beams: int | None, complete: bool) -> tuple[int, int]:
    """The first beam's number, and how many beams the codebook has.

    Without a count, a wide table with no gaps has all its beams; otherwise the next power of two is taken.
    Numbers start from 1 if they run up to the count and 0 is absent.
    """
    low, high = int(numbers.min()), int(numbers.max())
    if beams is None:
        if complete and low <= 1 and len(numbers) == high - low + 1:
            beams = len(numbers)
        else:
            beams = max(1 << (high - (low > 0)).bit_length(), 2)
    first = int(low > 0 and high == beams)
    if high - first >= beams or beams > MAX_BEAMS:
        raise InputError(f"{path}: there is a beam {high}, but the codebook has {min(beams, MAX_BEAMS)} beams")
    return first, beams


def _pivot(path: Path, places: Floats, beams: Indices, readings: Singles, counts: Singles, width: int) -> Sweeps:
    """The n-th reading of each beam at one place makes that place's n-th sweep."""
    table = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "beam": beams})
    table["repeat"] = table.groupby(["x", "y", "beam"], sort=False).cumcount()
    sweep = table.groupby(["x", "y", "repeat"], sort=False).ngroup().to_numpy()
    first = np.unique(sweep, return_index=True)[1]
    rsrp = _unheard(path, len(first), width)
    rsrp[sweep, beams] = readings
    return Sweeps(places[first], rsrp, counts[first])


def _unheard(path: Path, sweeps: int, beams: int) -> Singles:
    _check_size(path, sweeps * beams)
    return np.full((sweeps, beams), np.nan, dtype=np.float32)


def _check_size(path: Path, readings: int) -> None:
    if readings > MAX_READINGS:
        raise InputError(
            f"{path}: the survey has more than {MAX_READINGS:,} readings (sweeps times beams). "
            "Split it, and add the parts with `ckm-builder update --forget 0`."
        )
