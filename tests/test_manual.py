"""The manual against the source: its reference pages, links, names and commands."""

import re
import shlex

import pytest

import orchestrator
from manual import markdown, reference
from manual.commands_page import installed_commands
from sduscb.scenario import Scenario
from sduscb.scenario.file import flatten
from tests.harness import ROOT, SMALL

PAGES = {
    str(page.relative_to(ROOT)): page.read_text()
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
COMMANDS = installed_commands()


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


@pytest.mark.parametrize("page", PAGES)
def test_each_page_opens_with_sentences_and_an_example(page):
    title, purpose, *rest = PAGES[page].split("\n## ")[0].split("\n\n")
    assert title.startswith("# ")
    assert re.match(r"[A-Z`].*[.:]$", purpose, re.DOTALL)
    assert any(block.startswith("```") for block in rest)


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
    results = {"backhaul.late", "backhaul.rounds", "backhaul.latency_within_uncertainty"}
    assert named - keys == results | {"users.csv", "map.leakage"}  # also a file, and a method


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


def test_every_result_column_and_key_is_described(tmp_path):
    run = orchestrator.run(SMALL, {"epochs": 2, "scheme": "pwmmse"}, out=tmp_path, in_process=True)
    sections = re.split(r"^###? ", PAGES["docs/running/results.md"], flags=re.MULTILINE)
    words = {each.split("\n")[0]: set(re.findall(r"\w+", each)) for each in sections}
    for file in tmp_path.glob("*.csv"):
        docstring = getattr(orchestrator.Run, file.stem).__doc__
        described = words[f"`{file.name}`"] & set(re.findall(r"\w+", docstring))
        assert set(run.table(file.stem)) <= described, file.name
    assert {*run.summary, *run.summary["backhaul"]} <= words["The summary"]
