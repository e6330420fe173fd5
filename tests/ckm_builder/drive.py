"""One small drive test, as the tables that instruments write, and the commands that read them."""

import csv
import io
import re
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pandas as pd
from click.testing import CliRunner

from ckm_builder.cli import main
from tests.bs_node.problems import array_response

BEST = [1, 2, 3, 4, 6, 7]
PLACES = np.array([[25.3, y] for y in (-28.7, -14.5, -6.5, 0.2, 14.6, 28.7)])
_BEAMS = array_response(np.linspace(-1, 1, 8, endpoint=False), 8)
_PATHS = array_response(PLACES[:, 1] / np.hypot(*PLACES.T) + 0.01, 8)
# [places, beams]
DBM = (10 * np.log10(1e-7 * np.abs(_PATHS @ _BEAMS.conj().T) ** 2 + 1e-10)).round(2)
SITE = ("--site", "-33,-70")
_METRES_A_DEGREE = [110_904.4, 93_453.2]  # at 33°
LAT_LON = (np.array([-33, -70]) + PLACES[:, ::-1] / _METRES_A_DEGREE).round(8)


def wide(names=("x", "y"), beam="beam_{}", places=PLACES, readings=DBM, first=0):
    header = [*names, *(beam.format(number + first) for number in range(readings.shape[1]))]
    return [header, *np.hstack([places, readings]).tolist()]


def long(
    names=("x", "y", "SSB Index", "SS-RSRP"), places=PLACES, readings=DBM, first=0, beams=range(8)
):
    rows = [
        [*place, beam + first, row[beam]]
        for place, row in zip(places.tolist(), readings.tolist(), strict=True)
        for beam in beams
    ]
    return [list(names), *rows]


def ranked(
    names=("x", "y"),
    pair=("SSB Index {}", "SS-RSRP {}"),
    places=PLACES,
    readings=DBM,
    first=0,
    ranks=8,
):
    rows = [[*names, *(name.format(rank + 1) for rank in range(ranks) for name in pair)]]
    for place, row in zip(places.tolist(), readings.tolist(), strict=True):
        strongest = np.argsort(row)[::-1][:ranks].tolist()
        rows.append([*place, *(field for beam in strongest for field in (beam + first, row[beam]))])
    return rows


def with_column(rows, name, value):
    """`value` is a field, or makes one from a row."""
    return [
        [*rows[0], name],
        *([*row, value(row) if callable(value) else value] for row in rows[1:]),
    ]


def text(rows, separator=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, lineterminator="\n").writerows(rows)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def xlsx(sheets, change=None):
    """`change` is a member of the workbook, a pattern in it, and what to put there."""
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    with zipfile.ZipFile(stream) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    if change:
        members[change[0]], changes = re.subn(*change[1:], members[change[0]], count=1)
        assert changes
    return zipped(members)


def ods(sheets):
    def cell(field):
        if isinstance(field, str):
            paragraph = f"<text:p>{escape(field)}</text:p>"
            return f'<table:table-cell office:value-type="string">{paragraph}</table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{field}"/>'

    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(
            f"<table:table-row>{''.join(map(cell, row or ['']))}</table:table-row>" for row in rows
        )
        + "</table:table>"
        for name, rows in sheets.items()
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{body}</office:document-content>",
        }
    )


def save(content, name="survey"):
    """Write rows, text or bytes in the current folder."""
    content = text(content) if isinstance(content, list) else content
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def command(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def run(*words):
    result = command(*words)
    assert result.exit_code == 0, result.output
    return result


def build(content, *options):
    """Build the file `map`, and return what was said."""
    return run("build", save(content), "--out", "map", *options).stderr


def refusal(content, *options):
    result = command("build", save(content), "--out", "refused", *options)
    assert result.exit_code == 2, result.output
    assert result.stderr.count("Error: ") == 1
    assert not Path("refused").exists()
    return result.stderr


def predicted_dbm(name="map"):
    answer = run("query", name, save([["x_m", "y_m"], *PLACES.tolist()], "points")).stdout
    return 10 * np.log10(pd.read_csv(io.StringIO(answer)).filter(like="beam_").to_numpy())


def assert_is_the_drive(name="map"):
    found = predicted_dbm(name)
    assert found.argmax(axis=1).tolist() == BEST
    np.testing.assert_allclose(found.max(axis=1), DBM.max(axis=1), atol=0.1)
