"""A program written against release 0.1.0, with only its public names, flags and result keys."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import orchestrator
from bs_node.beamforming import Beamformer, BeamformingProblem, BeamformingResult, solve_isac
from bs_node.scheduling import Scheduler, SchedulingProblem, pfzfg

STORED = Path(__file__).parent / "fixtures/v1"
SMALL = {
    "cells": 2,
    "users.per_cell": 6,
    "scheduling.max_users": 3,
    "radio.tx_antennas": 8,
    "map.grid_m": 4.0,
}
PLUG_INS = """
import numpy as np
from bs_node.beamforming import BeamformingResult
from bs_node.scheduling import SchedulingProblem, pfzfg

def pick(p):
    limits = p.max_users, p.starvation_epochs
    return pfzfg(SchedulingProblem(p.channels, p.weights, p.waited, p.previous, *limits))

def form(p):
    return BeamformingResult(p.channels.T / np.linalg.norm(p.channels), True, 0.0)
"""


def keys(value, prefix=""):
    nested = [
        keys(each, f"{prefix}{key}.") for key, each in value.items() if isinstance(each, dict)
    ]
    return {prefix + key for key in value}.union(*nested)


def header(path):
    with path.open() as file:
        return next(csv.reader(file))


def test_the_algorithms_keep_their_arguments():
    channels, weights = np.diag([3.0, 2.0]) + 0j, np.ones(2)
    scheduler: Scheduler = pfzfg
    assert sorted(
        scheduler(SchedulingProblem(channels, weights, np.zeros(2, int), np.empty(0, int), 2, 5))
    ) == [0, 1]
    arguments = channels, np.zeros((2, 2)), weights, np.eye(2), np.full(2, 0.01), 1.0

    def solve(problem: BeamformingProblem) -> BeamformingResult:
        return solve_isac(*arguments, deadline=problem.deadline)

    beamformer: Beamformer = solve
    result = beamformer(problem := BeamformingProblem(*arguments))
    assert (result.feasible, result.sensing_sinr, result.beams.shape) == (True, 1.0, (2, 2))
    assert problem.objective(result.beams) == pytest.approx(max(result.trace))
    assert problem.sensing_sinr(result.beams).min() >= 1


def test_a_run_with_old_plug_ins_has_every_key_and_column(tmp_path):
    (tmp_path / "mine.py").write_text(PLUG_INS)
    named = {
        "scheduling.scheduler": f"{tmp_path}/mine.py:pick",
        "beamforming": {"beamformer": f"{tmp_path}/mine.py:form"},
    }
    run = orchestrator.run(SMALL | {"epochs": 4}, named, out=tmp_path / "run")
    assert orchestrator.open_run(run.folder) == orchestrator.Run(run.folder, run.summary)
    assert keys(run.summary) >= keys(json.loads((STORED / "run/summary.json").read_text()))
    for table in (STORED / "run").glob("*.csv"):
        assert header(run.folder / table.name)[: len(header(table))] == header(table)
    with pytest.raises(orchestrator.InputError):
        orchestrator.run({"scheme": "none such"})
    assert issubclass(orchestrator.RunError, Exception)


def test_the_commands_keep_their_flags(shell):
    world, run = (
        "--cells --scenario --set --deepmimo",
        "--epochs --seed --scheme --clock --out --keys --insecure --no-report",
    )
    joining, table = (
        "--join --bind --advertise --keys --insecure --join-timeout-s",
        "--column --sheet",
    )
    survey = f"{table} --unit --cell --carrier --max-range-m --holdout"
    commands = {
        "orchestrator launch": f"{world} {run} --hosts",
        "orchestrator listen": f"{world} {run}",
        "orchestrator compare": f"{world} --schemes --seeds --sweep --epochs --out --jobs --dask",
        "orchestrator reproduce": "--quick --seeds --deepmimo --out --jobs --dask",
        "bs_node": f"{joining} --cell --ckm --allow-plugins --central",
        "channel_server serve": f"{joining} --deepmimo",
        "channel_server survey": f"{world} --cell --out",
        "ckm_builder build": f"{survey} --out --site --site-xy --site-height-m --boresight-deg "
        "--antennas --beams --patterns --patterns-unit --patterns-broadside-deg --tx-power-dbm "
        "--noise-dbm --grid-m --pool-m --pool-sweeps --fill-m --paths --angle-bins",
        "ckm_builder update": f"{survey} --out --forget",
    }
    helps = {command: shell.start(*command.split(), "--help") for command in commands}
    for command, flags in commands.items():
        assert set(flags.split()) <= set(helps[command].ends().split()), command


@pytest.mark.slow
def test_a_comparison_has_every_column(shell, tmp_path):
    settings = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    shell.start(
        "orchestrator", "compare", "--epochs", 3, "--seeds", "0-1", "--out", "study", *settings
    ).ends()
    for name in ("compare.csv", "runs.csv"):
        assert (
            header(tmp_path / "study" / name)[: len(old := header(STORED / "study" / name))] == old
        )


@pytest.mark.slow
def test_the_default_scenario_keeps_its_rates(tmp_path):
    """Release 0.1.0 gave a PFR of 42.6189 and 518.88 bytes an epoch."""
    found = orchestrator.run(out=tmp_path).summary
    assert found["pfr"] == pytest.approx(42.6189, abs=0.05)
    assert found["backhaul"]["wire_bytes_per_epoch"] == pytest.approx(518.88, abs=1)
