"""The commands `compare` and `bench`, and the tables that the studies print."""

import json
import signal
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from scipy import stats

from orchestrator.studies.bench.whole_runs import processes_of
from orchestrator.studies.printing import print_fitted
from tests.harness import sets, wait_for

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


def test_a_wide_table_is_split_to_fit_and_keeps_every_cell(capsys):
    header = ["Scheme", *(f"A long heading {number} [bit/s/Hz]" for number in range(12))]
    cells = [f"{number}.125" for number in range(12)]
    print_fitted([["mine", *cells]], header)
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 100
    assert [cell for line in lines if "mine" in line for cell in line.split()[1:]] == cells
    assert sum(line.count("[bit/s/Hz]") for line in lines) == 12


def test_the_orchestrators_memory_is_not_that_of_a_small_child(shell):
    shell.program("sleep", 60)
    assert processes_of(psutil.Process())["orchestrator"] == psutil.Process()


@pytest.mark.slow
def test_the_servers_benchmark_sets_each_network_against_the_smaller(shell, tmp_path):
    shell.start("orchestrator", "bench", "server", "--quick", "--out", "figures").ends()
    table = pd.read_csv(tmp_path / "figures/server.csv")
    assert table["cells"].tolist() == [30, 36, 30, 36]
    assert (table[["cell_ms", "time_ratio", "cell_kb"]] > 0).all(axis=None)
    small, large = table["cell_kb"].to_numpy().reshape(2, 2).T
    assert table["memory_ratio"][1::2].tolist() == pytest.approx(large / small, rel=1e-3)


@pytest.mark.slow
def test_the_radio_benchmark_times_each_case_against_a_simpler_one(shell, tmp_path):
    output = shell.start("orchestrator", "bench", "radio", "--quick", "--out", "figures").ends()
    table = pd.read_csv(tmp_path / "figures/radio.csv")
    assert len(table) == 9
    assert (table[["case_ms", "against_ms", "ratio"]] > 0).all(axis=None)
    assert max(map(len, output.splitlines())) <= 100


@pytest.mark.slow
def test_the_benchmark_of_first_maps_has_both_releases_build_the_same_places(shell, tmp_path):
    other = Path(sys.executable).with_name("orchestrator")
    shell.start("orchestrator", "bench", "maps", "--quick", "--against", other, "--out", ".").ends()
    table = pd.read_csv(tmp_path / "maps.csv")
    assert table["release"].tolist() == ["this", "other"]
    assert table["places"][0] == table["places"][1] > 50_000
    assert (table["command_s"] > table["building_s"]).all()
    assert table["building_ratio"][0] == pytest.approx(
        table["building_s"][0] / table["building_s"][1]
    )


@pytest.mark.slow
def test_a_release_against_itself_has_the_same_rates(shell, tmp_path):
    other = Path(sys.executable).with_name("orchestrator")
    words = "bench", "speed", "growth", "--quick", "--against", other, "--out", "."
    assert max(map(len, shell.start("orchestrator", *words).ends().splitlines())) <= 100
    speed, growth = (pd.read_csv(tmp_path / f"{part}.csv") for part in ("speed", "growth"))
    assert speed["release"].tolist() == ["this", "other"] * 3
    assert speed["rate_ratio"][:4].tolist() == pytest.approx([1] * 4)
    assert speed["processor_ratio"][0] == pytest.approx(
        speed["processor_ms"][0] / speed["processor_ms"][1]
    )
    assert growth["rate_bps_hz"][1] < growth["rate_bps_hz"][0]  # more users share the same cells


@pytest.mark.slow
@pytest.mark.realtime
def test_the_benchmarks_run(shell, tmp_path):
    parts = "memory", "solvers", "stages", "pace", "scale", "survey", "processes", "deadlines"
    other = Path(sys.executable).with_name("orchestrator")
    words = "bench", *parts, "--quick", "--against", other, "--out", "figures"
    output = shell.start("orchestrator", *words).ends()
    assert "Median [ms]" in output
    assert "median_ms" not in output
    tables = {part: pd.read_csv(tmp_path / f"figures/{part}.csv") for part in parts}
    assert tables["solvers"]["objective_ratio"].tolist() == pytest.approx([1, 1, 1], abs=0.02)
    assert [len(tables[part]) for part in parts] == [5, 3, 6, 2, 2, 3, 2, 4]
    spent = tables["processes"]
    assert (spent[["nodes_ms", "server_ms", "orchestrator_ms"]] > 0).all(axis=None)
    assert spent["rate_ratio"].tolist() == [1, 1]
