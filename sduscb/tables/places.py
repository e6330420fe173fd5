"""A table's coordinates, as metres in one frame."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from sduscb.geometry import Floats
from sduscb.tables.columns import Columns, Role, any_numbers, words
from sduscb.tables.frame import Frame as Frame
from sduscb.tables.numbers import MISSING, degrees_of, to_numbers
from sduscb.tables.table import Chunk
from sduscb.tables.units import DEGREES, METRES, Unit

_PLAIN = words(
    "pos position coord coordinate location loc ue rx user local gps gnss utm wgs wgs84 decimal "
    "true est estimated actual measured raw mean avg rel relative world global map"
)
_HEMISPHERES = {"lat": "ns", "lon": "ew"}  # the positive, and then the negative
_ELSEWHERE = words(  # a mast's place, or a quantity that has axes without being a place
    "site bs gnb enb cell tower mast tx antenna sector origin ref reference dir hemisphere vel velocity speed acc "
    "accel acceleration accuracy gyro mag error err std sigma offset delta min max pixel ecef"
)


def _geographic(name: str, keys: list[str], weak_keys: list[str], limit: int) -> Role:
    def misfit(values: Floats) -> str | None:
        middle = float(np.median(values))
        return (
            f"holds values such as {middle:.10g}, which are not degrees of {keys[0]}"
            if abs(middle) > limit
            else None
        )

    spelling = partial(degrees_of, hemispheres=_HEMISPHERES[name])
    return Role(
        name, [keys], weak_keys, _PLAIN, against=_ELSEWHERE, misfit=misfit, spelling=spelling
    )


def _planar(name: str, keys: list[str], weak_keys: list[str], other: str) -> Role:
    against = _ELSEWHERE | words(f"lat latitude lon longitude {other}")
    return Role(name, [keys], weak_keys, _PLAIN, against=against, misfit=any_numbers)


X = _planar("x", ["x", "easting"], ["east"], "y")
Y = _planar("y", ["y", "northing"], ["north"], "x")
LAT = _geographic("lat", ["latitude", "lat"], [], 90)
LON = _geographic("lon", ["longitude", "lon", "lng"], ["long"], 360)
PLACE_ROLES = [X, Y, LAT, LON]


@dataclass(frozen=True)
class Placing:
    """How to place a table's rows.

    Attributes:
        unit: Of x and y, as the user gave it.
        earlier_unit: Of x and y in an earlier table. If `earlier_given`, the user gave it, and it holds again.
        without_site: What to advise when places are in degrees and the frame has no latitude and longitude.
            If it is empty, such columns are no problem of the account's, and the reader must refuse them.
    """

    frame: Frame = field(default_factory=Frame)
    unit: Unit | None = None
    earlier_unit: Unit | None = None
    earlier_given: bool = False
    without_site: str = "Give the site's with --site LAT,LON."


class PlaceColumns:
    """The pair of columns that place the rows. `indices` is empty if there is none, and the account says why.

    Columns that the user named win. Otherwise latitude and longitude are taken if the site's are known, and x and y
    if they are not; but a table that follows another is placed as that one was, where it can be.
    """

    def __init__(self, columns: Columns, placing: Placing) -> None:
        self._columns, self._placing, self._account = columns, placing, columns.account
        self._unit_option = self._account.wording("--xy-unit")
        self._rivals = {role.name: columns.candidates(role) for role in PLACE_ROLES}
        planar, geographic = (
            all(self._rivals[role.name] for role in pair) for pair in ((X, Y), (LAT, LON))
        )
        named = {role.name for role in PLACE_ROLES if columns.named.get(role.name)}
        if asked := named - columns.recalled.keys() or named:
            geographic = not asked & {"x", "y"}
        elif planar and geographic:
            plain = any(
                X.own_words.issuperset(columns.headers[at].words) for at in self._rivals["x"]
            )
            geographic = "x" not in columns.earlier and (
                placing.frame.lat_lon is not None or not plain
            )
        elif not planar and not geographic:
            likely = [
                role
                for role in PLACE_ROLES
                for header in columns.headers
                if role.tier(header) is not None
            ]
            geographic = LAT in likely or LON in likely
        self._roles = (LAT, LON) if geographic else (X, Y)
        self.in_degrees = geographic
        self.indices: list[int] = []
        self.unit: Unit | None = None  # of x and y, once they have been converted
        self.unit_given = False
        if missing := [role for role in self._roles if not self._rivals[role.name]]:
            if unnamed := [role for role in missing if not columns.named.get(role.name)]:
                hints = "".join(map(columns.passed_over, unnamed))
                wanted = " and ".join(role.name for role in unnamed)
                example = self._account.wording("--column", "x=NAME", "y=NAME")
                self._account.problems.append(
                    f"no column gives the places' {wanted}{'' if hints or len(missing) < 2 else ', or lat and lon'}."
                    + (hints or f" If some do, name them, as in {example}.")
                )
            return
        for role in self._roles:
            like = columns.headers[self.indices[0]] if self.indices else None
            index = columns.choose(role, self._rivals[role.name], like)
            assert index is not None
            self.indices.append(index)
            columns.used[role.name] = [index]
        self._units = [self._stated_unit(index) for index in self.indices]
        self._sign_columns = {
            at: index + 1 for at, index in enumerate(self.indices) if self._has_signs_beside(at)
        }
        columns.used["hemisphere"] = list(self._sign_columns.values())
        if geographic and placing.frame.lat_lon is None and placing.without_site:
            self._account.problems.append(
                f"the places are latitudes and longitudes. {placing.without_site}"
            )

    def read(self, chunk: Chunk) -> Floats:
        """The coordinates as the table has them, `[rows, 2]`; NaN where a row has no usable place."""
        pair = []
        for at, (role, index) in enumerate(zip(self._roles, self.indices, strict=True)):
            unit = self._units[at] or self._placing.unit or (DEGREES if self.in_degrees else METRES)
            values = to_numbers(
                chunk.fields[index], self._columns.table.decimal_comma, unit, role.spelling
            )[0]
            if at in self._sign_columns:
                letters = (
                    pd.Series(chunk.fields[self._sign_columns[at]], dtype="string")
                    .str.strip()
                    .str.lower()
                )
                values = np.where(
                    letters.isin([_HEMISPHERES[role.name][1]]), -np.abs(values), values
                )
            pair.append(values)
        pairs = np.stack(pair, axis=1)
        pairs[~(np.abs(pairs) < 1e9)] = np.nan
        return pairs

    def guesses(self) -> list[str]:
        """The options that would name those of the two columns that were guessed."""
        pairs = zip(self._roles, self.indices, strict=True)
        return list(
            filter(
                None, (self._columns.guess(role, at, self._rivals[role.name]) for role, at in pairs)
            )
        )

    def to_metres(self, pairs: Floats, strict: bool = True) -> Floats | None:
        """All the table's `pairs` in the frame, `[rows, 2]`, `[m]`. None if the account has a problem with them.

        Unless `strict`, x and y that only look like degrees are a warning, and are read as metres.
        """
        frame, (units, guess) = self._placing.frame, self._choose_units(pairs, strict)
        meanings = [unit.name for unit in units]
        pairs = pairs * [unit.scale for unit in units]
        if not self.in_degrees:
            self.unit = units[0]
            if units[0].kind == "angle":
                self.in_degrees, swap = True, self._site_order(pairs) != "lat, lon"
                pairs = pairs[:, ::-1] if swap else pairs
                names = ("longitude", "latitude") if swap else ("latitude", "longitude")
                meanings = [
                    f"{meaning} of {name}" for meaning, name in zip(meanings, names, strict=True)
                ]
                if frame.lat_lon is None:
                    self._account.problems.append(
                        f"x and y are in degrees. {self._placing.without_site}"
                    )
        later = len(self._account.findings)
        for role, index, meaning in zip(self._roles, self.indices, meanings, strict=True):
            column_guess = self._columns.guess(role, index, self._rivals[role.name])
            self._account.found(
                role.name, f"{self._columns.describe(role.name)}, in {meaning}", column_guess, guess
            )
        self._account.findings = (
            self._account.findings[later:] + self._account.findings[:later]
        )  # places come first
        earlier = self._placing.earlier_unit
        if self.in_degrees and earlier is not None and earlier.kind == "length":
            self._account.warnings.append(
                f"the map was made from x and y in {earlier.name}, and this table is in degrees. "
                "They agree only if x ran east and y north."
            )
        if not self.in_degrees:
            return pairs
        return None if frame.lat_lon is None else frame.project(pairs)

    def _stated_unit(self, index: int) -> Unit | None:
        if self.in_degrees:
            return self._columns.stated_unit(index, ["angle"], "say so in its name")
        header = self._columns.headers[index]
        setter = None if self._placing.unit else f"give it with {self._unit_option}"
        unit = self._columns.stated_unit(index, ["length", "angle"], setter)
        role = self._roles[self.indices.index(index)]
        unclear = role.tier(header) is not None and header.words[-1] not in role.own_words
        if (
            unclear
            and not unit
            and not header.unit
            and setter
            and role.name not in self._columns.named
        ):
            self._account.problems.append(
                f"the column {header.text!r} ends in {header.words[-1]!r}, which may be a unit that is not known. "
                f"Give its unit with {self._unit_option}."
            )
        return unit

    def _has_signs_beside(self, at: int) -> bool:
        """Whether the next column holds the hemisphere, as it does in a GPS receiver's log."""
        table, index = self._columns.table, self.indices[at] + 1
        letters = set(_HEMISPHERES.get(self._roles[at].name, ""))
        found = (
            {text.lower() for text in table.sample(index)} - set(MISSING)
            if index < len(table.names)
            else set()
        )
        return bool(found) and found <= letters

    def declared_units(self) -> tuple[list[Unit], str | None] | None:
        """Each column's unit, and the option to name if they are a guess. None if neither user nor table names one."""
        placing, stated = self._placing, [unit for unit in self._units if unit]
        if self.in_degrees:
            return [unit or DEGREES for unit in self._units], None
        if placing.unit is not None:
            self.unit_given = True
            if any(unit != placing.unit for unit in stated):
                self._account.warnings.append(
                    f"the table says {stated[0].name}, but {self._unit_option} overrules it."
                )
            return [placing.unit] * 2, None
        if len(stated) == 2 and stated[0].kind == stated[1].kind:
            return stated, None
        if stated and stated != [METRES]:
            names = " and ".join(unit.name if unit else "no unit" for unit in self._units)
            self._account.problems.append(
                f"x and y are marked with {names}. Give the unit of both with {self._unit_option}."
            )
        return ([METRES] * 2, self._unit_option) if stated else None

    def _choose_units(self, pairs: Floats, strict: bool) -> tuple[list[Unit], str | None]:
        """As `declared_units`, or else by an earlier table or by the values."""
        placing = self._placing
        if declared := self.declared_units():
            return declared
        if (
            placing.earlier_given
            and placing.earlier_unit is not None
            and placing.earlier_unit.kind == "length"
        ):
            self._account.notes.append(
                f"x and y are in {placing.earlier_unit.name}, as was given for the map."
            )
            return [placing.earlier_unit] * 2, None
        return [self._unit_by_values(pairs, strict)] * 2, "--xy-unit"

    def _unit_by_values(self, pairs: Floats, strict: bool) -> Unit:
        """Degrees differ only in their far decimals. Read as metres, they would all fall in one spot."""
        sample = pairs[:: 1 + len(pairs) // 20_000]
        sample = sample[
            np.isfinite(sample).all(axis=1) & sample.any(axis=1)
        ]  # 0, 0 stands for no fix
        if len(sample) and (np.abs(sample - sample.round(3)) > 1e-9).any():
            span = np.ptp(np.percentile(sample, [5, 95], axis=0), axis=0).max()
            middle = np.abs(np.median(sample, axis=0))
            if span < 4 and self._site_order(sample) is not None:
                return DEGREES
            if 0 < span < 0.5 and middle.min() <= 90 and 1 < middle.max() <= 360:
                advice = self._placing.without_site
                if self._placing.frame.lat_lon is not None:
                    advice = (
                        "If they are, they lie far from the site: check that --site is LAT,LON."
                    )
                (self._account.problems if strict else self._account.warnings).append(
                    f"x and y, such as {sample[0, 0]:.10g} and {sample[0, 1]:.10g}, span only {span:.2g}, so they look "
                    f"like degrees. {advice} If they are metres, give --xy-unit m."
                )
        self._columns.table.warn_of_units_above(METRES, "--xy-unit")
        if (
            (earlier := self._placing.earlier_unit) is not None
            and earlier.kind == "length"
            and earlier != METRES
        ):
            self._account.warnings.append(
                f"the map was made from x and y in {earlier.name}, but this table names no unit and is read as "
                "metres. If that is wrong, give --xy-unit."
            )
        return METRES

    def _site_order(self, pairs: Floats) -> str | None:
        """The order in which `pairs`, as degrees, lie within 2° of the site; None if they do in neither."""
        site, known = self._placing.frame.lat_lon, pairs[np.isfinite(pairs).all(axis=1)]
        if site is None or not len(known):
            return None
        middle = np.median(known, axis=0)
        gaps = {
            order: float(np.abs((lat_lon - site + 180) % 360 - 180).max())
            for order, lat_lon in (("lon, lat", middle[::-1]), ("lat, lon", middle))
        }
        order = min(gaps, key=gaps.__getitem__)
        return order if gaps[order] < 2 else None
