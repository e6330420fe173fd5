"""The `ckm-builder` command. Each subcommand imports what only it needs, so that the others start quickly."""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np
from pydantic import ValidationError

from ckm_builder.fitting.assemble import predict
from ckm_builder.fitting.codebook import dft_patterns
from ckm_builder.options import FILE, OUT, UNIT, number, pair, survey_options, table_options
from sduscb import __version__
from sduscb.ckm import MAX_FILL_CELLS, ChannelMap, MapHeader, load_map, save_map
from sduscb.command import Group
from sduscb.errors import InputError
from sduscb.geometry import Site

if TYPE_CHECKING:
    from ckm_builder.tables.places import Frame
    from ckm_builder.tables.survey_table import Survey

_MAP = click.argument("map_file", metavar="MAP", type=FILE)
_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@click.group(cls=Group)
@click.version_option(__version__)
def main() -> None:
    """Build, update and judge channel knowledge maps."""


@main.command()
@click.argument("survey", type=FILE)
@click.option("--out", type=OUT, required=True, metavar="MAP", help="The map file to write.")
@click.option(
    "--site",
    callback=pair(90, 360),
    metavar="LAT,LON",
    help="The site, for a survey in latitude and longitude.",
)
@click.option("--site-xy", callback=pair(1e7, 1e7), metavar="X,Y", help="The site in metres.  [default: 0,0]")
@click.option("--site-height-m", type=number(-500, 500), help="The array's height above the users.  [default: 0]")
@click.option("--boresight-deg", type=number(-360, 360), help="Anticlockwise from +x, or east.  [default: 0]")
@click.option(
    "--antennas", type=click.IntRange(1, 512), help="Transmit antennas.  [default: 32, or the beams if fewer]"
)
@click.option("--beams", type=click.IntRange(2, 1024), help="Beams in the DFT codebook.  [default: from the survey]")
@click.option("--patterns", type=FILE, help="Measured beam patterns, in place of the DFT codebook.")
@click.option("--patterns-unit", type=UNIT, help="Unit of the patterns; dbm stands for any decibels.")
@click.option(
    "--patterns-broadside-deg",
    type=number(-360, 360),
    default=0.0,
    help="The patterns' angle for the boresight.  [default: 0]",
)
@click.option("--tx-power-dbm", type=number(-50, 100), help="Power of the sweeps.  [default: the node's full power]")
@click.option("--noise-dbm", type=number(-300, 100), help="The noise floor.  [default: estimated]")
@click.option("--grid-m", type=number(0.05, 1000), help="Side of a grid cell.  [default: 0.4]")
@click.option("--pool-m", type=number(0, 1000), default=2.0, show_default=True, help="Pool sweeps from this far.")
@click.option(
    "--pool-sweeps",
    type=click.IntRange(1, 100),
    default=10,
    show_default=True,
    help="Stop pooling at this many.",
)
@click.option(
    "--fill-m",
    type=number(0, 10_000),
    default=5.0,
    show_default=True,
    help="Fill unmeasured places from this far.",
)
@click.option("--paths", type=click.IntRange(1, 16), default=4, show_default=True, help="Most paths in a cell.")
@click.option(
    "--angle-bins",
    type=click.IntRange(2, 4096),
    default=360,
    show_default=True,
    help="Angles to choose from.",
)
@survey_options
def build(survey: Path, out: Path, patterns: Path | None, paths: int, angle_bins: int, **options: Any) -> None:
    """Build a map from SURVEY, a CSV, TSV or xlsx table of RSRP by place and beam."""
    from ckm_builder.fitting.build import build_map
    from ckm_builder.tables.pattern_table import read_patterns
    from ckm_builder.tables.places import Frame

    _protect(out, survey, patterns)
    codebook, beams = None, options["beams"]
    if patterns is not None:
        codebook, notes = read_patterns(
            patterns, options["patterns_unit"], options["patterns_broadside_deg"], angle_bins
        )
        beams = len(codebook.patterns)
        click.echo("\n".join(notes), err=True)
    read = _read(survey, Frame(options["site_xy"] or (0.0, 0.0), options["site"]), beams, options)
    beams = read.sweeps.rsrp.shape[1]
    facts = read.site_facts | {name: value for name, value in options.items() if value is not None}
    header = _header(survey, facts, beams, measured_patterns=codebook is not None)
    codebook = codebook or dft_patterns(beams, header.antennas, angle_bins)
    _save(build_map(read.sweeps, header, codebook, paths, floor_known="noise_dbm" in facts), out)


@main.command()
@_MAP
@click.argument("survey", type=FILE)
@click.option("--out", type=OUT, required=True, metavar="MAP", help="The map to write. It may be the old one.")
@click.option("--forget", type=number(0, 1), default=0.5, show_default=True, help="Share of the old weight dropped.")
@survey_options
def update(map_file: Path, survey: Path, out: Path, forget: float, **options: Any) -> None:
    """Fold the fresh measurements of SURVEY into MAP."""
    from ckm_builder.fitting.build import update_map

    _protect(out, survey)
    old = load_map(map_file)
    _save(update_map(old, _read_for(old, survey, options).sweeps, forget), out)


@main.command()
@_MAP
@click.argument("points", type=FILE)
@table_options
def query(map_file: Path, points: Path, columns: dict[str, str], sheet: str | None) -> None:
    """Print, as CSV, the linear power that MAP predicts for each beam at each of POINTS."""
    from ckm_builder.tables.places import read_points

    channel_map = load_map(map_file)
    places = read_points(points, _frame(channel_map), columns, sheet)
    rows, measured = channel_map.locate(places)
    beams = [f"beam_{beam:02d}" for beam in range(len(channel_map.patterns))]
    line = "%.3f,%.3f,%s" + ",%.6g" * len(beams) + "\n"
    statuses = np.where(measured, "measured", np.where(rows >= 0, "filled", "off_map"))
    sys.stdout.write(",".join(["x_m", "y_m", "status", *beams]) + "\n")
    for first in range(0, len(rows), 4096):
        some = slice(first, first + 4096)
        for place, status, rsrp in zip(
            places[some], statuses[some], predict(channel_map, rows[some]).tolist(), strict=True
        ):
            sys.stdout.write(line % (*place, status, *rsrp))


@main.command()
@_MAP
@click.argument("survey", type=FILE)
@_JSON
@survey_options
def evaluate(map_file: Path, survey: Path, as_json: bool, **options: Any) -> None:
    """Score MAP on the rows of SURVEY, which it should not have been built from."""
    from ckm_builder import judge

    channel_map = load_map(map_file)
    _show(
        judge.evaluate(channel_map, _read_for(channel_map, survey, options | {"keep_held_out": True}).sweeps),
        as_json,
    )


@main.command()
@_MAP
@_JSON
def info(map_file: Path, as_json: bool) -> None:
    """Say what MAP was made for and what it covers."""
    from ckm_builder.judge import describe

    _show(describe(load_map(map_file)), as_json)


@main.command()
@_MAP
@click.option("--out", type=OUT, help="A .png, .pdf or .svg file.  [default: MAP's name with .png]")
def plot(map_file: Path, out: Path | None) -> None:
    """Draw MAP's gain, strongest angle and coverage."""
    from ckm_builder.plot import plot_map

    out = out or map_file.with_suffix(".png")
    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{out}: the picture's name must end in .png, .pdf or .svg")
    _protect(out, map_file)
    plot_map(load_map(map_file), out)
    click.echo(f"Wrote {out}")


def _header(survey: Path, facts: dict[str, Any], beams: int, measured_patterns: bool) -> MapHeader:
    """`facts` are the options, and under them what the survey says of its site."""
    x, y = facts.get("site_xy") or (facts.get("site_x_m", 0.0), facts.get("site_y_m", 0.0))
    try:
        header = MapHeader(
            site=Site(x, y, facts.get("site_height_m", 0.0), facts.get("boresight_deg", 0.0)),
            antennas=facts.get("antennas", min(beams, 32)),
            grid_m=facts.get("grid_m", 0.4),
            fill_m=facts["fill_m"],
            pool_m=facts["pool_m"],
            pool_sweeps=facts["pool_sweeps"],
            noise_floor=10 ** (min(facts.get("noise_dbm", -math.inf), 100) / 10),
            measured_patterns=measured_patterns,
            power_dbm=facts.get("tx_power_dbm"),
            carrier_ghz=facts.get("carrier_ghz"),
            site_lat_lon=facts.get("site"),
        )
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{survey}: the column {fault['loc'][0]!r}: {fault['msg']}") from error
    if header.fill_m > MAX_FILL_CELLS * header.grid_m:
        raise InputError(
            f"--fill-m can be at most {MAX_FILL_CELLS} grid cells, which is {MAX_FILL_CELLS * header.grid_m:g} m"
        )
    return header


def _frame(channel_map: ChannelMap) -> "Frame":
    from ckm_builder.tables.places import Frame

    header = channel_map.header
    return Frame((header.site.x_m, header.site.y_m), header.site_lat_lon)


def _read(path: Path, frame: "Frame", beams: int | None, options: dict[str, Any]) -> "Survey":
    from ckm_builder.tables.survey_table import Reading, read_survey

    given = {name: value for name, value in options.items() if name in Reading.__dataclass_fields__}
    survey = read_survey(path, replace(Reading(**given), frame=frame, beams=beams))
    click.echo("\n".join(survey.notes), err=True)
    return survey


def _read_for(channel_map: ChannelMap, path: Path, options: dict[str, Any]) -> "Survey":
    survey = _read(path, _frame(channel_map), len(channel_map.patterns), options)
    header, facts = channel_map.header, survey.site_facts
    said = Site(
        *(
            facts.get(name, made)
            for name, made in zip(
                ("site_x_m", "site_y_m", "site_height_m", "boresight_deg"),
                vars(header.site).values(),
                strict=True,
            )
        )
    )
    cause = channel_map.mismatch(
        said, int(facts.get("antennas", header.antennas)), facts.get("carrier_ghz", header.carrier_ghz or 0)
    )
    if cause:
        raise InputError(f"{path}: the map does not fit the site that this survey describes: {cause}")
    return survey


def _protect(out: Path, *inputs: Path | None) -> None:
    if out.exists() and any(path is not None and out.samefile(path) for path in inputs):
        raise InputError(f"{out}: --out names an input, which would be lost")


def _save(channel_map: ChannelMap, out: Path) -> None:
    save_map(channel_map, out)
    header = channel_map.header
    floor = f"{10 * math.log10(header.noise_floor):.1f} dBm" if header.noise_floor else "0"
    click.echo(
        f"Wrote {out}: {len(channel_map.keys):,} measured cells of {header.grid_m:g} m, filled to {header.fill_m:g} m, "
        f"for {header.antennas} antennas, with a noise floor of {floor}."
    )


def _show(figures: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(figures, indent=2))
        return
    for name, value in figures.items():
        click.echo(f"{name:<26}{format(value, '.4g') if isinstance(value, float) else json.dumps(value)}")
