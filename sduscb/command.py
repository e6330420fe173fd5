"""The click classes of all four commands: a failure is one line on stderr and a non-zero exit."""

from collections.abc import Callable
from typing import Any

import click

from sduscb.errors import SduscbError

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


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


def combine_options(*decorators: Decorator) -> Decorator:
    """Combine several click options into one decorator, which keeps their order in `--help`."""

    def apply(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply
