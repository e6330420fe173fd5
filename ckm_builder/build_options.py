"""The options of `ckm-builder build` that describe the site, the array, the beams and the map."""

import click

from ckm_builder.options import FILE, number, pair, unit_of
from sduscb.ckm import MOST_SUPPORTED_PATHS, POOL_M, POOL_SWEEPS
from sduscb.command import combine_options

site_options = combine_options(
    click.option(
        "--site",
        callback=pair(90, 360),
        metavar="LAT,LON",
        help=(
            "The base station's latitude and longitude, in degrees (WGS 84). A survey in latitude "
            "and longitude needs it. In the map, x then runs east and y north."
        ),
    ),
    click.option(
        "--site-xy",
        callback=pair(1e7, 1e7),
        metavar="X,Y",
        help=(
            "The base station's x and y in the map, in metres.  [default: the survey's site_x_m "
            "and site_y_m columns, or 0,0]"
        ),
    ),
    click.option(
        "--site-height-m",
        type=number(-500, 500),
        help=(
            "The height of the base station's array above the users, in metres.  [default: the "
            "survey's site_height_m column, or 0]"
        ),
    ),
    click.option(
        "--boresight-deg",
        type=number(-360, 360),
        help=(
            "The direction in which the array faces, in degrees anticlockwise from +x, or east.  "
            "[default: the survey's boresight_deg column, or 0]"
        ),
    ),
    click.option(
        "--downtilt-deg",
        type=number(-60, 60),
        help=(
            "The array's tilt below the horizon, in degrees.  [default: the survey's downtilt_deg "
            "column, or 0]"
        ),
    ),
)
array_options = combine_options(
    click.option(
        "--antennas",
        type=click.IntRange(1, 512),
        help=(
            "The number of transmit antennas in the whole array.  [default: the survey's antennas "
            "column, or 32, or the number of beams if that is less]"
        ),
    ),
    click.option(
        "--array-rows",
        type=click.IntRange(1, 512),
        help=(
            "The number of rows into which the array's antennas are divided; 1 is a line array.  "
            "[default: the survey's array_rows column, or 1]"
        ),
    ),
    click.option(
        "--element",
        "array_element",
        type=click.Choice(["isotropic", "tr38901"]),
        help=(
            "The radiation pattern of each antenna: the same in all directions, or the sector "
            "element of 3GPP TR 38.901.  [default: the survey's array_element column, or "
            "isotropic]"
        ),
    ),
)
beam_options = combine_options(
    click.option(
        "--beams",
        type=click.IntRange(2, 2048),
        help=(
            "The number of beams in the DFT codebook that was swept, heard or not. Every angle in "
            "the map depends on it.  [default: from the survey's beam numbers]"
        ),
    ),
    click.option(
        "--beam-rows",
        type=click.IntRange(1, 2048),
        help=(
            "The number of rows, in elevation, into which the DFT codebook's beams are divided. "
            "Beams are numbered row by row from the lowest.  [default: the survey's beam_rows "
            "column, or by the array's shape]"
        ),
    ),
    click.option(
        "--patterns",
        type=FILE,
        help=(
            "A table of a line array's measured beam patterns, to use in place of the DFT "
            "codebook. It has a row for each angle, a column angle_deg, and a column of gains for "
            "each beam."
        ),
    ),
    click.option(
        "--patterns-unit",
        callback=unit_of("power"),
        metavar="UNIT",
        help=(
            "The unit of the gains in the --patterns table: db or linear.  [default: from that "
            "table or its values]"
        ),
    ),
    click.option(
        "--patterns-broadside-deg",
        type=number(-360, 360),
        default=0.0,
        help=(
            "The angle that the --patterns table gives to the array's boresight, in degrees.  "
            "[default: 0]"
        ),
    ),
    click.option(
        "--tx-power-dbm",
        type=number(-50, 100),
        help=(
            "The power at which the survey's beams were sent, in dBm.  [default: the survey's "
            "tx_power_dbm column, or the full power of the base station that uses the map]"
        ),
    ),
    click.option(
        "--noise-dbm",
        type=number(-300, 100),
        help=(
            "The receiver's noise floor, which is subtracted from every reading, in dBm.  "
            "[default: the survey's noise_dbm column, or estimated from the readings]"
        ),
    ),
)
map_options = combine_options(
    click.option(
        "--grid-m",
        type=number(0.05, 1000),
        help=(
            "The side of the map's square grid cells, in metres.  [default: the survey's grid_m "
            "column, or 0.4]"
        ),
    ),
    click.option(
        "--pool-m",
        type=number(0, 1000),
        default=POOL_M,
        show_default=True,
        help=(
            "A grid cell with fewer than --pool-sweeps sweeps also averages those of the nearest "
            "cells within this distance, in metres."
        ),
    ),
    click.option(
        "--pool-sweeps",
        type=click.IntRange(1, 100),
        default=POOL_SWEEPS,
        show_default=True,
        help=(
            "The number of sweeps at which a grid cell stops adding those of nearby cells to its "
            "average."
        ),
    ),
    click.option(
        "--fill-m",
        type=number(0, 10_000),
        default=5.0,
        show_default=True,
        help=(
            "An unmeasured place takes the paths of the nearest measured grid cell within this "
            "distance, in metres. Beyond that it is off the map."
        ),
    ),
    click.option(
        "--paths",
        "map_paths",
        type=click.IntRange(1, 16),
        help=(
            "The most propagation paths that a grid cell keeps.  [default: the survey's map_paths "
            f"column, or those that stand out of the noise, up to {MOST_SUPPORTED_PATHS}]"
        ),
    ),
    click.option(
        "--angle-bins",
        type=click.IntRange(2, 32_768),
        help=(
            "The number of directions, over azimuth and elevation together, from which each "
            "path's is chosen.  [default: by the array's size, and at least 360]"
        ),
    ),
)
