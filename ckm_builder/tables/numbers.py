"""Read a column of numbers as people and spreadsheets spell them."""

import re

import numpy as np
import pandas as pd

from sduscb.geometry import Flags, Floats

MISSING = (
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
    "-inf",
    "\\n",
)
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{}\d{{3}})+"


def uses_decimal_commas(fields: list[str]) -> bool:
    """Whether more of `fields` are numbers with a decimal comma than with a decimal point."""
    commas = sum(bool(re.fullmatch(r"[+\-−]?[\d. ]*,\d+(?:[eE][+-]?\d+)?", field)) for field in fields)
    points = sum(bool(re.fullmatch(r"[+\-−]?[\d, ]*\.\d+(?:[eE][+-]?\d+)?", field)) for field in fields)
    return commas > points


def to_numbers(column: "pd.Series[str]", decimal_comma: bool) -> tuple[Floats, Flags]:
    """The values, NaN where there is none; and where a field holds something that is not a number."""
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        values = column.to_numpy(dtype=float)
        return values, values == np.inf
    codes, spellings = pd.factorize(column)
    text = pd.Series(spellings).astype(str).str.normalize("NFKC").str.strip().str.lower()
    missing = text.isin(MISSING).to_numpy()
    text = text.str.replace(r"[−–]", "-", regex=True).str.replace(r"^'|[\s'’]|(?:dbm|°|(?<=[\d\s])m)$", "", regex=True)
    if decimal_comma:  # here 1.234 may be a thousand or one, so it is no number
        text = text.mask(text.str.fullmatch(_GROUPED.format(r"\.")), "ambiguous")
        text = text.str.replace(r"\.(?=\d{3}.*,)", "", regex=True)
    else:
        text = text.mask(text.str.fullmatch(_GROUPED.format(",") + r"(?:\.\d*)?"), text.str.replace(",", ""))
    parsed = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.append(parsed, np.nan)[codes], np.append(~np.isfinite(parsed) & ~missing, False)[codes]
