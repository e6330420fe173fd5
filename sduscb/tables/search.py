"""Find the first table in a file that a reader can understand, in any sheet and below any block."""

import copy
import itertools
import re
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TypeVar

from sduscb.errors import InputError
from sduscb.tables.account import Account, Wording, listing, option
from sduscb.tables.columns import Columns, Role, Vocabulary
from sduscb.tables.sources.formats import why_no_table
from sduscb.tables.sources.unpacking import Source, Unpacker
from sduscb.tables.table import HeaderRow, Table, split_line

MAX_COLUMNS = 4096
MAX_SEARCHED = 2**26  # characters of a text that are searched for a header
_MAX_LINE = 2**20
_MAX_WORDY_LINES = 20_000
_MAX_ATTEMPTS = 2000
_TOP_LINES = 200  # any of these may be a header, however it looks
_SAMPLE_LINES = 500
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789.-+")

Understanding = TypeVar("Understanding")


@dataclass(frozen=True)
class TableOptions:
    """What is known of a table beforehand. Both mappings go from a role's name to a column's."""

    columns: Mapping[str, str] = field(
        default_factory=dict
    )  # as the user named them; empty text is no column
    sheet: str | None = None
    encoding: str | None = None
    earlier_named: Mapping[str, str] = field(
        default_factory=dict
    )  # named for an earlier table; used where present
    earlier: Mapping[str, str] = field(
        default_factory=dict
    )  # found in an earlier table; they win among rivals
    wording: Wording = option
    whole_numbers: bool = False  # whether a workbook's number 7 is the text 7, and not 7.0


@contextmanager
def open_table(
    path: Path,
    options: TableOptions,
    roles: list[Role],
    understand: Callable[[Columns], Understanding | None],
    may_be_empty: bool = False,
) -> Iterator[Understanding]:
    """What `understand` makes of the first table that is of the kind sought.

    For any other table, `understand` adds to its account's problems and returns None. If no table will do, the
    refusal is that of the one whose names came nearest.
    """
    named = [name for name in (*options.columns.values(), *options.earlier_named.values()) if name]
    search = _Search(path, options, Vocabulary(roles, named), may_be_empty)
    with tempfile.TemporaryDirectory(prefix="sduscb-") as scratch:
        unpacker = Unpacker(
            path,
            Path(scratch),
            options.sheet,
            options.encoding,
            named,
            options.wording,
            options.whole_numbers,
        )
        with closing(unpacker.sources()) as sources:
            for source in sources:
                if (understood := search.look_in(source, understand)) is not None:
                    yield understood
                    return
                if cause := why_no_table(source.file, source.encoding):
                    unpacker.skipped.append(": ".join([*source.within[-1:], cause]))
                    if not source.within:
                        raise InputError(f"{path}: {cause}")
    raise search.refusal(unpacker.skipped)


class _LimitError(Exception):
    """A line is too long or too wide to be a header."""


class _Search:
    """Tries the rows that may be headers, and keeps what a refusal needs."""

    def __init__(
        self, path: Path, options: TableOptions, vocabulary: Vocabulary, may_be_empty: bool
    ) -> None:
        self._path, self._options, self._vocabulary, self._may_be_empty = (
            path,
            options,
            vocabulary,
            may_be_empty,
        )
        self._nearest: Account | None = None
        self._merit = (-1, 0)  # of the nearest table: the roles that it names, and its width
        self._limit = ""
        self._stopped_at: list[int] = []  # lines below which no header was sought

    def look_in(
        self, source: Source, understand: Callable[[Columns], Understanding | None]
    ) -> Understanding | None:
        options, attempts = self._options, 0
        try:
            with source.open() as stream:
                for header, hits in _header_rows(
                    stream, source, self._vocabulary, self._stopped_at
                ):
                    merit = (hits, len(header.names))
                    if hits < 2 and merit <= self._merit:
                        continue
                    account = Account(self._path, "", wording=options.wording)
                    table = Table(source, header, account, self._vocabulary.is_name)
                    table.account.how = _how(source, header, table)
                    columns = Columns(
                        table,
                        self._vocabulary,
                        options.columns,
                        options.earlier_named,
                        options.earlier,
                    )
                    empty = self._may_be_empty and not "".join(header.below).strip()
                    if (empty or _has_rows(table, header)) and (
                        understood := understand(columns)
                    ) is not None:
                        _name_later_parts(table.account, source)
                        return understood
                    if header.separator == " " and table.usual_width != len(header.names):
                        merit = (0, 0)  # most likely a sentence
                    if merit > self._merit:
                        self._nearest, self._merit = table.account, merit
                        _locate(columns, source, header)
                    if (attempts := attempts + 1) == _MAX_ATTEMPTS:
                        self._stopped_at.append(header.line)
                        break
        except _LimitError as error:
            self._limit = self._limit or str(error)
        except UnicodeError as error:
            setter = options.wording("--encoding")
            raise InputError(
                f"{self._path}: the text is not {source.encoding} ({error}). Check {setter}."
            ) from error
        return None

    def refusal(self, skipped: list[str]) -> InputError:
        """`skipped` says why members of an archive are no tables."""
        if skipped and self._merit[0] < 2:
            return InputError(f"{self._path}: {skipped[0]}")
        if self._limit or self._nearest is None:
            return InputError(
                f"{self._path}: {self._limit or 'there is no table: no line names two or more columns.'}"
            )
        if self._stopped_at:
            self._nearest.closing += (
                f" The search for another header met its limit at line {self._stopped_at[0]:,}."
            )
        return self._nearest.refusal()


def _header_rows(
    stream: IO[str], source: Source, vocabulary: Vocabulary, stopped_at: list[int]
) -> Iterator[tuple[HeaderRow, int]]:
    """Each row that may be a header, and how many roles it names. If the search is cut short, `stopped_at` grows."""
    (lines,) = itertools.tee(
        iter(lambda: stream.readline(_MAX_LINE), ""), 1
    )  # a copy of a tee looks ahead
    above: deque[str] = deque(maxlen=20)
    seen: set[str] = set()
    searched = 0
    for number, line in enumerate(lines, 1):
        searched += len(line)
        if len(line) == _MAX_LINE:
            raise _LimitError(
                f"line {number:,} is longer than the limit of {_MAX_LINE:,} characters."
            )
        if searched > MAX_SEARCHED or len(seen) > _MAX_WORDY_LINES:
            stopped_at.append(number)
            return
        # Rows of data differ from each other mostly in their digits, so few of them need a closer look.
        shape = line.translate(_WITHOUT_DIGITS)
        wordy = (number <= _TOP_LINES or 2 * len(shape) > len(line)) and shape not in seen
        if (wordy or not above[-1].strip(',;|\t "\n')) and re.search(r"[^\W\deE_]", shape):
            seen.add(shape)
            ahead, text, last = copy.copy(lines), line, number
            while (
                text.count('"') % 2
                and last < number + MAX_COLUMNS
                and re.search(r'(?:^|[,;\t|])"[^"]*$', text)
            ):
                text, last = (
                    f"{text.rstrip()} {next(ahead, chr(34))}",
                    last + 1,
                )  # a name on several lines
            for separator, names in _splits(text, source):
                if len(names) > MAX_COLUMNS:
                    raise _LimitError(
                        f"line {number:,} has {len(names):,} columns, and the limit is {MAX_COLUMNS:,}."
                    )
                hits = vocabulary.count_roles(names)
                if hits or number <= _TOP_LINES:
                    yield (
                        HeaderRow(names, separator, last, list(above), _sample(copy.copy(ahead))),
                        hits,
                    )
        above.append(line)


def _splits(line: str, source: Source) -> list[tuple[str, list[str]]]:
    """The ways to split `line` into several names, the widest first. Spaces count only if nothing else does."""
    splits = [
        (separator, split_line(line, separator))
        for separator in ("," if source.is_sheet else ",;\t|")
    ]
    if not source.is_sheet and all(len(names) < 2 for _, names in splits):
        # Neither a comment's mark nor a unit in brackets has a column under it.
        splits = [(" ", split_line(re.sub(r"^\s*(?:[#%]+|//)| +(?=[(\[])", "", line), " "))]
    for _, names in splits:
        while len(names) > MAX_COLUMNS and not names[-1]:
            names.pop()
    return sorted(
        (split for split in splits if sum(map(bool, split[1])) > 1),
        key=lambda split: -len(split[1]),
    )


def _sample(lines: Iterator[str]) -> list[str]:
    sample, size = [], 0
    for line in itertools.islice(lines, _SAMPLE_LINES):
        sample.append(line)
        if (size := size + len(line)) > 2**16 and len(sample) >= 100:
            break
    return sample


def _has_rows(table: Table, header: HeaderRow) -> bool:
    if not table.sampled_rows:
        table.account.problems.append(
            f"there is no usable row below the header on line {header.line}."
        )
    elif header.separator == " " and table.usual_width != len(header.names):
        table.account.problems.append(
            f"line {header.line} has {len(header.names)} words, but the rows below have {table.usual_width} fields. "
            "Where spaces separate the fields, a name cannot hold a space and a field cannot be empty."
        )
    return not table.account.problems


def _how(source: Source, header: HeaderRow, table: Table) -> str:
    parts = list(source.within)
    if not source.is_sheet:
        guess = (
            f" (guessed; set with {table.account.wording('--encoding')})"
            if source.encoding_guessed
            else ""
        )
        parts += [f"{source.encoding} text{guess}", f"separated by {_SEPARATORS[header.separator]}"]
    parts += ["decimal commas"] * table.decimal_comma + [f"header on line {header.line}"]
    return ", ".join(parts + ["a row of units"] * any(table.row_units))


def _locate(columns: Columns, source: Source, header: HeaderRow) -> None:
    """End the problems of a table that was passed over with where it is and what it has."""
    where = "".join(f" of {part}" for part in source.within[-1:] if " " in part)
    text = f" The header, on line {header.line}{where}, has {listing(columns.likely_first(), 24)}."
    if source.encoding_guessed:
        setter, example = (
            columns.account.wording("--encoding"),
            columns.account.wording("--encoding", "cp932"),
        )
        text += f" If these look garbled, the text is not {source.encoding}: give {setter}, as in {example}."
    columns.account.closing = text.strip()


def _name_later_parts(account: Account, source: Source) -> None:
    if source.later:
        account.notes.append(
            f"Not read: {listing(source.later, 5)}. Only the first table that fits is read; "
            f"choose another as in {account.wording('--sheet', source.later[0])}."
        )
