"""The command-line options that say how to read a table, which several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from sduscb.command import together
from sduscb.tables.units import Unit, find_unit, known_units

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
OUT = click.Path(dir_okay=False, path_type=Path)
_ROLES = ("x", "y", "lat", "lon", "beams", "beam", "rsrp", "cell", "carrier")


def number(low: float, high: float) -> click.FloatRange:
    """A float from `low` to `high`, which NaN is not."""

    class Number(click.FloatRange):
        def convert(
            self, value: Any, param: click.Parameter | None, ctx: click.Context | None
        ) -> Any:
            found = super().convert(value, param, ctx)
            return self.fail("nan is not a number", param, ctx) if math.isnan(found) else found

    return Number(low, high)


def pair(
    first_limit: float, second_limit: float
) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    """A callback for two numbers and a comma, each within ± its limit."""

    def parse(
        _: click.Context, option: click.Parameter, text: str | None
    ) -> tuple[float, float] | None:
        if text is None:
            return None
        try:
            first, second = map(float, text.replace("−", "-").split(","))
        except ValueError:
            raise click.BadParameter(f"{text!r} is not two numbers, as {option.metavar}") from None
        if not (abs(first) <= first_limit and abs(second) <= second_limit):
            raise click.BadParameter(
                f"{text!r} is not {option.metavar}, within ±{first_limit:g} and ±{second_limit:g}"
            )
        return first, second

    return parse


def unit_of(*kinds: str) -> Callable[[click.Context, click.Parameter, str | None], Unit | None]:
    """A callback for the name of a unit of one of `kinds`."""

    def parse(_: click.Context, __: click.Parameter, text: str | None) -> Unit | None:
        unit = None if text is None else find_unit(text)
        if text is not None and (unit is None or unit.kind not in kinds):
            raise click.BadParameter(f"{text!r} is none of {', '.join(map(known_units, kinds))}")
        return unit

    return parse


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise click.BadParameter(
            f"{name!r} is not an encoding, as utf-8, cp1252 and cp932 are"
        ) from None
    return name


def _columns(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    chosen = {role: name for role, _, name in (text.partition("=") for text in given)}
    if not all(role in _ROLES for role in chosen) or not all("=" in text for text in given):
        raise click.BadParameter(f"write ROLE=NAME, with a role from {', '.join(_ROLES)}")
    return chosen


def _holdout(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, int] | None:
    if text is None:
        return None
    column, _colon, every = text.rpartition(":")
    if not column or not every.isdecimal() or int(every) < 2:
        raise click.BadParameter("write COLUMN:N, with N at least 2")
    return column, int(every)


table_options = together(
    click.option(
        "--column",
        "columns",
        multiple=True,
        callback=_columns,
        metavar="ROLE=NAME",
        help=f"Name a role's column, or give its position as #3, or nothing for none. Roles: {', '.join(_ROLES)}. "
        "`beams` takes a prefix.",
    ),
    click.option(
        "--sheet",
        help="The workbook's sheet, or the archive's member. Default: the first that fits.",
    ),
    click.option(
        "--encoding", callback=_encoding, help="Of the text, such as cp932. Default: from the file."
    ),
    click.option(
        "--xy-unit",
        callback=unit_of("length", "angle"),
        metavar="UNIT",
        help="Of x and y, such as m, ft or deg. Default: from the table, or else metres.",
    ),
)
survey_options = together(
    table_options,
    click.option(
        "--unit",
        callback=unit_of("power"),
        metavar="UNIT",
        help="Of the readings, such as dbm, dbw, linear or w. Default: from the table or its values.",
    ),
    click.option(
        "--first-beam",
        type=click.IntRange(0, 30_000),
        help="The table's number for the first beam. Default: the map's, or else from the table.",
    ),
    click.option("--cell", help="Use the rows of this cell or PCI."),
    click.option("--carrier", help="Use the rows of this carrier, where PCIs repeat."),
    click.option(
        "--max-range-m",
        type=number(1, 1e6),
        default=5000.0,
        show_default=True,
        help="Leave out fixes this far from the site, or from the median of x and y.",
    ),
    click.option(
        "--holdout",
        callback=_holdout,
        metavar="COLUMN:N",
        help="Rows whose COLUMN is a multiple of N are held out: only `evaluate` uses them.",
    ),
)
