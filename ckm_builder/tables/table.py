"""Open a CSV, TSV or xlsx table as people save it: find its encoding, separator and header row."""

import csv
import io
import itertools
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import charset_normalizer
import pandas as pd

from ckm_builder.tables.numbers import MISSING, uses_decimal_commas
from sduscb.errors import InputError
from sduscb.files.encoding import unicode_encoding

MAX_FILE_BYTES = 2**32
MAX_WORKBOOK_BYTES = 2**30  # unpacked
MAX_COLUMNS = 4096
_HEADER_LINES = 200
_SPARE_COLUMNS = 8
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


@dataclass
class Table:
    """A table positioned after its header. `how` says in words how it was read."""

    path: Path
    names: list[str]
    how: str
    decimal_comma: bool
    _stream: IO[str]
    _separator: str
    _header_line: int

    def chunks(self, text_columns: list[int]) -> Iterator[pd.DataFrame]:
        """The rows that are not blank, indexed by line. Columns are numbered; `spilt` marks too many fields."""
        width = len(self.names)
        try:
            reader = pd.read_csv(
                self._stream,
                sep=r"\s+" if self._separator == " " else self._separator,
                names=list(range(width + _SPARE_COLUMNS)),
                header=None,
                index_col=False,
                dtype=dict.fromkeys(text_columns, str),
                decimal="," if self.decimal_comma and self._separator != "," else ".",
                na_values=list(MISSING),
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=max(2_000_000 // width, 1),
            )
            for chunk in reader:
                chunk.index += self._header_line + 1
                filled: Any = chunk.notna().to_numpy()
                chunk = chunk.iloc[:, :width].copy().assign(spilt=filled[:, width:].any(axis=1))
                yield chunk[filled.any(axis=1)]
        except pd.errors.EmptyDataError:
            return
        except pd.errors.ParserError as error:
            cause = str(error).split("error:")[-1].strip()
            cause = re.sub(r"(?:line|row) (\d+)", lambda m: f"line {int(m[1]) + self._header_line}", cause)
            raise InputError(f"{self.path}: the rows do not fit the header of {width} columns: {cause}") from error


@contextmanager
def open_table(
    path: Path, is_header: Callable[[list[str]], bool], wanted: str, sheet: str | None = None
) -> Iterator[Table]:
    """The table under the first row that `is_header` accepts. `wanted` says what such a row holds."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of 4 GiB")
    with path.open("rb") as file:
        start = file.read(2**16)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old .xls or an encrypted workbook. Save it as .xlsx or CSV.")
    seen: list[str] = []
    for stream, source, separators in _sheets(path, sheet) if start.startswith(b"PK\x03\x04") else _text(path, start):
        lines = list(itertools.islice(iter(lambda: stream.readline(2**20), ""), _HEADER_LINES))  # noqa: B023
        for (number, line), separator in itertools.product(enumerate(lines, 1), separators):
            names = _split(line, separator)
            if 1 < len(names) <= MAX_COLUMNS and is_header(names):
                below = [field for row in lines[number:] for field in _split(row, separator)]
                commas = uses_decimal_commas(below)
                how = [source, *([f"separated by {_SEPARATORS[separator]}"] if len(separators) > 1 else [])]
                how += [*(["decimal commas"] if commas else []), f"header on line {number}"]
                stream.seek(0)
                for _ in range(number):
                    stream.readline()
                yield Table(path, names, ", ".join(how), commas, stream, separator, number)
                return
            if separator != " " and len(names) > len(seen):
                seen = names
    found = f" The widest row begins {', '.join(ascii(name[:30]) for name in seen[:8])}." if seen else ""
    raise InputError(f"{path}: no row in the first {_HEADER_LINES} names {wanted}.{found}")


def _split(line: str, separator: str) -> list[str]:
    try:
        fields = next(csv.reader([line.strip("\r\n ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [field.strip() for field in fields]


def _text(path: Path, start: bytes) -> Iterator[tuple[IO[str], str, str]]:
    encoding = unicode_encoding(start)
    if encoding is None:
        guesses = charset_normalizer.from_bytes(start)
        likely = [name for guess in guesses for name in guess.could_be_from_charset]
        encoding = "cp1252" if "cp1252" in likely or not likely else likely[0]
    with path.open(encoding=encoding, errors="replace") as stream:
        yield stream, f"{encoding} text", "".join(_SEPARATORS)


def _sheets(path: Path, chosen: str | None) -> Iterator[tuple[IO[str], str, str]]:
    """Each sheet as CSV text, so that one reader serves both kinds of file."""
    import openpyxl  # slow to import, and only workbooks need it

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > MAX_WORKBOOK_BYTES:
                raise InputError(f"{path}: the workbook unpacks to more than the limit of 1 GiB. Save it as CSV.")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            if chosen is not None and chosen not in book.sheetnames:
                raise InputError(f"{path}: there is no sheet {chosen!r}. The sheets are {', '.join(book.sheetnames)}.")
            for sheet in book.worksheets:
                if chosen in (None, sheet.title):
                    with io.TextIOWrapper(tempfile.TemporaryFile(), encoding="utf-8") as stream:
                        csv.writer(stream, lineterminator="\n").writerows(
                            [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row]
                            for row in sheet.iter_rows(values_only=True)
                        )
                        stream.seek(0)
                        yield stream, f"sheet {sheet.title!r}", ","
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError) as error:
        raise InputError(f"{path}: this is not an xlsx workbook, or it is damaged ({error})") from error
