"""The reference of the four commands, made from the text that their `--help` prints."""

import inspect
import pkgutil
import textwrap
import tomllib
from collections.abc import Iterator
from pathlib import Path

import click

from manual.markdown import code, document, prose, table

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
    commands = installed_commands().items()
    return document(
        _OPENING, *(block for name, each in commands for block in _described([name], each))
    )


def installed_commands() -> dict[str, click.Command]:
    """Return the commands that `pyproject.toml` installs, by their names."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    scripts: dict[str, str] = project["project"]["scripts"]
    return {name: pkgutil.resolve_name(target) for name, target in scripts.items()}


def _described(words: list[str], command: click.Command) -> Iterator[str]:
    """Yield the usage, help and options of `command`, and then those of its subcommands."""
    name = " ".join(words)
    yield f"{'#' * (1 + len(words))} `{name}`"
    if not isinstance(command, click.Group):
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        usage = [name, "[OPTIONS]", *(each.human_readable_name for each in arguments)]
        yield code(" ".join(usage), "text")
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        # click marks a paragraph whose lines must stay as they are with \b.
        yield (
            code(textwrap.dedent(paragraph[2:]), "text")
            if paragraph.startswith("\b")
            else prose(paragraph)
        )
    options = [each for each in command.params if isinstance(each, click.Option)]
    yield table(("Option", "Meaning"), [_row(each) for each in options if not each.hidden])
    if isinstance(command, click.Group):
        for word, subcommand in sorted(command.commands.items()):
            yield from _described([*words, word], subcommand)


def _row(option: click.Option) -> tuple[str, str]:
    if not option.help:
        raise ValueError(f"the option {option.opts[0]} has no help")
    if isinstance(option.type, click.Choice):
        value = "|".join(map(str, option.type.choices))
    else:
        value = option.metavar or option.type.name.split()[0].upper()
    notes = [f"[default: {option.default}]"] * bool(option.show_default)
    notes += ["[required]"] * option.required
    flag = option.opts[0] if option.is_flag else f"{option.opts[0]} {value}"
    return f"`{flag}`", " ".join([option.help, *notes])
