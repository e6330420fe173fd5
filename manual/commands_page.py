"""The reference of the four commands, made from the text that their `--help` prints."""

import pkgutil
import tomllib
from collections.abc import Iterator
from pathlib import Path

import click

from manual.markdown import code, document

_OPENING = """
# Command reference

This page lists the four commands that the package installs, with every option. Each prints the same
text when you ask it for help:

```console
$ orchestrator launch --help
```
"""


def page() -> str:
    """Return the page, with a section for each command."""
    contexts = [
        click.Context(command, info_name=name, terminal_width=100)
        for name, command in installed_commands().items()
    ]
    return document(_OPENING, *(block for each in contexts for block in _described(each)))


def installed_commands() -> dict[str, click.Command]:
    """Return the commands that `pyproject.toml` installs, by their names."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    scripts: dict[str, str] = project["project"]["scripts"]
    return {
        name: pkgutil.resolve_name(f"{target.partition('.')[0]}.cli:main")
        for name, target in scripts.items()
    }


def _described(context: click.Context) -> Iterator[str]:
    """Yield the help of the context's command, and then that of each of its subcommands."""
    name = context.command_path
    yield f"{'#' * (1 + len(name.split()))} `{name}`"
    yield code(context.get_help(), "text")
    if isinstance(context.command, click.Group):
        for word, subcommand in sorted(context.command.commands.items()):
            yield from _described(click.Context(subcommand, context, word))
