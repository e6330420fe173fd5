"""Find the first table in a file that a reader understands, in any sheet and below any preamble."""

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
from sduscb.tables.columns import Columns
from sduscb.tables.roles import Role, Vocabulary
from sduscb.tables.sources.formats import why_no_table
from sduscb.tables.sources.unpacking import Source, Unpacker
from sduscb.tables.table import HeaderRow, Table, split_line

MAX_COLUMNS = 4096
MAX_SEARCHED = 2**26  # characters of a text that are searched for a header
_MAX_LINE = 2**20  # characters
_MAX_WORDY_LINES = 20_000  # distinct lines of words that are looked at in one text
_MAX_ATTEMPTS = 2000  # headers that are tried in one text
_TOP_LINES = 200  # any of these may be a header, however it looks
_SAMPLE_LINES = 500
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789.-+")

Understanding = TypeVar("Understanding")


@dataclass(frozen=True)
class TableOptions:
    """What is known of a table before it is opened.

    Attributes:
        columns: The name of each role's column, as the user gave it. An empty name means that no
            column has the role.
        sheet: The only sheet or archive member to read.
        encoding: The text's encoding. None is to detect it.
        earlier_named: As `columns`, but given for an earlier table. They hold where present.
        earlier: The name of the column that played each role in an earlier table. It wins among the
            candidates.
        wording: How messages spell an option.
        whole_numbers: Whether a workbook's number 7 is read as the text `7`, and not `7.0`.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    earlier_named: Mapping[str, str] = field(default_factory=dict)
    earlier: Mapping[str, str] = field(default_factory=dict)
    wording: Wording = option
    whole_numbers: bool = False


@contextmanager
def open_table(
    path: Path,
    options: TableOptions,
    roles: list[Role],
    understand: Callable[[Columns], Understanding | None],
    may_be_empty: bool = False,
) -> Iterator[Understanding]:
    """Open the first table in a file that is of the kind sought.

    Read its rows inside the `with` block, since what was unpacked is deleted at the block's end.

    Args:
        path: A text file, a workbook, or an archive of either.
        options: What the user said of the table.
        roles: The columns that the reader looks for.
        understand: Called with the columns of each possible table in turn. For one that is not of
            the kind sought, it adds to the account's problems and returns None.
        may_be_empty: Whether a header without any rows will do.

    Yields:
        The first result of `understand` that is not None.

    Raises:
        InputError: No table will do. The message has the problems of the one whose names came
            nearest.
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
        self._path, self._options = path, options
        self._vocabulary, self._may_be_empty = vocabulary, may_be_empty
        self._nearest: Account | None = None
        self._merit = (-1, 0)  # of the nearest table: the roles that it names, and its width
        self._limit = ""
        self._stopped_at: list[int] = []  # lines below which no header was sought

    def look_in(
        self, source: Source, understand: Callable[[Columns], Understanding | None]
    ) -> Understanding | None:
        """Return what `understand` makes of the first table that it accepts here, or None."""
        options, attempts = self._options, 0
        try:
            with source.open() as stream:
                candidates = _header_rows(stream, source, self._vocabulary, self._stopped_at)
                for header, role_count in candidates:
                    merit = (role_count, len(header.names))
                    if role_count < 2 and merit <= self._merit:
                        continue
                    account = Account(self._path, "", wording=options.wording)
                    table = Table(source, header, account, self._vocabulary.is_name)
                    table.account.how = _describe_format(source, header, table)
                    columns = Columns(
                        table,
                        self._vocabulary,
                        options.columns,
                        options.earlier_named,
                        options.earlier,
                    )
                    empty = self._may_be_empty and not "".join(header.below).strip()
                    usable = empty or _has_rows(table, header)
                    if usable and (understood := understand(columns)) is not None:
                        _name_later_parts(table.account, source)
                        return understood
                    if header.separator == " " and table.usual_width != len(header.names):
                        merit = (0, 0)  # most likely a sentence
                    if merit > self._merit:
                        self._nearest, self._merit = table.account, merit
                        _describe_header(columns, source, header)
                    if (attempts := attempts + 1) == _MAX_ATTEMPTS:
                        self._stopped_at.append(header.line)
                        break
        except _LimitError as error:
            self._limit = self._limit or str(error)
        except UnicodeError as error:
            encoding_option = options.wording("--encoding")
            raise InputError(
                f"{self._path}: the text is not {source.encoding} ({error}). Check "
                f"{encoding_option}."
            ) from error
        return None

    def refusal(self, skipped: list[str]) -> InputError:
        """Return the error for a file without a usable table.

        `skipped` says why members of an archive are no tables.
        """
        if skipped and self._merit[0] < 2:
            return InputError(f"{self._path}: {skipped[0]}")
        if self._limit or self._nearest is None:
            return InputError(
                f"{self._path}: "
                f"{self._limit or 'there is no table: no line names two or more columns.'}"
            )
        if self._stopped_at:
            self._nearest.closing += (
                f" The search for another header met its limit at line {self._stopped_at[0]:,}."
            )
        return self._nearest.refusal()


def _header_rows(
    stream: IO[str], source: Source, vocabulary: Vocabulary, stopped_at: list[int]
) -> Iterator[tuple[HeaderRow, int]]:
    """Yield each row that may be a header, and how many roles it names.

    If a limit cuts the search short, that line's number is appended to `stopped_at`.
    """
    # A copy of a tee can look ahead without consuming the lines.
    (lines,) = itertools.tee(iter(lambda: stream.readline(_MAX_LINE), ""), 1)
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
        # Rows of data differ from each other mostly in their digits, so few of them need a closer
        # look.
        shape = line.translate(_WITHOUT_DIGITS)
        wordy = (number <= _TOP_LINES or 2 * len(shape) > len(line)) and shape not in seen
        if (wordy or not above[-1].strip(',;|\t "\n')) and re.search(r"[^\W\deE_]", shape):
            seen.add(shape)
            ahead, text, last = copy.copy(lines), line, number
            # A quoted name may run over several lines.
            while (
                text.count('"') % 2
                and last < number + MAX_COLUMNS
                and re.search(r'(?:^|[,;\t|])"[^"]*$', text)
            ):
                text, last = f"{text.rstrip()} {next(ahead, chr(34))}", last + 1
            for separator, names in _splits(text, source):
                if len(names) > MAX_COLUMNS:
                    raise _LimitError(
                        f"line {number:,} has {len(names):,} columns, and the limit is "
                        f"{MAX_COLUMNS:,}."
                    )
                role_count = vocabulary.count_roles(names)
                if role_count or number <= _TOP_LINES:
                    below = _sample(copy.copy(ahead))
                    yield HeaderRow(names, separator, last, list(above), below), role_count
        above.append(line)


def _splits(line: str, source: Source) -> list[tuple[str, list[str]]]:
    """Return each separator that splits `line` into several names, with them, the widest first.

    Spaces count only if nothing else does.
    """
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
    """Return the next 500 lines, or as few as 100 if they are long."""
    sample, size = [], 0
    for line in itertools.islice(lines, _SAMPLE_LINES):
        sample.append(line)
        if (size := size + len(line)) > 2**16 and len(sample) >= 100:
            break
    return sample


def _has_rows(table: Table, header: HeaderRow) -> bool:
    """Return whether there are rows under the header that fit it. If not, add the problem."""
    if not table.sampled_rows:
        table.account.problems.append(
            f"there is no usable row below the header on line {header.line}."
        )
    elif header.separator == " " and table.usual_width != len(header.names):
        table.account.problems.append(
            f"line {header.line} has {len(header.names)} words, but the rows below have "
            f"{table.usual_width} fields. Where spaces separate the fields, a name cannot hold a "
            "space and a field cannot be empty."
        )
    return not table.account.problems


def _describe_format(source: Source, header: HeaderRow, table: Table) -> str:
    """Return the account's `how`: the archive, sheet, encoding, separator and header line."""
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


def _describe_header(columns: Columns, source: Source, header: HeaderRow) -> None:
    """Close the refusal of a table with where its header is and which names it has."""
    where = "".join(f" of {part}" for part in source.within[-1:] if " " in part)
    text = (
        f" The header, on line {header.line}{where}, has "
        f"{listing(columns.names_likeliest_first(), 24)}."
    )
    if source.encoding_guessed:
        encoding_option = columns.account.wording("--encoding")
        example = columns.account.wording("--encoding", "cp932")
        text += (
            f" If these look garbled, the text is not {source.encoding}: give {encoding_option}, "
            f"as in {example}."
        )
    columns.account.closing = text.strip()


def _name_later_parts(account: Account, source: Source) -> None:
    """Note in the account the sheets and members after `source`, which are not read."""
    if source.later:
        account.notes.append(
            f"Not read: {listing(source.later, 5)}. Only the first table that fits is read; "
            f"choose another as in {account.wording('--sheet', source.later[0])}."
        )
