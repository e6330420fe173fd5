"""The documentation's examples, run as they are printed."""

import os
import re
import sys
from pathlib import Path

import orchestrator
from sduscb.scenario import Scenario
from sduscb.scenario.file import flatten
from tests.harness import ROOT, code_blocks, summary

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
WITH_COMMANDS = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def test_the_plug_in_and_python_examples(shell, tmp_path):
    plug_ins, program = code_blocks("docs/extending.md", "python")
    (tmp_path / "mine.py").write_text(plug_ins)
    (commands,) = code_blocks("docs/extending.md", "sh")
    assert re.search(
        r"matched_filter +sd-uscb +0\.\d+ +0\.\d+ +-", shell.program("bash", "-ec", commands, env=WITH_COMMANDS).ends()
    )
    assert summary(tmp_path / "runs/mine")["complete"]
    assert "runs/from-python" in shell.program(sys.executable, "-c", program).ends()
    by_module = shell.start(
        "orchestrator", "launch", "--set", "scheduling.scheduler=mine:longest_waiting", "--out", "b", "--no-report"
    )
    by_module.ends()
    assert summary(tmp_path / "b")["pfr"] == summary(tmp_path / "runs/mine")["pfr"]


def test_survey_build_launch_does_as_well_as_the_built_in_maps(shell, tmp_path):
    (commands,) = code_blocks("docs/maps.md", "sh")
    shell.program("bash", "-ec", commands, env=WITH_COMMANDS).ends()
    built_in = orchestrator.run({"cells": 2, "map.grid_m": 2}, out=tmp_path / "built-in").summary
    assert abs(summary(tmp_path / "runs/own-maps")["geo_mean_rate"] / built_in["geo_mean_rate"] - 1) < 0.01


def test_every_link_leads_somewhere():
    links = [(page, target) for page in PAGES for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [link for link in links if not (link[0].parent / link[1]).exists()] == []


def test_the_docs_name_only_scenario_keys_that_exist():
    keys = set(flatten(Scenario().model_dump()))
    sections = "|".join({key.split(".")[0] for key in keys if "." in key})
    named = {key for page in PAGES for key in re.findall(rf"[` ]((?:{sections})\.\w+)[`=]", page.read_text())}
    assert named - keys == {"backhaul.late", "users.csv"}  # a result's key, and a file
