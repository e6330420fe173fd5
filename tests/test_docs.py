"""The documentation's examples, run as they are printed."""

import os
import re
import sys
from pathlib import Path

import pytest

import orchestrator
from sduscb.scenario import Scenario
from sduscb.scenario.file import flatten
from tests.harness import ROOT, code_blocks, summary

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
WITH_COMMANDS = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


@pytest.mark.slow
def test_the_plug_in_examples(shell, tmp_path):
    (plug_ins,) = code_blocks("docs/extending.md", "python")
    (tmp_path / "mine.py").write_text(plug_ins)
    (commands,) = code_blocks("docs/extending.md", "sh")
    assert re.search(
        r"matched_filter +sd-uscb +0\.\d+ +0\.\d+ +-",
        shell.program("bash", "-ec", commands, env=WITH_COMMANDS).ends(),
    )
    assert summary(tmp_path / "runs/mine")["complete"]
    by_module = shell.start(
        "orchestrator",
        "launch",
        "--set",
        "scheduling.scheduler=mine:longest_waiting",
        "--out",
        "b",
        "--no-report",
    )
    by_module.ends()
    assert summary(tmp_path / "b")["pfr"] == summary(tmp_path / "runs/mine")["pfr"]


@pytest.mark.slow
def test_the_python_examples(shell):
    output = shell.program(
        sys.executable, "-c", "\n".join(code_blocks("docs/python.md", "python"))
    ).ends()
    assert re.search(r"runs/from-python.*<python>:round_robin +sd-uscb.*True \[", output, re.DOTALL)


@pytest.mark.slow
def test_the_scheme_examples(shell, tmp_path):
    (tmp_path / "mine.py").write_text("\n".join(code_blocks("docs/schemes.md", "python")))
    (commands,) = code_blocks("docs/schemes.md", "sh")
    shell.program(
        "bash", "-ec", commands.replace("launch", "launch --no-report"), env=WITH_COMMANDS
    ).ends()
    built_in = orchestrator.run({"epochs": 10}, out=tmp_path / "built-in", in_process=True).summary
    for name in ("debug", "measured"):
        assert summary(tmp_path / "runs" / name)["pfr"] == pytest.approx(built_in["pfr"], abs=1e-9)


def test_the_channel_example_and_the_radio_settings(shell, tmp_path):
    (tmp_path / "mine.py").write_text(*code_blocks("docs/channels.md", "python"))
    (tmp_path / "site.toml").write_text(*code_blocks("docs/radios.md", "toml"))
    (command,) = code_blocks("docs/channels.md", "sh")
    brief = "launch --in-process --no-report --epochs 1 --scheme pwmmse"
    shell.program("bash", "-ec", command.replace("launch", brief), env=WITH_COMMANDS).ends()
    assert summary(tmp_path / "runs/mine")["plug_ins"]["channel.model"].endswith(
        "mine.py:free_space"
    )
    settings = {"scheme": "pwmmse", "epochs": 1, "users.per_cell": 2}
    site = orchestrator.run(
        tmp_path / "site.toml", settings, out=tmp_path / "site", in_process=True
    ).summary
    assert (len(site["sites"]), site["warnings"], site["geo_mean_rate_mbps"] > 0) == (21, [], True)


@pytest.mark.slow
def test_survey_build_launch_does_as_well_as_the_built_in_maps(shell, tmp_path):
    (commands,) = code_blocks("docs/maps.md", "sh")
    shell.program("bash", "-ec", commands, env=WITH_COMMANDS).ends()
    built_in = orchestrator.run({"cells": 2, "map.grid_m": 2}, out=tmp_path / "built-in").summary
    assert (
        abs(summary(tmp_path / "runs/own-maps")["geo_mean_rate"] / built_in["geo_mean_rate"] - 1)
        < 0.01
    )


def test_every_link_leads_somewhere():
    links = [
        (page, target)
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    ]
    assert links
    assert [link for link in links if not (link[0].parent / link[1]).exists()] == []


def test_the_docs_name_only_scenario_keys_that_exist():
    keys = set(flatten(Scenario().model_dump()))
    sections = "|".join({key.split(".")[0] for key in keys if "." in key})
    named = {
        key
        for page in PAGES
        for key in re.findall(rf"[` ]((?:{sections})\.\w+)[`=]", page.read_text())
    }
    assert named - keys == {
        "backhaul.late",
        "backhaul.rounds",
        "backhaul.latency_within_uncertainty",
        "users.csv",
    }  # results' keys, and a file
