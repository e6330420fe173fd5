"""Runs on a real Dask cluster of one machine."""

import os
import shutil
from datetime import datetime, timedelta
from itertools import pairwise

import pytest

from sduscb.release import PACKAGES
from tests.harness import REALTIME, ROOT, alive, sets, summary, wait_for

pytestmark = pytest.mark.slow
QUIET = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def scheduler(shell):
    started = shell.start("distributed.cli.dask_scheduler", *QUIET, "--port", 0)
    started.address = started.says(r"Scheduler at:\s+(\S+)")[1]
    return started


def start_worker(shell, scheduler, **variables):
    words = *QUIET, "--no-nanny", "--nthreads", 2, "--local-directory", shell.folder
    env = {"TMPDIR": str(shell.folder), **variables}
    worker = shell.start("distributed.cli.dask_worker", scheduler.address, *words, env=env)
    worker.says("Registered to")
    return worker


def compare(shell, scheduler, *settings):
    words = "compare", "--cells", 1, "--seeds", "0-2", "--schemes", "pwmmse", "--out", "study"
    return shell.start("orchestrator", *words, "--dask", scheduler.address, *sets(*settings))


def test_real_time_runs_take_turns_on_a_machine_with_two_workers_of_two_threads(
    shell, scheduler, tmp_path
):
    for _ in range(2):
        start_worker(shell, scheduler)
    compare(shell, scheduler, REALTIME, {"epochs": 20}).ends()
    begins = sorted(
        datetime.fromisoformat(summary(run)["first_epoch_at"])
        for run in tmp_path.glob("study/runs/*")
    )
    assert len(begins) == 3
    assert all(
        later >= earlier + 20 * timedelta(milliseconds=50) for earlier, later in pairwise(begins)
    )


def test_lockstep_runs_take_turns_on_workers_that_share_one_core(shell, scheduler, tmp_path):
    for _ in range(2):
        start_worker(shell, scheduler, SLURM_JOB_ID=str(os.getpid()), SLURM_CPUS_ON_NODE="1")
    compare(shell, scheduler, {"epochs": 3}).ends()
    logs = [log.read_text().splitlines() for log in tmp_path.glob("study/runs/*/logs/server.log")]
    # Each line of a log begins with its time.
    spans = sorted((lines[0][:23], lines[-1][:23]) for lines in logs)
    assert len(spans) == 3
    assert all(earlier[1] < later[0] for earlier, later in pairwise(spans))


def test_a_worker_with_other_source_code_is_refused(shell, scheduler, tmp_path):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / "edited" / package)
    with (tmp_path / "edited/bs_node/__init__.py").open("a") as file:
        file.write("# edited\n")
    start_worker(shell, scheduler, PYTHONPATH=str(tmp_path / "edited"))
    assert "Install the same copy on both" in compare(shell, scheduler).fails()


def test_an_interrupted_study_ends_its_runs_on_the_workers(shell, scheduler, tmp_path):
    worker = start_worker(shell, scheduler)
    command = compare(shell, scheduler, {"epochs": 1_000_000})
    wait_for(lambda: list(tmp_path.glob("**/worker-*/sduscb-*/epochs.csv")), "a run to start")
    command.process.terminate()
    assert "resumes the study" in command.fails()
    wait_for(lambda: not list(tmp_path.glob("**/worker-*/sduscb-*")), "the runs to end")
    assert not worker.process.children() and alive(worker.process)


def test_a_lost_scheduler_gives_one_message(shell, scheduler):
    worker = start_worker(shell, scheduler)
    command = compare(shell, scheduler, {"epochs": 100_000})
    wait_for(worker.process.children, "a run to start")
    scheduler.process.kill()
    assert f"the Dask scheduler at {scheduler.address} was lost" in command.fails()
