import json
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from orchestrator.studies.batch import Workers, open_study
from orchestrator.studies.intervals import Interval
from orchestrator.studies.reproduce import lab as labs
from orchestrator.studies.reproduce.experiments import EXPERIMENTS, conduct
from orchestrator.studies.reproduce.theorem import squared_errors
from orchestrator.watcher import Watcher
from tests.channel_server.traces import write_folder
from tests.harness import SMALL, scenario, sets, wait_for

COMPARE = "compare", "--cells", 2, "--epochs", 8, "--seeds", "0-1", *sets()


@pytest.mark.slow
def test_compare_resumes_and_pairs_its_seeds(shell, tmp_path):
    words = *COMPARE, "--sweep", "channel.phases=normal,uniform", "--out", "study", "--jobs", 2
    first = shell.start("orchestrator", *words)
    done = wait_for(lambda: list(tmp_path.glob("study/runs/*/users.csv")), "a finished run")[0]
    first.process.send_signal(signal.SIGINT)
    first.fails()
    written = done.stat().st_mtime_ns
    assert not (tmp_path / "study/compare.csv").exists()
    assert "baseline" in shell.start("orchestrator", *words).ends()
    assert done.stat().st_mtime_ns == written

    runs, compared = (
        pd.read_csv(tmp_path / "study/runs.csv"),
        pd.read_csv(tmp_path / "study/compare.csv"),
    )
    alone, ours = (
        runs[runs["channel.phases"] == "uniform"]["geo_mean_rate_bps_hz"].to_numpy().reshape(2, 2)
    )
    interval = stats.ttest_rel(ours, alone).confidence_interval()
    assert compared.iloc[3][
        ["difference_low_bps_hz", "difference_high_bps_hz"]
    ].tolist() == pytest.approx(interval, abs=1e-5)
    tracks = [
        pd.read_csv(tmp_path / "study/runs" / name / "user_epochs.csv")["x_m"]
        for name in runs[runs["seed"] == 1]["run"]
    ]
    assert all(each.equals(tracks[0]) for each in tracks)
    assert (tmp_path / "study/compare.png").stat().st_size > 10_000
    assert not list(tmp_path.glob("study/runs/*/report.html"))


@pytest.mark.slow
def test_dask_workers_give_the_local_results(shell, tmp_path):
    quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    scheduler = shell.start("distributed.cli.dask_scheduler", *quiet, "--port", 0)
    address = scheduler.says(r"Scheduler at:\s+(\S+)")[1]
    for _ in range(2):
        shell.start(
            "distributed.cli.dask_worker",
            address,
            *quiet,
            "--nthreads",
            1,
            "--local-directory",
            tmp_path,
        )
    words = *COMPARE, "--schemes", "sd-uscb"
    shell.start("orchestrator", *words, "--out", "far", "--dask", address).ends()
    shell.start("orchestrator", *words, "--out", "near").ends()
    far, near = (pd.read_csv(tmp_path / name / "runs.csv") for name in ("far", "near"))
    assert far["pfr"].tolist() == near["pfr"].tolist()
    assert json.loads((tmp_path / "far/runs" / far["run"][0] / "summary.json").read_text())[
        "complete"
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["compare", "--sweep", "users.speed=1,2"], "Did you mean 'users.speed_mps'?"),
        (["compare", "--seeds", "0-9999"], "the limit is 10,000"),
        (["compare", "--in-process", "--jobs", "2"], "neither dask nor jobs"),
        (["compare", "--out", "."], "not an empty folder"),
        (["reproduce", "theorm"], "Did you mean theorem?"),
    ],
)
def test_a_bad_study_is_refused(shell, words, cause):
    assert cause in shell.start("orchestrator", *words).fails(2)


def test_verdicts_follow_the_interval():
    ratio = Interval.of_ratio([2.2, 4.2, 6.9], [2, 4, 6])
    assert [ratio.at_least(level) for level in (0.9, 1.1, 1.3)] == [
        "holds",
        "inconclusive",
        "does not hold",
    ]
    assert Interval.of([5]).at_least(0) == "inconclusive"


def test_theorem_1_has_its_closed_form_for_orthogonal_beams():
    assert squared_errors(np.random.default_rng(0), 6, True, 5000) == pytest.approx(
        (72, 36 * (1 + 1 / 6)), rel=0.07
    )


@pytest.mark.slow
def test_one_experiment_by_name(shell, tmp_path):
    output = shell.start("orchestrator", "reproduce", "theorem", "--quick", "--out", "study").ends()
    assert "does not hold" in next(line for line in output.splitlines() if "as printed" in line)
    assert sorted(file.name for file in tmp_path.glob("study/t*")) == [
        "theorem-claims.csv",
        "theorem.csv",
        "theorem.pdf",
        "theorem.png",
    ]


@pytest.mark.slow
def test_every_experiment_draws_from_real_runs(tmp_path, monkeypatch):
    """On two small cells and one seed. Sweeps that other tests cover are checked, and then share one run."""

    def shrink(_, settings):
        scenario(settings)
        kept = {
            key: value
            for key, value in settings.items()
            if not key.startswith(("backhaul.", "sensing."))
        }
        return scenario(SMALL, {"cells": 2, "epochs": 7}, kept, {"scheduling.max_users": 4})

    monkeypatch.setattr(labs.Lab, "scenario", shrink)
    lab = labs.Lab(
        tmp_path / "study",
        True,
        [0],
        str(write_folder(tmp_path / "traces")),
        Workers(in_process=True),
        Watcher(),
    )
    with open_study(lab.folder):
        claims = [
            claim for name in EXPERIMENTS if name != "theorem" for claim in conduct(name, lab)
        ]
    assert len(claims) == 17
    for name in set(EXPERIMENTS) - {"theorem"}:
        assert len(pd.read_csv(lab.folder / f"{name}.csv")) > 2
        assert (lab.folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.realtime
def test_the_benchmarks_run(shell, tmp_path):
    parts = "memory", "solvers", "stages", "pace", "scale", "survey", "processes", "deadlines"
    shell.start(
        "orchestrator",
        "bench",
        *parts,
        "--quick",
        "--against",
        Path(sys.executable).with_name("orchestrator"),
        "--out",
        "figures",
    ).ends()
    tables = {part: pd.read_csv(tmp_path / f"figures/{part}.csv") for part in parts}
    assert tables["solvers"]["objective_ratio"].tolist() == pytest.approx([1, 1, 1], abs=0.02)
    assert [len(tables[part]) for part in parts] == [5, 3, 6, 2, 2, 3, 2, 4]
    spent = tables["processes"]
    assert (spent[["nodes_ms", "server_ms", "orchestrator_ms"]] > 0).all(axis=None)
    assert spent["rate_ratio"].tolist() == [1, 1]
