"""Where in a file the table is, and files that hold none."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import tempfile

import numpy as np
import pytest
from scipy.io import savemat

from tests.ckm_builder.drive import (
    DBM,
    assert_is_the_drive,
    build,
    ods,
    refusal,
    text,
    wide,
    xlsx,
    zipped,
)

SITES = [
    ["Site", "x", "y", "PCI", "Azimuth"],
    *([f"North cell {number}", number, 0, number, 30] for number in range(300)),
]
CSV = text(wide()).encode()
SHEET = "xl/worksheets/sheet1.xml"


def tarred(name, content):
    stream, entry = io.BytesIO(), tarfile.TarInfo(name)
    entry.size = len(content)
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


def saved_by(write, *values):
    stream = io.BytesIO()
    write(stream, *values)
    return stream.getvalue()


FILES = {
    "below a long block": lambda: text([*SITES, [], *wide()]),
    "right below a block": lambda: text([*SITES, *wide()]),
    "after a sheet of sites": lambda: xlsx({"Empty": [], "Sites": SITES[:3], "Drive": wide()}),
    "a sheet that understates its size": lambda: xlsx(
        {"A": wide()}, (SHEET, r'ref="A1:J7"', 'ref="A1:J4"')
    ),
    "a style without a fill": lambda: xlsx(
        {"A": wide()}, ("xl/styles.xml", r"<fill>.*?</fill>", "<fill/>")
    ),
    "ods": lambda: ods({"Sites": SITES[:3], "Drive": wide()}),
    "gzip": lambda: gzip.compress(CSV),
    "bzip2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "tar": lambda: tarred("../drive.csv", CSV),
    "zip": lambda: zipped(
        {
            "__MACOSX/._a.csv": b"\0\5",
            "README": "By x and y.",
            "sites.csv": text(SITES),
            "a.csv": CSV,
        }
    ),
    "a zipped workbook": lambda: zipped({"a.xlsx": xlsx({"A": wide()})}),
}


@pytest.mark.parametrize("kind", FILES)
def test_the_first_table_with_beams_is_found(kind, tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    assert "Used 6 rows and left out 0" in build(FILES[kind]())
    assert_is_the_drive()
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.parametrize(
    "pack", [xlsx, lambda tables: zipped({name: text(rows) for name, rows in tables.items()})]
)
def test_further_tables_are_named_and_can_be_chosen(pack):
    content = pack({"Monday": wide(readings=DBM[::-1]), "Tuesday": wide()})
    assert "Not read: 'Tuesday'" in build(content)
    build(content, "--sheet", "Tuesday")
    assert_is_the_drive()
    assert "There are 'Monday', 'Tuesday'" in refusal(content, "--sheet", "Friday")


def test_a_table_further_down_with_other_columns_is_not_read_as_rows():
    said = build([*wide(), *wide(("y", "x"), readings=DBM[::-1])])
    assert "another table starts on line 8" in said
    assert_is_the_drive()


@pytest.mark.parametrize(
    ("x", "y", "encoding"),
    [("東方向", "北方向", "cp932"), ("Восток", "Север", "cp1251"), ("동쪽", "북쪽", "cp949")],
)
def test_named_columns_tell_the_code_page(x, y, encoding):
    content = text(wide((x, y))).encode(encoding)
    assert f"{encoding} text," in build(content, "--column", f"x={x}", "--column", f"y={y}")
    assert_is_the_drive()
    assert "--encoding" in refusal(content)
    assert "Check --encoding" in refusal(content, "--encoding", "utf-16")
    assert repr(x) in refusal(content, "--encoding", encoding)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved_by(savemat, {"rsrp": DBM}), "a MATLAB file.*writetable"),
        (saved_by(np.save, DBM), "a NumPy array"),
        (saved_by(np.savez, DBM), "member 'arr_0.npy': this is a NumPy array"),
        (b"\x80\x04\x95", "pickle, which is never opened"),
        (b"PAR1\x15\x04", "Parquet"),
        (b'[{"x": 1, "y": 2, "beam": 3, "rsrp": -70}]', "JSON"),
        (b'<?xml version="1.0"?><kml/>', "XML"),
        (gzip.compress(CSV)[:-20], "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "not a workbook, or it is damaged"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_another_format_is_named(content, cause):
    assert re.search(f"survey: .*{cause}", refusal(content))
