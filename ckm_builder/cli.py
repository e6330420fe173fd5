"""The `ckm-builder` command and its subcommands.

Each subcommand imports the modules that only it needs, so that the others start quickly.
"""

from pathlib import Path
from typing import Any

import click
import numpy as np
from threadpoolctl import threadpool_limits

from ckm_builder.build_options import array_options, beam_options, map_options, site_options
from ckm_builder.fitting.codebook import dft_patterns, measured_patterns
from ckm_builder.options import FILE, OUT, number, survey_options, table_options
from ckm_builder.printing import print_figures, print_predictions, print_written
from sduscb import __version__
from sduscb.ckm import cell_keys, check_map_size, load_map, save_map
from sduscb.command import Group
from sduscb.errors import InputError
from sduscb.limits import usable_cores

_MOST_THREADS = 4  # beyond that, the pooling of sweeps cannot feed them

_MAP = click.argument("map_file", metavar="MAP", type=FILE)
_JSON = click.option(
    "--json", "as_json", is_flag=True, help="Print the figures as one JSON object."
)


@click.group(cls=Group)
@click.version_option(__version__)
def main() -> None:
    """Build, update and evaluate channel knowledge maps.

    A map holds the angles and powers of the paths from one base station to each surveyed place. It
    is built from a survey: a table of sweeps, each of which gives the reference signal received
    power (RSRP) of the base station's beams at one place.
    """


@main.command()
@click.argument("survey", type=FILE)
@click.option(
    "--out", type=OUT, metavar="MAP", help="The map file to write.  [required without --dry-run]"
)
@click.option(
    "--dry-run",
    is_flag=True,
    help="Build nothing. Only say how SURVEY is understood, and show its first sweeps.",
)
@site_options
@array_options
@beam_options
@map_options
@survey_options
def build(
    survey: Path,
    out: Path | None,
    dry_run: bool,
    patterns: Path | None,
    angle_bins: int | None,
    **options: Any,
) -> None:
    """Build a map from SURVEY, a table of RSRP by place and beam.

    SURVEY may be text such as CSV, a workbook, or an archive of either. It may have a column for
    each beam, a row for each beam, or ranked pairs of a beam and its RSRP. The command says how it
    understood the table, what it guessed, and which rows it left out.
    """
    from ckm_builder import intake
    from ckm_builder.fitting.build import build_map
    from ckm_builder.header import choose_angle_bins, new_header
    from ckm_builder.surveys.layout.numbering import Numbering
    from ckm_builder.surveys.patterns import read_patterns
    from ckm_builder.surveys.reader import read_survey

    if out is None and not dry_run:
        raise click.UsageError("Missing option '--out'.")
    if out is not None:
        _refuse_to_overwrite(out, survey, patterns)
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
    parsed = read_survey(survey, intake.survey_options_from(options, numbering))
    header, paths, floor_known = new_header(parsed, options, measured_patterns=cut is not None)
    angle_bins = choose_angle_bins(angle_bins, header.panel, parsed.account)
    click.echo(parsed.account, err=not dry_run)
    if dry_run or out is None:
        click.echo(intake.preview(parsed))
        return
    sweeps = parsed.sweeps
    if cut is None:
        across = sweeps.rsrp.shape[1] // header.beam_rows
        codebook = dft_patterns(header.panel, across, header.beam_rows, angle_bins)
    else:
        codebook = measured_patterns(cut, angle_bins)
    if len(sweeps.places) > 2**24:  # fewer cells always fit in a map file
        cells = len(np.unique(cell_keys(sweeps.places, header.grid_m)))
        check_map_size(out, cells, paths, codebook.patterns.nbytes)
    with threadpool_limits(1):  # the matrices are too small for BLAS's own threads to help
        threads = min(usable_cores(), _MOST_THREADS)
        built = build_map(sweeps, header, codebook, paths, floor_known=floor_known, threads=threads)
    save_map(built, out)
    print_written(built, out)


@main.command()
@_MAP
@click.argument("survey", type=FILE)
@click.option(
    "--out",
    type=OUT,
    required=True,
    metavar="MAP",
    help=(
        "The map file to write. It may be the old one, which is replaced only once the new map is "
        "whole."
    ),
)
@click.option(
    "--forget",
    type=number(0, 1),
    default=0.5,
    show_default=True,
    help=(
        "The share of their weight that the map's earlier measurements lose. At 0 they count as "
        "much as fresh ones, and at 1 fresh ones replace them."
    ),
)
@survey_options
def update(map_file: Path, survey: Path, out: Path, forget: float, **options: Any) -> None:
    """Fold the fresh measurements of SURVEY into the map file MAP.

    Grid cells near a fresh sweep are fitted again, and the others keep their paths. SURVEY is read
    as the map's own survey was, unless an option says otherwise.
    """
    from ckm_builder.fitting.build import update_map
    from ckm_builder.intake import read_for_map

    _refuse_to_overwrite(out, survey)
    old = load_map(map_file)
    parsed = read_for_map(old, survey, options, held_out_only=False)
    click.echo(parsed.account, err=True)
    updated = update_map(old, parsed.sweeps, forget)
    save_map(updated, out)
    print_written(updated, out)


@main.command()
@_MAP
@click.argument("points", type=FILE)
@table_options
def query(map_file: Path, points: Path, **options: Any) -> None:
    """Print, as CSV, the beam powers that MAP predicts at POINTS.

    MAP is a map file. POINTS is a table of places, as x and y or as latitude and longitude. Each
    gets a row with x_m and y_m in metres, a status (measured, filled from a nearby grid cell, or
    off_map), and the power of beam_00, beam_01 and so on, in mW with the noise floor included.
    """
    from ckm_builder.intake import survey_options_from
    from ckm_builder.surveys.points import read_points

    channel_map = load_map(map_file)
    places, account = read_points(points, survey_options_from(options).for_map(channel_map))
    account.notes.append("The answer's beam columns hold powers in mW, noise floor included.")
    if first_beam := channel_map.header.first_beam:
        account.notes.append(
            f"The answer's beam_00 is the beam that the map's survey numbered {first_beam}."
        )
    click.echo(account, err=True)
    print_predictions(channel_map, places)


@main.command()
@_MAP
@click.argument("survey", type=FILE)
@_JSON
@survey_options
def evaluate(map_file: Path, survey: Path, as_json: bool, **options: Any) -> None:
    """Score the map file MAP against the sweeps of SURVEY.

    The map should not have been built from those sweeps. The best-beam loss is the power, in dB,
    that is lost by using the beam that the map predicts to be strongest, and not the one that was.
    Its mean and its 95th percentile are printed, with the RMS error of the strongest beam's power
    in dB. So are the numbers of sweeps at measured places, at filled places and off the map, and of
    those that did not hear the predicted beam.
    """
    from ckm_builder import evaluation
    from ckm_builder.intake import read_for_map

    channel_map = load_map(map_file)
    parsed = read_for_map(channel_map, survey, options, held_out_only=True)
    click.echo(parsed.account, err=True)
    figures = evaluation.evaluate(channel_map, parsed.sweeps)
    print_figures(figures | {"warnings": parsed.account.warnings} if as_json else figures, as_json)


@main.command()
@_MAP
@_JSON
def info(map_file: Path, as_json: bool) -> None:
    """Print the site, array, grid and coverage of the map file MAP.

    It also says how the map's survey was read. The noise floor and the median power are in mW.
    Other quantities end in their unit, as grid_m and power_dbm do.
    """
    from ckm_builder.evaluation import describe

    print_figures(describe(load_map(map_file)), as_json)


@main.command()
@_MAP
@click.option(
    "--out",
    type=OUT,
    help="The picture to write: a .png, .pdf or .svg file.  [default: MAP's name with .png]",
)
def plot(map_file: Path, out: Path | None) -> None:
    """Draw the map file MAP as a picture, seen from above.

    Its panels show the total power of the paths in dBm, the strongest path's angles in degrees, and
    which places are measured, filled from a nearby grid cell, or off the map.
    """
    from ckm_builder.plot import plot_map

    out = out or map_file.with_suffix(".png")
    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{out}: the picture's name must end in .png, .pdf or .svg")
    _refuse_to_overwrite(out, map_file)
    plot_map(load_map(map_file), out)
    click.echo(f"Wrote {out}")


def _refuse_to_overwrite(out: Path, *inputs: Path | None) -> None:
    """Raise InputError if `out` is one of the `inputs`."""
    if out.exists() and any(path is not None and out.samefile(path) for path in inputs):
        raise InputError(f"{out}: --out names an input, which would be lost")
