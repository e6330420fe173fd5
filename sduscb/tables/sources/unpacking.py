"""Walk through a file's archives and workbooks to the texts that may hold a table."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from sduscb.errors import InputError
from sduscb.tables.account import Wording, option
from sduscb.tables.sources.code_pages import choose_encoding
from sduscb.tables.sources.formats import foreign_format

MAX_BYTES = 2**32  # of a file, and of all that is unpacked from it
MAX_MEMBERS = 100  # that are tried in one archive
_MAX_DEPTH = 3
# By the first bytes of a compressed file: the compression's name, and the function that opens it.
COMPRESSIONS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz")
DAMAGE = (  # what reading a damaged or truncated archive raises
    zipfile.BadZipFile,
    tarfile.TarError,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
)


@dataclass(frozen=True)
class Source:
    """A text that may hold a table. Its file lasts only until the next source is asked for.

    Attributes:
        file: The user's own file, or one that was unpacked from it.
        encoding: The text's encoding.
        encoding_guessed: Whether that is a guess.
        is_sheet: Whether it is a workbook's sheet, written out as CSV.
        within: In words, the archives, members and sheet that lead to it.
        later: The names of the sheets and members that come after it.
    """

    file: Path
    encoding: str = "utf-8"
    encoding_guessed: bool = False
    is_sheet: bool = False
    within: tuple[str, ...] = ()
    later: tuple[str, ...] = ()

    def open(self) -> IO[str]:
        """Open the text for reading. Bytes that do not decode become U+FFFD."""
        return self.file.open(encoding=self.encoding, errors="replace")


class Unpacker:
    """Unpacks a file's archives and workbooks, one part at a time.

    Args:
        path: The user's file.
        scratch: An empty folder to unpack into.
        part: The only sheet or archive member to read. None is to read them all.
        encoding: The texts' encoding. None is to detect it.
        expected: Column names that a text should hold, which help to detect its encoding.
        wording: How messages spell an option.
        whole_numbers: As in `Workbook.write_csv`.

    Attributes:
        skipped: Sentences on why members of an archive could not be read.
    """

    def __init__(
        self,
        path: Path,
        scratch: Path,
        part: str | None,
        encoding: str | None,
        expected: Collection[str],
        wording: Wording = option,
        whole_numbers: bool = False,
    ) -> None:
        self._path, self._scratch, self._part = path, scratch, part
        self._encoding, self._expected = encoding, expected
        self._wording, self._whole_numbers = wording, whole_numbers
        self._unpacked = 0
        self._parts: list[str] = []
        self.skipped: list[str] = []

    def sources(self) -> Generator[Source, None, None]:
        """Yield each text in the file that may hold a table.

        Raises:
            InputError: The file is damaged, too large or of a foreign format, or lacks `part`.
        """
        file = self._path
        if not file.is_file():  # a pipe can be read only once
            with file.open("rb") as stream:
                file = self._spool(stream, 0)
        if file.stat().st_size > MAX_BYTES:
            raise InputError(f"{self._path}: the file is larger than the limit of 4 GiB")
        try:
            yield from self._walk(Source(file), self._part)
        except DAMAGE as error:
            raise InputError(
                f"{self._path}: the archive or workbook is damaged or cut short ({error})"
            ) from error
        if self._parts and self._part is not None and not any(map(self._is_chosen, self._parts)):
            raise InputError(
                f"{self._path}: there is no sheet or member {self._part!r}. "
                f"There are {', '.join(map(repr, self._parts[:30]))}."
            )

    def _walk(self, source: Source, part: str | None) -> Iterator[Source]:
        """Yield the texts within `source`, whose format is told by its first bytes."""
        with source.file.open("rb") as file:
            start = file.read(2**18)
        if len(source.within) > _MAX_DEPTH:
            raise InputError(
                f"{self._path}: archives are nested deeper than the limit of {_MAX_DEPTH}. Unpack "
                "it."
            )
        compression = next(
            (known for mark, known in COMPRESSIONS.items() if start.startswith(mark)), None
        )
        if compression is not None:
            with compression[1](source.file) as stream:
                inner = self._spool(stream, len(source.within) + 1)
            yield from self._walk(
                replace(source, file=inner, within=(*source.within, compression[0])), part
            )
        elif start.startswith(b"\xd0\xcf\x11\xe0"):  # an xls workbook, or an encrypted one
            yield from self._sheets(source, part)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with zipfile.ZipFile(source.file) as archive:
                sizes = {
                    entry.filename: entry.file_size
                    for entry in archive.infolist()
                    if not entry.is_dir()
                }
                if "[Content_Types].xml" in sizes or {"mimetype", "content.xml"} <= sizes.keys():
                    yield from self._sheets(source, part)
                else:
                    yield from self._members(source, part, sizes, archive.open)
        elif start[257:262] == b"ustar":
            with tarfile.open(source.file) as tar:
                sizes = {entry.name: entry.size for entry in tar if entry.isfile()}
                yield from self._members(source, part, sizes, tar.extractfile)
        elif (cause := foreign_format(start)) is not None:
            if not source.within:
                raise InputError(f"{self._path}: {cause}")
            self.skipped.append(f"{source.within[-1]}: {cause}")
        elif part is None or not self._parts:
            encoding, guessed = (
                (self._encoding, False)
                if self._encoding
                else choose_encoding(start, self._expected)
            )
            yield replace(source, encoding=encoding, encoding_guessed=guessed)

    def _sheets(self, source: Source, part: str | None) -> Iterator[Source]:
        """Yield a workbook's sheets, each written out as CSV."""
        from sduscb.tables.sources.workbook import Workbook  # only workbooks need calamine

        book, text = Workbook(source.file, self._path), self._scratch / "sheet"
        self._parts += book.sheets
        names = [name for name in book.sheets if part is None or self._is_chosen(name)]
        for at, name in enumerate(names, 1):
            book.write_csv(name, text, self._whole_numbers)
            yield Source(
                text,
                is_sheet=True,
                within=(*source.within, f"sheet {name!r}"),
                later=(*names[at:], *source.later),
            )

    def _members(
        self,
        source: Source,
        part: str | None,
        sizes: dict[str, int],
        open_member: Callable[[str], Any],
    ) -> Iterator[Source]:
        """Yield the texts in an archive's members, first in those that are named like tables."""
        names = [name for name in sizes if not PurePosixPath(name).name.startswith((".", "~$"))]
        names.sort(key=lambda name: not name.lower().endswith(_TABLE_ENDINGS))
        self._parts += names
        if part is not None and (chosen := list(filter(self._is_chosen, names))):
            names, part = chosen, None  # otherwise it may name a sheet of a workbook in here
        if len(names) > MAX_MEMBERS:
            sheet_option = self._wording("--sheet")
            self.skipped.append(
                f"only the first {MAX_MEMBERS} members were tried. Name another with "
                f"{sheet_option}."
            )
        for at, name in enumerate(names[:MAX_MEMBERS], 1):
            self._check_size(sizes[name])
            try:
                stream = open_member(name)
            except RuntimeError as error:  # a password, or a compression that Python lacks
                raise InputError(
                    f"{self._path}: cannot unpack {name!r} ({error}). Unpack it first."
                ) from error
            with stream:
                inner = self._spool(stream, len(source.within) + 1)
            later = (*names[at:], *source.later)
            yield from self._walk(
                Source(inner, within=(*source.within, f"member {name!r}"), later=later), part
            )

    def _is_chosen(self, name: str) -> bool:
        return self._part in (name, PurePosixPath(name).name)

    def _spool(self, stream: IO[bytes], depth: int) -> Path:
        """Copy `stream` to the scratch file of this nesting `depth`, and return that file."""
        file = self._scratch / str(depth)
        with file.open("wb") as out:
            while block := stream.read(2**22):
                self._check_size(len(block))
                self._unpacked += out.write(block)
        return file

    def _check_size(self, more: int) -> None:
        """Raise InputError if `more` bytes would take all that was unpacked beyond `MAX_BYTES`."""
        if self._unpacked + more > MAX_BYTES:
            raise InputError(f"{self._path}: the file unpacks to more than the limit of 4 GiB")
