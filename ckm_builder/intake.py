"""Between a command's options and a survey: how to read it, the header of its map, and whether it fits a map."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ckm_builder.judge import decibels
from ckm_builder.surveys.layout.numbering import Numbering
from ckm_builder.surveys.reader import Survey, read_survey
from ckm_builder.surveys.reading import Reading
from ckm_builder.surveys.rows import Holdout
from sduscb.ckm import MAX_FILL_CELLS, MOST_SUPPORTED_PATHS, ChannelMap, MapHeader
from sduscb.errors import InputError
from sduscb.geometry import Site
from sduscb.panel import Panel
from sduscb.tables.account import Account
from sduscb.tables.places import Frame, Placing
from sduscb.tables.search import TableOptions

_SITE_FIELDS = {  # the field of a Site that each of a survey's columns states
    "site_x_m": "x_m",
    "site_y_m": "y_m",
    "site_height_m": "height_m",
    "boresight_deg": "boresight_deg",
    "downtilt_deg": "downtilt_deg",
}


def reading_from(options: dict[str, Any], numbering: Numbering | None = None) -> Reading:
    """The reading that a command's `options` ask for. Not every command has them all."""
    return Reading(
        TableOptions(options["columns"], options["sheet"], options["encoding"]),
        Placing(
            Frame(options.get("site_xy") or (0.0, 0.0), options.get("site")), options["xy_unit"]
        ),
        numbering or Numbering(options.get("first_beam")),
        holdout=Holdout(*options["holdout"]) if options.get("holdout") else None,
        **{
            name: options[name]
            for name in ("unit", "cell", "carrier", "max_range_m")
            if name in options
        },
    )


def new_header(
    survey: Survey, options: dict[str, Any], measured_patterns: bool
) -> tuple[MapHeader, int, bool]:
    """The header of the survey's map, the most paths in a cell, and whether the noise floor is known.

    The survey's account gains the site. The options come first, and then what the survey's own columns say of the site.
    """
    account = survey.account
    facts: dict[str, Any] = survey.site_facts | {
        name: value for name, value in options.items() if value is not None
    }
    stated_xy = (
        (0.0, 0.0)
        if survey.in_degrees
        else (facts.get("site_x_m", 0.0), facts.get("site_y_m", 0.0))
    )
    x, y = facts.get("site_xy", stated_xy)
    site = Site(
        x,
        y,
        facts.get("site_height_m", 0.0),
        facts.get("boresight_deg", 0.0),
        facts.get("downtilt_deg", 0.0),
    )
    placed = survey.in_degrees or "site_xy" in facts or "site_x_m" in facts
    account.found(
        "site",
        f"at ({site.x_m:g}, {site.y_m:g}) m, {site.height_m:g} m above the users, facing {site.boresight_deg:g}°",
        None if placed else "--site-xy",
        None if "site_height_m" in facts else "--site-height-m",
        None if "boresight_deg" in facts else "--boresight-deg",
    )
    array = _array(survey, facts, measured_patterns)
    if (paths := facts.get("map_paths", MOST_SUPPORTED_PATHS)) not in range(1, 17):
        raise InputError(
            f"{account.path}: 'map_paths' is {paths:g}, not a whole number from 1 to 16"
        )
    if "map_paths" not in facts:
        account.found("paths", f"in each cell those that its sweeps support, up to {paths}")
    else:
        account.found(
            "paths",
            f"up to {paths:g} in each cell, by {'--paths' if options['map_paths'] else 'the table'}",
        )
    if "site" in facts and not survey.in_degrees:
        account.warnings.append(
            "--site does not place these rows, since x and y are lengths. It holds only for later tables in degrees, "
            "and only if x runs east and y north. If x and y are degrees, give --xy-unit deg."
        )
    _warn_if_far(
        survey, site, options["max_range_m"], "Give the site's own x and y with --site-xy."
    )
    try:
        header = MapHeader(
            site=site,
            **array,
            grid_m=facts.get("grid_m", 0.4),
            fill_m=facts["fill_m"],
            pool_m=facts["pool_m"],
            pool_sweeps=facts["pool_sweeps"],
            noise_floor=10 ** (min(facts.get("noise_dbm", -math.inf), 100) / 10),
            measured_patterns=measured_patterns,
            supported_paths="map_paths" not in facts,
            power_dbm=facts.get("tx_power_dbm"),
            carrier_ghz=facts.get("carrier_ghz"),
            site_lat_lon=facts.get("site"),
            origin=account.path.name.encode(errors="replace").decode(),
            world_digest=facts.get("world_digest"),
            first_beam=survey.first_beam,
            survey=survey.record.model_copy(update={"guessed": tuple(account.guessed)}),
        )
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{account.path}: the column {fault['loc'][0]!r}: {fault['msg']}"
        ) from error
    if header.fill_m > MAX_FILL_CELLS * header.grid_m:
        raise InputError(
            f"--fill-m can be at most {MAX_FILL_CELLS} grid cells, which is {MAX_FILL_CELLS * header.grid_m:g} m"
        )
    return header, int(paths), "noise_dbm" in facts


def _array(survey: Survey, facts: dict[str, Any], measured_patterns: bool) -> dict[str, Any]:
    """The header's fields for the array and the shape of its codebook. The account says which are guesses."""
    account, beams = survey.account, survey.sweeps.rsrp.shape[1]
    for name, most in (("antennas", 512), ("array_rows", 512), ("beam_rows", beams)):
        if facts.get(name, 1) not in range(1, most + 1):
            raise InputError(
                f"{account.path}: {name!r} is {facts[name]:g}, not a whole number from 1 to {most}"
            )
    panel = Panel(int(facts.get("antennas", min(beams, 32))), int(facts.get("array_rows", 1)))
    element, down = facts.get("array_element", "isotropic"), int(facts.get("beam_rows", 0))
    if panel.antennas % panel.rows:
        raise InputError(
            f"{account.path}: {panel.antennas} antennas do not make {panel.rows} rows. "
            "Check --antennas and --array-rows."
        )
    if measured_patterns and panel.rows > 1:
        raise InputError(
            f"{account.path}: --patterns is one cut in azimuth, which cannot give the elevations that a panel of "
            f"{panel.rows} rows needs. Leave it out to use the panel's DFT codebook."
        )
    if down > 1 and panel.rows == 1:
        raise InputError(
            f"{account.path}: one row of antennas cannot sweep {down} rows of beams. Give --array-rows."
        )
    down = down or panel.beam_rows(beams)
    if beams % down:
        raise InputError(
            f"{account.path}: {beams} beams do not make {down} rows. Check --beams and --beam-rows."
        )

    def unless_given(name: str, option: str) -> str | None:
        return None if name in facts else option

    account.found("antennas", f"{panel.antennas}", unless_given("antennas", "--antennas"))
    account.found(
        "array",
        f"{panel.columns} across by {panel.rows} down, {element}, tilted down {facts.get('downtilt_deg', 0):g}°",
        unless_given("array_rows", "--array-rows"),
        unless_given("array_element", "--element"),
        unless_given("downtilt_deg", "--downtilt-deg"),
    )
    if panel.rows > 1:
        shape = f"{beams // down} beams across by {down} down, numbered row by row from the lowest"
        account.found("sweep", shape, unless_given("beam_rows", "--beam-rows"))
    if "antennas" in facts and not measured_patterns and not panel.resolved_by(beams // down, down):
        account.warnings.append(
            f"{beams} beams are too few to resolve this array, so the paths' angles are doubtful. It needs "
            f"{2 * panel.columns - 1} across"
            + f" by {2 * panel.rows - 1} down" * (panel.rows > 1)
            + "."
        )
    return {
        "antennas": panel.antennas,
        "array_rows": panel.rows,
        "element": element,
        "beam_rows": down,
    }


def choose_angle_bins(given: int | None, panel: Panel, account: Account) -> int:
    """Those that the user gave, with a warning if they are too few for the array, or else the array's own."""
    if given is not None and given < panel.fewest_angle_bins:
        account.warnings.append(
            f"--angle-bins {given} is too coarse for {panel.antennas} antennas. Leave it out to get {panel.angle_bins}."
        )
    return given or panel.angle_bins


def read_for_map(
    channel_map: ChannelMap, path: Path, options: dict[str, Any], held_out_only: bool
) -> Survey:
    """Read a survey as the map's own was read, and refuse one of another site."""
    reading = reading_from(options).for_map(channel_map)
    if reading.holdout is not None:
        reading = replace(reading, holdout=replace(reading.holdout, only=held_out_only))
    survey = read_survey(path, reading)
    header, warnings = channel_map.header, survey.account.warnings
    facts: dict[str, Any] = survey.site_facts
    if cause := channel_map.mismatch(
        replace(
            header.site,
            **{field: facts[name] for name, field in _SITE_FIELDS.items() if name in facts},
        ),
        Panel(
            int(facts.get("antennas", header.antennas)),
            int(facts.get("array_rows", header.array_rows)),
        ),
        facts.get("array_element", header.element),
        facts.get("carrier_ghz", header.carrier_ghz or 0),
    ):
        raise InputError(
            f"{path}: the map does not fit the site that this survey describes: {cause}"
        )
    if facts.get("beam_rows", header.beam_rows) != header.beam_rows:
        raise InputError(
            f"{path}: this survey's beam_rows is {facts['beam_rows']:g}, and the map's is {header.beam_rows}, "
            "so their beams point in other directions"
        )
    if (
        header.power_dbm is not None
        and abs(facts.get("tx_power_dbm", header.power_dbm) - header.power_dbm) > 0.01
    ):
        warnings.append(
            f"the map is of sweeps at {header.power_dbm:g} dBm, and these were sent at {facts['tx_power_dbm']:g} dBm. "
            "Their powers are not comparable."
        )
    if (
        header.world_digest is not None
        and facts.get("world_digest", header.world_digest) != header.world_digest
    ):
        warnings.append("this survey is of another emulated world than the map's.")
    earlier_unit = reading.placing.earlier_unit
    if (
        header.survey is not None
        and (earlier_unit is None or earlier_unit.kind == "angle")
        and not survey.in_degrees
    ):
        warnings.append(
            "the map was made from latitudes and longitudes, and this table has x and y. They are read as east and "
            f"north, with the site at ({header.site.x_m:g}, {header.site.y_m:g}) m."
        )
    _warn_if_far(
        survey, header.site, reading.max_range_m, "Check that it shares the map's origin and unit."
    )
    return survey


def preview(survey: Survey, sweeps: int = 6, beams: int = 8) -> str:
    """The first sweeps as they were understood: the place, and the strongest beams under the table's own numbers."""
    lines = [
        f"The first sweeps, with up to {beams} of their beams, strongest first:",
        "  line       x_m       y_m  beam: dBm",
    ]
    for line, (x, y), rsrp in zip(
        survey.lines[:sweeps], survey.sweeps.places, survey.sweeps.rsrp, strict=False
    ):
        heard = np.argsort(-rsrp, kind="stable")[: min(beams, int(np.isfinite(rsrp).sum()))]
        readings = ", ".join(
            f"{beam + survey.first_beam}: {decibels(rsrp[beam]):.1f}" for beam in heard
        )
        lines.append(f"{line:>6} {x:>9.2f} {y:>9.2f}  {readings}")
    return "\n".join(lines)


def _warn_if_far(survey: Survey, site: Site, range_m: float, advice: str) -> None:
    distance = math.dist(
        np.median(survey.sweeps.places[:: 1 + len(survey.lines) // 20_000], axis=0), site.position
    )
    if distance > range_m:
        survey.account.warnings.append(
            f"the survey lies {distance / 1000:,.1f} km from the site. {advice}"
        )
