"""One survey, in random mixes of all the forms, gives one map or a refusal with its cause."""

import gzip
import random
from pathlib import Path

import numpy as np
import pytest

from sduscb.ckm import load_map
from tests.ckm_builder import drive
from tests.ckm_builder.drive import DBM, LAT_LON, PLACES, SITE

PLACINGS = [  # names, unit, values
    (("x", "y"), "", PLACES),
    (("Pos X", "Pos Y"), "m", PLACES),
    (("Easting", "Northing"), "ft", PLACES / 0.3048),
    (("ue_x", "ue_y"), "km", PLACES / 1000),
    (("X", "Y"), "", LAT_LON[:, ::-1]),
    (("GPS Lat", "GPS Lon"), "deg", LAT_LON),
    (("Latitude", "Longitude"), "", LAT_LON),
]
POWERS = [
    ("", DBM),
    ("dBm", DBM),
    ("dBW", DBM - 30),
    ("mW", 10 ** (DBM / 10)),
    ("W", 10 ** (DBM / 10 - 3)),
]
FAULTS = {
    "unit": "'dbuv'",
    "site": "--site LAT,LON",
    "cells": "--cell 18",
    "no beams": "readings by beam",
}


def table(rng, fault):
    """The header, the units and the rows, with the options that they need."""
    names, place_unit, places = rng.choice(PLACINGS[4:] if fault == "site" else PLACINGS)
    power_unit, readings = ("dBuV", DBM) if fault == "unit" else rng.choice(POWERS)
    vendor, first = rng.choice(["", "NR_", "5G KPI PCell RF Serving "]), rng.choice([0, 1])
    beam = vendor + rng.choice(["Beam", "Beam ID"] if first else ["SSB Idx", "SSBIndex", "beam_no"])
    rsrp = vendor + rng.choice(["SS-RSRP", "SSS_RSRP", "RSRP", "ssRsrp"])
    form = "long" if fault == "no beams" else rng.choice(["wide", "long", "ranked"])
    if form == "wide":
        name = rng.choice(["beam_{:02d}", "Beam {} RSRP", "RSRP {}", "{}"])
        rows, units = drive.wide(names, name, places, readings, first), [power_unit] * 8
    elif form == "long":
        rows, units = drive.long((*names, beam, rsrp), places, readings, first), ["", power_unit]
        if fault == "no beams":
            rows, units = [row[:2] + row[3:] for row in rows], units[1:]
    else:
        style = rng.choice(["{} {{}}", "{}[{{}}]", "Top{{}} {}"])
        rows = drive.ranked(
            names, (style.format(beam), style.format(rsrp)), places, readings, first
        )
        units = ["", power_unit] * 8
    units = [place_unit] * 2 + units
    if names[0] == "Latitude" and rng.random() < 0.5:
        rows[1:] = [[f"{-row[0]} S", f"{-row[1]} W", *row[2:]] for row in rows[1:]]

    extras = {
        "Time": "10:00:00",
        "Tx Power": 23,
        "SS-SINR": 9.5,
        "LTE RSRP": -61,
        "NR-ARFCN": 2070833,
        "Note": "a, b",
    }
    chosen = dict(rng.sample(sorted(extras.items()), rng.randrange(4))) | {f"{vendor}PCI": 17}
    for name, value in chosen.items():
        rows, units = drive.with_column(rows, name, value), [*units, ""]
    if fault == "cells":
        rows.append([*rows[1][:-1], 18])
    if rng.random() < 0.3:
        rows.insert(
            rng.randrange(1, len(rows)),
            [*rows[1][:2], *[rng.choice(["", "N/A", "-"])] * (len(units) - 2)],
        )
    options = SITE if places[0, 0] < -30 and fault != "site" else ()
    return rows[0], units, rows[1:], options


def file(rng, header, units, rows):
    header = list(map(rng.choice([str, str.upper, str.lower]), header))
    if any(units) and rng.random() < 0.3:
        rows = [header, units, *rows]
    else:
        style = rng.choice(["{} ({})", "{} [{}]", "{}_{}"])
        rows = [
            [
                style.format(*pair) if pair[1] else pair[0]
                for pair in zip(header, units, strict=True)
            ],
            *rows,
        ]
    order = rng.sample(range(len(header)), len(header))
    rows = [[row[at] for at in order] for row in rows]
    sites = [["Site", "Latitude", "Longitude", "PCI", "Power"], ["Süd", -33, -70, 17, 40]]
    rows = (
        rng.choice([[], [["Drive test of x and y"], []], [*sites, []]])
        + rows
        + rng.choice([[], [[], *sites]])
    )
    if rng.random() < 0.3:
        content = rng.choice([drive.xlsx, drive.ods])({"Sites": sites, "Drive": rows})
    else:
        separator = rng.choice(",;\t|")
        if separator != "," and rng.random() < 0.5:
            rows = [[str(field).replace(".", ",") for field in row] for row in rows]
        content = drive.text(rows, separator).replace("\n", rng.choice(["\n", "\r\n"]))
        content = content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return rng.choice(
        [bytes, bytes, gzip.compress, lambda inner: drive.zipped({"notes.txt": "Hi", "a": inner})]
    )(content)


def check(seeds):
    drive.build(drive.wide())
    keys, expected = load_map(Path("map")).keys, drive.predicted_dbm()
    for seed in seeds:
        rng = random.Random(seed)
        fault = rng.choice([None] * 10 + list(FAULTS))
        *parts, options = table(rng, fault)
        result = drive.command("build", drive.save(file(rng, *parts)), "--out", "map", *options)
        assert result.exit_code == (2 if fault else 0), (seed, result.output)
        if fault:
            assert FAULTS[fault] in result.stderr, (seed, result.output)
        else:
            assert load_map(Path("map")).keys.tolist() == keys.tolist(), (seed, result.output)
            np.testing.assert_allclose(
                drive.predicted_dbm(), expected, atol=0.05, err_msg=f"{seed} {result.output}"
            )


def test_any_form_gives_the_same_map_or_names_its_fault():
    check(range(60))


@pytest.mark.slow
def test_many_more_forms():
    check(range(60, 240))
