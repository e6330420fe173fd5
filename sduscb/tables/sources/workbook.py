"""Read the sheets of an xlsx, xlsb, xls or ods workbook, and write each as CSV text."""

import csv
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetVisibleEnum

from sduscb.errors import InputError
from sduscb.files.memory import check_memory

MAX_BYTES = 2**30  # unpacked
MAX_SHEET_CELLS = 2**27
_BYTES_A_CELL = 72  # calamine holds a list of the cells, and then a full rectangle of them
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>/]*>')


class Workbook:
    """A spreadsheet workbook, opened for reading.

    Args:
        file: The workbook's file, which may have been unpacked from an archive.
        label: The path by which messages name it.

    Attributes:
        sheets: The sheets' names, the visible ones first.

    Raises:
        InputError: The workbook is damaged, encrypted or too large.
    """

    def __init__(self, file: Path, label: Path) -> None:
        self._label = label
        if zipfile.is_zipfile(file):
            self._check_size(file)
        # Given as a stream, the file's name need not have a workbook's ending.
        with self._reading(), file.open("rb") as stream:
            self._book = CalamineWorkbook.from_filelike(stream)
        by_visibility = sorted(
            self._book.sheets_metadata, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible
        )
        self.sheets = [sheet.name for sheet in by_visibility]

    def write_csv(self, name: str, out: Path, whole_numbers: bool = False) -> None:
        """Write the sheet `name` to `out` as CSV, so that line n is row n of the sheet.

        With `whole_numbers`, 7 is written as the sheet shows it, and not as 7.0.
        """

        def field(cell: object) -> object:
            if isinstance(cell, str):
                return " ".join(cell.split())
            if whole_numbers and isinstance(cell, float) and cell.is_integer():
                return int(cell)
            return cell

        with self._reading(), out.open("w", encoding="utf-8", newline="") as stream:
            sheet = self._book.get_sheet_by_name(name)
            if sheet.start is not None:
                csv.writer(stream, lineterminator="\n").writerows(
                    map(field, row) for row in sheet.iter_rows()
                )

    def _check_size(self, file: Path) -> None:
        """Raise InputError if the zipped workbook would take too much memory to read.

        One stray cell far from the table makes a huge rectangle, so the cells' own addresses are
        scanned.
        """
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(
                    f"{self._label}: the workbook unpacks to more than the limit of 1 GiB. Save "
                    "it as CSV."
                )
            for name in archive.namelist():
                if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                    continue
                rows, letters, tail = 0, {b"A"}, b""
                with archive.open(name) as sheet:
                    while block := sheet.read(2**22):
                        if cells := _FILLED_CELL.findall(tail + block):
                            rows = max(rows, int(cells[-1][1]))
                            letters.update(column for column, _ in cells)
                        tail = block[-200:]
                last = max(letters, key=lambda column: (len(column), column))
                columns = sum(
                    (letter - ord("@")) * 26**place for place, letter in enumerate(reversed(last))
                )
                shape = f"a sheet's {rows:,} rows of {columns:,} columns"
                advice = "Delete any stray cell far from the table, or save the table as CSV."
                if rows * columns > MAX_SHEET_CELLS:
                    raise InputError(
                        f"{self._label}: {shape} exceed the limit of {MAX_SHEET_CELLS:,} cells. "
                        f"{advice}"
                    )
                check_memory(self._label, shape, rows * columns * _BYTES_A_CELL, advice)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn the errors of the workbook library, calamine, into InputError."""
        try:
            yield
        except PasswordError as error:
            raise InputError(
                f"{self._label}: the workbook is encrypted. Save it without a password."
            ) from error
        except BaseException as error:
            # A panic of calamine's Rust code has a class that cannot be imported.
            if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
                raise
            raise InputError(
                f"{self._label}: this is not a workbook, or it is damaged ({error}). Save it "
                "again, or as CSV."
            ) from error
