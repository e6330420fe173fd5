"""The click classes of all four commands: a failure is one line on stderr and a non-zero exit."""

import contextlib
import os
import signal
from collections.abc import Callable, Iterator
from typing import Any

import click

from sduscb.errors import SduscbError

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

TERMINATED = 128 + signal.SIGTERM  # the exit status that a shell gives a process ended by SIGTERM


class Command(click.Command):
    """A click command that shows an expected failure as a message, without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command, and turn `SduscbError`, `OSError` and `MemoryError` into messages."""
        try:
            return super().invoke(ctx)
        except SduscbError as error:
            failure = click.ClickException(str(error))
            failure.exit_code = error.exit_code  # type: ignore[misc]
            raise failure from error
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}") from error
        except MemoryError as error:
            detail = f" ({' '.join(str(error).split())})" if str(error) else ""
            raise click.ClickException(
                f"ran out of memory{detail}. "
                "Use a smaller input or scenario, or allow the process more memory."
            ) from error


class Group(Command, click.Group):
    """A click group whose subcommands all report failures as `Command` does."""


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Exit with `TERMINATED` if the block, or the command that it decorates, fails after SIGTERM.

    By that status a service manager tells a stop from a failure. The signal's handler must still
    break the work off, and it does not matter what its exception is turned into on the way out.
    """
    signals, note = os.pipe()  # Python writes the number of each signal that it handles to this
    os.set_blocking(note, False)
    before = signal.set_wakeup_fd(note, warn_on_full_buffer=False)
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        os.set_blocking(signals, False)
        with contextlib.suppress(BlockingIOError):
            if signal.SIGTERM in os.read(signals, 2**16):
                stop = SduscbError("it was sent SIGTERM")
                stop.exit_code = TERMINATED
                raise stop from error
        raise
    finally:
        signal.set_wakeup_fd(before)
        os.close(signals)
        os.close(note)


def combine_options(*decorators: Decorator) -> Decorator:
    """Combine several click options into one decorator, which keeps their order in `--help`."""

    def apply(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply
