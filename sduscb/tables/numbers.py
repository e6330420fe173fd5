"""Read a column of numbers as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from sduscb.geometry import Flags, Floats
from sduscb.tables.units import Unit, find_unit

MISSING = (
    *(
        "",
        "-",
        "--",
        "–",
        "—",
        "?",
        ".",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "nan",
        "null",
        "none",
        "nil",
        "-inf",
        "\\n",
    ),
    *("no service", "no signal", "no fix", "no data", "invalid", "unavailable"),
)
NUMBER_START = re.compile(r"""["'(]?[NSEW]?\s*[-+−–]?[.,]?\d""")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{}\d{{3}})+"
_WITH_UNIT = re.compile(r"([-+]?[\d.,\s]*\d(?:e[-+]?\d+)?)\s*([^\d\s.,+-]+)")
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"{_PART}[°od:\s]*(?:(?<=[°od:\s]){_PART}['′’m:\s]*(?:(?<=['′’m:\s]){_PART}[\"'′”\s]*)?)?"
)


def uses_decimal_commas(fields: Iterable[str]) -> bool:
    """Whether more of `fields` are numbers with a decimal comma than with a decimal point."""
    marks = [
        re.fullmatch(r"[+\-−]?[\d., ]*([.,])\d+(?:[eE][+-]?\d+)?[ °A-Za-z]*", field)
        for field in fields
    ]
    decimal = [
        mark[1] for mark in marks if mark and mark[0].count(mark[1]) == 1
    ]  # 01.01.2030 is no number
    return decimal.count(",") > decimal.count(".")


def unit_in_field(field: str) -> Unit | None:
    """The unit that follows the number in a field such as `-70 dBm`."""
    match = _WITH_UNIT.fullmatch(_tidy(field))
    return find_unit(match[2]) if match else None


def to_numbers(
    column: "pd.Series[str]",
    decimal_comma: bool,
    unit: Unit | None = None,
    spelling: Callable[[str], float] | None = None,
) -> tuple[Floats, Flags]:
    """The values, NaN where there is none; and where a field holds something that is not a number.

    A field may repeat the column's `unit`, but give no other. `spelling` reads a field, in lower case, that is no
    plain number, and gives NaN if it cannot.
    """
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        values = column.to_numpy(dtype=float)
        return values, values == np.inf
    codes, distinct = pd.factorize(column)
    fields = [str(field) for field in distinct.tolist()]
    parsed, missing = (
        np.full(len(fields) + 1, np.nan),
        np.ones(len(fields) + 1, dtype=bool),
    )  # the last is code −1
    for at, field in enumerate(fields):
        if (field := _tidy(field)) in MISSING:
            continue
        missing[at], parsed[at] = False, _number(field, decimal_comma)
        if math.isnan(parsed[at]):
            if spelling is not None:
                parsed[at] = spelling(field)
            if (
                math.isnan(parsed[at])
                and (match := _WITH_UNIT.fullmatch(field))
                and unit is not None
            ):
                parsed[at] = (
                    _number(match[1], decimal_comma) if find_unit(match[2]) == unit else np.nan
                )
    return parsed[codes], (~np.isfinite(parsed) & ~missing)[codes]


def _tidy(field: str) -> str:
    if not field.isascii():
        field = unicodedata.normalize("NFKC", field)
        field = field if field.strip() == "–" else field.replace("−", "-").replace("–", "-")
    return field.strip().lower()


def _number(field: str, decimal_comma: bool) -> float:
    if "_" in field:  # Python would read 1_2 as 12
        return np.nan
    if not decimal_comma or "." not in field:
        try:
            return float(field.replace(",", ".") if decimal_comma else field)
        except ValueError:
            pass
    field = re.sub(
        r"^'|(?<=\d)[\s'’](?=\d{3}(?!\d))|(?<=^[-+])\s", "", field
    )  # marks of text and of thousands
    if decimal_comma:
        if re.fullmatch(
            _GROUPED.format(r"\."), field
        ):  # here 1.234 may be a thousand or one, so it is no number
            return np.nan
        field = re.sub(r"\.(?=\d{3}.*,)", "", field)
    elif re.fullmatch(_GROUPED.format(",") + r"(?:\.\d*)?", field):
        field = field.replace(",", "")
    try:
        return float(field.replace(",", "."))
    except ValueError:
        return np.nan


def degrees_of(field: str, hemispheres: str) -> float:
    """The angle in a field such as `9.5 s` or `-9°30'00"`. `hemispheres` is `ns` or `ew`."""
    sign = 1
    if field[0] in hemispheres + "+-":
        sign, field = -1 if field[0] in hemispheres[1] + "-" else 1, field[1:]
    elif field[-1] in hemispheres and not (
        field[-1] == "s" and "m" in field
    ):  # 9d30m15s is not southern
        sign, field = -1 if field[-1] == hemispheres[1] else 1, field[:-1]
    if (match := _SEXAGESIMAL.fullmatch(field.strip())) is None:
        return np.nan
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
    if max(minutes, seconds) > 60 or (minutes and degrees % 1) or (seconds and minutes % 1):
        return np.nan
    return sign * (degrees + minutes / 60 + seconds / 3600)
