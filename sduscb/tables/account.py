"""What a reader tells its user: how it understood a table, what it guessed, and what it could not use."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from sduscb.errors import InputError


class Wording(Protocol):
    """Words an option, alone or with values, as the user of one program would give it."""

    def __call__(self, name: str, /, *values: str) -> str: ...


def option(name: str, *values: str) -> str:
    """An option that can be pasted into a shell, whatever a file put in `values`."""
    printable = (
        "".join(letter if letter.isprintable() else " " for letter in value) for value in values
    )
    return " ".join(f"{name} {shlex.quote(value)}" for value in printable) or name


@dataclass
class Account:
    """The account of one table. `problems` are gathered, so that one refusal can name them all."""

    path: Path
    how: str  # the archive, sheet, encoding, separator and header line
    findings: list[tuple[str, str]] = field(default_factory=list)
    guessed: list[str] = field(
        default_factory=list
    )  # the subjects of the findings that hold a guess
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    closing: str = ""  # what a refusal says after the problems
    wording: Wording = option  # of the options that advice names

    def found(self, subject: str, text: str, *guesses: str | None) -> None:
        """Record a finding. Each of `guesses` that is not None is the option that would have set a part of it."""
        if options := [option for option in guesses if option]:
            text += f" (guessed; set with {' and '.join(options)})"
            self.guessed.append(subject)
        self.findings.append((subject, text))

    def refusal(self) -> InputError:
        """The error that names every problem."""
        problems = list(dict.fromkeys(self.problems))
        if len(problems) == 1:
            return InputError(f"{self.path}: {problems[0]} {self.closing}".strip())
        lines = [
            f"{self.path}: the table cannot be used, because",
            *(f"  - {text}" for text in problems),
            self.closing,
        ]
        return InputError("\n".join(lines).strip())

    def check(self) -> None:
        if self.problems:
            raise self.refusal()

    def __str__(self) -> str:
        lines = [f"Read {self.path} as {self.how}."]
        lines += [f"  {subject:<11}{text}" for subject, text in self.findings]
        return "\n".join([*lines, *self.notes, *(f"Warning: {text}" for text in self.warnings)])


def listing(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:80]) for name in names[:most]) + more
