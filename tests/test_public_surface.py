"""What each release made public is all still there. Later releases may only add to it."""

import dataclasses
import importlib
import inspect

import click
import pytest

from manual.commands_page import installed_commands
from manual.python_page import FOR_THE_TESTBED_ONLY, MADE_BY_THE_TESTBED, PUBLIC_MODULES
from sduscb.scenario import Scenario
from sduscb.scenario.file import flatten
from sduscb.scenario.names import BEAMFORMERS, SCHEDULERS, SCHEMES
from tests.harness import ROOT


def arguments(name, function):
    """Each argument, with its position if it can be passed by one."""
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        position = "" if each.kind is each.KEYWORD_ONLY else f" at {at}"
        yield f"{name} takes {each.name}{position}"
        if each.default is not each.empty:
            yield f"{name} can do without {each.name}"


def python_names(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from arguments(name, thing)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        if thing.__name__ not in MADE_BY_THE_TESTBED:
            yield from arguments(name, thing)
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for member in {*vars(thing), *(field.name for field in fields)} - FOR_THE_TESTBED_ONLY:
            if not member.startswith("_"):
                yield from python_names(f"{name}.{member}", vars(thing).get(member))


def flags(name, command):
    yield name
    options = [each for each in command.params if isinstance(each, click.Option)]
    yield from (f"{name} {flag}" for each in options if not each.hidden for flag in each.opts)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", subcommand)


def public_surface():
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in module.__all__:
            yield from python_names(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in installed_commands().items():
        yield from flags(name, command)
    for key, default in flatten(Scenario().model_dump()).items():
        yield f"setting {key}" + f" = {default!r}" * (key != "format_version")
    yield from (f"built-in {name}" for name in (*SCHEMES, *SCHEDULERS, *BEAMFORMERS))


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_every_name_argument_flag_and_default_is_kept(release):
    released = set((ROOT / f"tests/fixtures/public-in-{release}.txt").read_text().splitlines())
    assert len(released) > 400
    assert released - set(public_surface()) == set()
