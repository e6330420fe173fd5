"""Turn a failure in a plug-in into one sentence that points at the user's own line."""

import bdb
import inspect
import sysconfig
import traceback
from pathlib import Path
from typing import Any

from sduscb.errors import RunError
from sduscb.release import PACKAGES
from sduscb.scenario.names import short_name

_OURS = [Path(__file__).parents[2] / package for package in PACKAGES]
_PYTHON = Path(sysconfig.get_path("stdlib"))


class PlugInError(RunError):
    """A plug-in raised an exception, which is this one's cause, or broke a rule."""


class blaming:  # it reads as a function, and a class is quicker in every epoch
    """Report any exception in the block as one of the plug-in `name`."""

    def __init__(self, kind: str, name: str) -> None:
        self._kind, self._name = kind, name

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, bdb.BdbQuit):
            raise KeyboardInterrupt from None  # the user left the debugger
        if isinstance(error, Exception | SystemExit) and not isinstance(error, RunError):
            what = f"the {self._kind} {short_name(self._name)} raised {describe_error(error)}"
            raise PlugInError(what) from error


def broken_rule(kind: str, name: str, what: str, place: str) -> PlugInError:
    """`what` goes on from the plug-in's name, and `place` is from `line_of` or `definition_of`."""
    return PlugInError(f"the {kind} {short_name(name)} {what}{place}")


def unsendable(name: str, error: Exception, place: str) -> PlugInError:
    """A message that cannot be sent is a fault of the scheme in every cell, so it ends the run."""
    failure = broken_rule("scheme", name, str(error), place)
    failure.ends_run = True
    return failure


def describe_error(error: BaseException) -> str:
    """The exception's type and text, and the deepest line of the user's own code that led to it."""
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename:
        return f"{type(error).__name__}: {error.msg}{line_of(error.filename, error.lineno)}"
    outside = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not _is_ours_or_pythons(frame.filename)
    ]
    elsewhere = {
        frame.filename
        for frame in outside
        if is_library(frame.filename) or frame.filename == "<string>"
    }
    own = [frame for frame in outside if frame.filename not in elsewhere - {outside[0].filename}]
    return text + (line_of(own[-1].filename, own[-1].lineno) if own else "")


def line_of(file: str, line: int | None) -> str:
    return f" ({file}, line {line})"


def definition_of(function: Any) -> str:
    """Where `function` is defined, for a fault that shows only once it has returned."""
    inner = inspect.unwrap(getattr(function, "func", function))
    code = getattr(inner, "__code__", None) or getattr(
        getattr(inner, "__call__", None), "__code__", None
    )  # noqa: B004
    return f" (defined in {code.co_filename}, line {code.co_firstlineno})" if code else ""


def is_library(file: str) -> bool:
    """Whether `file` belongs to an installed package."""
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)


def _is_ours_or_pythons(file: str) -> bool:
    pythons = file.startswith("<frozen") or (
        Path(file).is_relative_to(_PYTHON) and not is_library(file)
    )
    return pythons or any(Path(file).is_relative_to(folder) for folder in _OURS)
