"""The `ckm-builder` command. Each subcommand imports what only it needs, so that the others start quickly."""

import json
import math
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np
from threadpoolctl import threadpool_limits

from ckm_builder.fitting.assemble import predict
from ckm_builder.fitting.codebook import dft_patterns, measured_patterns
from ckm_builder.options import FILE, OUT, number, pair, survey_options, table_options, unit_of
from sduscb import __version__
from sduscb.ckm import (
    MOST_SUPPORTED_PATHS,
    POOL_M,
    POOL_SWEEPS,
    ChannelMap,
    cell_keys,
    check_map_size,
    load_map,
    save_map,
)
from sduscb.command import Group
from sduscb.errors import InputError
from sduscb.limits import usable_cores

_MOST_THREADS = 4  # beyond that, the pooling of sweeps cannot feed them

_MAP = click.argument("map_file", metavar="MAP", type=FILE)
_JSON = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@click.group(cls=Group)
@click.version_option(__version__)
def main() -> None:
    """Build, update and judge channel knowledge maps."""


@main.command()
@click.argument("survey", type=FILE)
@click.option(
    "--out", type=OUT, metavar="MAP", help="The map file to write.  [required without --dry-run]"
)
@click.option(
    "--dry-run", is_flag=True, help="Only say how SURVEY is read, and show its first sweeps."
)
@click.option(
    "--site",
    callback=pair(90, 360),
    metavar="LAT,LON",
    help="The site, for a survey in latitude and longitude.",
)
@click.option(
    "--site-xy", callback=pair(1e7, 1e7), metavar="X,Y", help="The site in metres.  [default: 0,0]"
)
@click.option(
    "--site-height-m",
    type=number(-500, 500),
    help="The array's height above the users.  [default: 0]",
)
@click.option(
    "--boresight-deg", type=number(-360, 360), help="Anticlockwise from +x, or east.  [default: 0]"
)
@click.option(
    "--downtilt-deg", type=number(-60, 60), help="The array's tilt below the horizon.  [default: 0]"
)
@click.option(
    "--antennas",
    type=click.IntRange(1, 512),
    help="Transmit antennas.  [default: 32, or the beams if fewer]",
)
@click.option(
    "--array-rows",
    type=click.IntRange(1, 512),
    help="Rows into which they are divided.  [default: 1]",
)
@click.option(
    "--element",
    "array_element",
    type=click.Choice(["isotropic", "tr38901"]),
    help="Each antenna.  [default: isotropic]",
)
@click.option(
    "--beams",
    type=click.IntRange(2, 2048),
    help="Beams in the DFT codebook.  [default: from the survey]",
)
@click.option(
    "--beam-rows",
    type=click.IntRange(1, 2048),
    help="Rows into which they are divided.  [default: by the array's shape]",
)
@click.option("--patterns", type=FILE, help="Measured beam patterns, in place of the DFT codebook.")
@click.option(
    "--patterns-unit",
    callback=unit_of("power"),
    metavar="UNIT",
    help="Of the patterns: db or linear.",
)
@click.option(
    "--patterns-broadside-deg",
    type=number(-360, 360),
    default=0.0,
    help="The patterns' angle for the boresight.  [default: 0]",
)
@click.option(
    "--tx-power-dbm",
    type=number(-50, 100),
    help="Power of the sweeps.  [default: the node's full power]",
)
@click.option("--noise-dbm", type=number(-300, 100), help="The noise floor.  [default: estimated]")
@click.option("--grid-m", type=number(0.05, 1000), help="Side of a grid cell.  [default: 0.4]")
@click.option(
    "--pool-m",
    type=number(0, 1000),
    default=POOL_M,
    show_default=True,
    help="Pool sweeps from this far.",
)
@click.option(
    "--pool-sweeps",
    type=click.IntRange(1, 100),
    default=POOL_SWEEPS,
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
@click.option(
    "--paths",
    "map_paths",
    type=click.IntRange(1, 16),
    help=f"Most paths in a cell.  [default: those that its sweeps support, up to {MOST_SUPPORTED_PATHS}]",
)
@click.option(
    "--angle-bins",
    type=click.IntRange(2, 32_768),
    help="Directions to choose from.  [default: by the array, and at least 360]",
)
@survey_options
def build(
    survey: Path,
    out: Path | None,
    dry_run: bool,
    patterns: Path | None,
    angle_bins: int | None,
    **options: Any,
) -> None:
    """Build a map from SURVEY, a table of RSRP by place and beam: text, a workbook, or an archive of either."""
    from ckm_builder import intake
    from ckm_builder.fitting.build import build_map
    from ckm_builder.surveys.layout.numbering import Numbering
    from ckm_builder.surveys.patterns import read_patterns
    from ckm_builder.surveys.reader import read_survey

    if out is None and not dry_run:
        raise click.UsageError("Missing option '--out'.")
    if out is not None:
        _protect(out, survey, patterns)
    cut, numbering = None, Numbering(options["first_beam"], beams=options["beams"])
    if patterns is not None:
        cut, first, account = read_patterns(
            patterns, options["patterns_unit"], options["patterns_broadside_deg"]
        )
        if options["beams"] not in (None, cut.beams):
            account.warnings.append(f"--beams is not used, since there are {cut.beams} patterns.")
        numbering = Numbering(
            numbering.first, beams=cut.beams, beams_by="--patterns", patterns_first=first
        )
        click.echo(account, err=not dry_run)
    read = read_survey(survey, intake.reading_from(options, numbering))
    header, paths, floor_known = intake.new_header(read, options, measured_patterns=cut is not None)
    angle_bins = intake.choose_angle_bins(angle_bins, header.panel, read.account)
    click.echo(read.account, err=not dry_run)
    if dry_run or out is None:
        click.echo(intake.preview(read))
        return
    if cut is None:
        across = read.sweeps.rsrp.shape[1] // header.beam_rows
        codebook = dft_patterns(header.panel, across, header.beam_rows, angle_bins)
    else:
        codebook = measured_patterns(cut, angle_bins)
    if len(read.sweeps.places) > 2**24:  # fewer cells always fit
        check_map_size(
            out,
            len(np.unique(cell_keys(read.sweeps.places, header.grid_m))),
            paths,
            codebook.patterns.nbytes,
        )
    with threadpool_limits(1):  # the matrices are too small for BLAS's own threads to help
        threads = min(usable_cores(), _MOST_THREADS)
        _save(
            build_map(
                read.sweeps, header, codebook, paths, floor_known=floor_known, threads=threads
            ),
            out,
        )


@main.command()
@_MAP
@click.argument("survey", type=FILE)
@click.option(
    "--out", type=OUT, required=True, metavar="MAP", help="The map to write. It may be the old one."
)
@click.option(
    "--forget",
    type=number(0, 1),
    default=0.5,
    show_default=True,
    help="Share of the old weight dropped.",
)
@survey_options
def update(map_file: Path, survey: Path, out: Path, forget: float, **options: Any) -> None:
    """Fold the fresh measurements of SURVEY into MAP."""
    from ckm_builder.fitting.build import update_map
    from ckm_builder.intake import read_for_map

    _protect(out, survey)
    old = load_map(map_file)
    read = read_for_map(old, survey, options, held_out_only=False)
    click.echo(read.account, err=True)
    _save(update_map(old, read.sweeps, forget), out)


@main.command()
@_MAP
@click.argument("points", type=FILE)
@table_options
def query(map_file: Path, points: Path, **options: Any) -> None:
    """Print, as CSV, the linear power that MAP predicts for each beam at each of POINTS."""
    from ckm_builder.intake import reading_from
    from ckm_builder.surveys.points import read_points

    channel_map = load_map(map_file)
    places, account = read_points(points, reading_from(options).for_map(channel_map))
    if first_beam := channel_map.header.first_beam:
        account.notes.append(
            f"The answer's beam_00 is the beam that the map's survey numbered {first_beam}."
        )
    click.echo(account, err=True)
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
    from ckm_builder.intake import read_for_map

    channel_map = load_map(map_file)
    read = read_for_map(channel_map, survey, options, held_out_only=True)
    click.echo(read.account, err=True)
    figures = judge.evaluate(channel_map, read.sweeps)
    _show(figures | {"warnings": read.account.warnings} if as_json else figures, as_json)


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
    """Draw MAP's gain, strongest path's angles and coverage."""
    from ckm_builder.plot import plot_map

    out = out or map_file.with_suffix(".png")
    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{out}: the picture's name must end in .png, .pdf or .svg")
    _protect(out, map_file)
    plot_map(load_map(map_file), out)
    click.echo(f"Wrote {out}")


def _protect(out: Path, *inputs: Path | None) -> None:
    if out.exists() and any(path is not None and out.samefile(path) for path in inputs):
        raise InputError(f"{out}: --out names an input, which would be lost")


def _save(channel_map: ChannelMap, out: Path) -> None:
    save_map(channel_map, out)
    header = channel_map.header
    floor = f"{10 * math.log10(header.noise_floor):.1f} dBm" if header.noise_floor else "0"
    rows = f" in {header.array_rows} rows" * (header.array_rows > 1)
    click.echo(
        f"Wrote {out}: {len(channel_map.keys):,} measured cells of {header.grid_m:g} m, filled to {header.fill_m:g} m, "
        f"for {header.antennas} antennas{rows}, with a noise floor of {floor}."
    )


def _show(figures: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(figures, indent=2))
        return
    for name, value in figures.items():
        click.echo(
            f"{name:<26}{format(value, '.4g') if isinstance(value, float) else json.dumps(value)}"
        )
