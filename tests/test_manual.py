"""The manual against the source: its reference pages, links, names and commands."""

import pkgutil
import re
import shlex

import click
import pytest

from manual import markdown, reference
from manual.commands_page import installed_commands
from sduscb.scenario import Scenario
from sduscb.scenario.file import flatten
from tests.harness import ROOT

PAGES = {
    str(page.relative_to(ROOT)): page.read_text()
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
COMMANDS = installed_commands()
OPTIONS = [
    option
    for group in COMMANDS.values()
    for command in [group, *getattr(group, "commands", {}).values()]
    for option in command.params
    if isinstance(option, click.Option)
]


def found(pattern, flags=0):
    matches = [(p, each) for p, text in PAGES.items() for each in re.findall(pattern, text, flags)]
    assert matches
    return matches


@pytest.mark.parametrize("name", reference.PAGES)
def test_each_reference_page_is_what_the_source_gives(name):
    stored = (reference.FOLDER / name).read_text()
    assert stored == reference.PAGES[name](), "run `python -m manual`"


def test_the_scenario_reference_has_every_key():
    listed = re.findall(r"^\| `([\w.]+)` ", PAGES["docs/reference/scenario.md"], re.MULTILINE)
    assert listed == list(flatten(Scenario().model_dump()))


def test_bars_stars_and_brackets_stay_text_in_a_table():
    row = markdown.table(["A"], [["|h|² < 2*x, or `a|*b`"]]).splitlines()[-1]
    assert row == r"| &#124;h&#124;² &lt; 2\*x, or <code>a&#124;*b</code> |"


def test_every_option_has_help():
    assert [option.opts for option in OPTIONS if not (option.help or option.hidden)] == []


def test_every_link_to_a_section_finds_its_heading():
    def anchors(page):
        text = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
        headings = re.findall(r"(?m)^#+ (.*)", text)
        return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}

    broken = [
        (page, file, anchor)
        for page, (file, anchor) in found(r"\]\((?!http)([^)#]*)#([^)]+)\)")
        if anchor not in anchors((ROOT / page).parent / file if file else ROOT / page)
    ]
    assert broken == []


def test_every_link_and_every_named_source_file_exists():
    links = found(r"\]\((?!http)([^)#]+)")
    assert [link for link in links if not ((ROOT / link[0]).parent / link[1]).exists()] == []
    folders = "sduscb|bs_node|channel_server|ckm_builder|orchestrator|examples|deploy|tests|docs"
    files = found(rf"[` =]((?:{folders})/[\w./-]*\w)")
    assert [file for file in files if not (ROOT / file[1]).exists()] == []


def test_the_source_names_only_pages_that_exist():
    files = [file for file in ROOT.glob("[!.]*/**/*") if file.suffix in (".py", ".toml")]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named
    assert named - set(PAGES) == set()


def test_the_pages_name_only_scenario_keys_that_exist():
    keys = set(flatten(Scenario().model_dump()))
    sections = "|".join({key.split(".")[0] for key in keys if "." in key})
    named = {key for _, key in found(rf"[`' ]((?:{sections})\.\w+)[`=]")}
    results = {"backhaul.late"}
    assert named - keys - results <= {"users.csv", "map.leakage"}  # a file, and a method


def test_the_pages_name_only_python_names_that_exist():
    for _, name in found(r"`((?:orchestrator|sduscb|bs_node|channel_server|ckm_builder)\.[\w.]+)"):
        if not name.endswith((".log", ".key", ".key_secret")):
            pkgutil.resolve_name(name)


def test_the_text_names_only_options_that_exist():
    known = {"--help", *(flag for option in OPTIONS for flag in option.opts)}
    known.add("--fcd-output")  # SUMO's
    known |= {"--nodes", "--exclusive", "--mem-per-cpu", "--build-arg"}  # Slurm's and Docker's
    assert [each for each in found(r"`(--[\w-]+)") if each[1] not in known] == []


def test_the_pages_show_only_commands_and_options_that_exist():
    command_line = rf"^(?:\$ |  )?((?:{'|'.join(COMMANDS)}) (?:.*\\\n)*.*)"
    for page, line in [
        (page, line)
        for page, block in found(r"^```(?:sh|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
        for line in re.findall(command_line, block, re.MULTILINE)
    ]:
        name, *words = shlex.split(line.replace("\\\n", ""), comments=True)
        command = COMMANDS[name]
        command = command.commands[words[0]] if hasattr(command, "commands") else command
        known = {"--help", *(flag for each in command.params for flag in each.opts)}
        used = {word.partition("=")[0] for word in words if word.startswith("--")}
        assert used <= known, (page, line)
