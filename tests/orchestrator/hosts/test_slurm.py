"""The jobs of deploy/slurm, and the memory check, on a real Slurm of three hosts."""

import re
import shutil
import socket
import ssl
import sys

import pytest

import orchestrator
from tests.harness import ENDLESS, ROOT, SMALL, need, sets, summary, table
from tests.orchestrator.hosts.slurm import Slurm

pytestmark = pytest.mark.root
RUN = "--nodes=3", ROOT / "deploy/slurm/run.sbatch"


@pytest.fixture
def slurm(lab, shell, tmp_path, monkeypatch):
    need("munged", "slurmctld", "slurmd", "sbatch", "openssl")
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    return Slurm(lab, shell)


def secrets(folder):
    return [file for pattern in ("*.key_secret", "*.pem") for file in folder.rglob(pattern)]


def places(folder):
    return {name: facts["host"] for name, facts in summary(folder)["processes"].items()}


def test_the_memory_check_sees_what_srun_was_asked_for(slurm, tmp_path):
    (tmp_path / "see.py").write_text(
        "from sduscb.limits import memory_available\nprint(int(memory_available() / 2**20))"
    )
    see = f"{sys.executable} see.py"
    assert slurm.ask("srun", "--mem=500", *see.split()) == "500\n"
    job = slurm.submit("--mem=700", "--wrap", f"{see}; srun --mem=300 {see}")
    assert slurm.ends(job) == "COMPLETED"
    assert slurm.output(job).split() == ["700", "300"]


def test_a_run_is_spread_over_the_hosts_and_gives_the_local_rates(slurm, tmp_path, run):
    shutil.copy(ROOT / "examples/weighted_leakage.py", tmp_path / "my scheme.py")
    settings = {"cells": 3, "epochs": 5}
    job = slurm.submit(*RUN, *sets(settings), "--scheme", "my scheme.py:weighted_leakage")
    assert slurm.ends(job) == "COMPLETED", slurm.output(job)
    folder = tmp_path / f"runs/slurm-{job}"
    hosts = {"server": "host0", "node-0": "host1", "node-1": "host2", "node-2": "host1"}
    assert places(folder) == hosts
    assert "encrypted" in slurm.output(job) and (folder / "report.html").exists()
    assert not list(tmp_path.glob(".sduscb-*"))
    local = run(SMALL, settings, {"scheme": f"{tmp_path}/my scheme.py:weighted_leakage"})
    assert summary(folder)["pfr"] == pytest.approx(local.summary["pfr"], rel=1e-9)


@pytest.mark.parametrize(
    ("ending", "state"),
    [
        ("scancel {job}", "CANCELLED"),
        ("scontrol update JobId={job} EndTime=now+75", "FAILED"),  # Slurm looks every 30 s
    ],
    ids=["cancelled", "time limit"],
)
def test_a_run_that_is_ended_leaves_a_whole_folder_and_no_key(slurm, tmp_path, ending, state):
    slow = {"clock": "realtime", "timing.epoch_ms": 500.0}
    job = slurm.submit(*RUN, *sets(ENDLESS, slow, {"cells": 1, "scheme": "cwmmse"}))
    folder = tmp_path / f"runs/slurm-{job}"
    slurm.wait(job, lambda: table(folder, "epochs"), "the first epoch")
    assert places(folder) == {"server": "host0", "central": "host0", "node-0": "host1"}
    assert secrets(tmp_path)
    slurm.ask(*ending.format(job=job).split())
    assert slurm.ends(job) == state
    assert not secrets(tmp_path) and not list(tmp_path.glob(".sduscb-*"))
    # After scancel, the server's own signal may come first.
    assert re.search("interrupted|SIGTERM", summary(folder)["failure"]), slurm.output(job)
    kept = orchestrator.open_run(folder)
    assert len(table(folder, "epochs")) == kept.summary["epochs"] > 0
    assert len(table(folder, "users")) == SMALL["users.per_cell"]


def test_a_cancelled_study_leaves_nothing_but_its_runs_and_is_resumed(slurm, lab, tmp_path):
    script = (ROOT / "deploy/slurm/study.sbatch").read_text()
    (tmp_path / "study.sbatch").write_text(script.replace("WORKERS = 4", "WORKERS = 1"))
    study = "study.sbatch", "compare", "--cells", 1, "--schemes", "pwmmse", "--seeds", 0, *sets()
    job = slurm.submit(*study, "--out", "study", "--sweep", "epochs=3,1000000")
    (finished,) = slurm.wait(job, lambda: list(tmp_path.glob("study/runs/*/summary.json")), "a run")
    slurm.wait(job, lambda: list(tmp_path.glob("scratch/**/epochs.csv")), "the endless run")

    workers = "".join(file.read_text() for file in tmp_path.glob("slurm-*.out"))
    host, port = re.search(r"Registered to:\s+tls://(.+):(\d+)", workers).groups()
    keyless = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    keyless.check_hostname, keyless.verify_mode = False, ssl.CERT_NONE
    with (
        lab.inside(1),
        pytest.raises((ssl.SSLError, ConnectionError)),
        keyless.wrap_socket(socket.create_connection((host, int(port)), 30)) as stranger,
    ):
        stranger.recv(1)  # the scheduler greets those whom it admits

    assert secrets(tmp_path)
    slurm.ask("scancel", job)
    assert slurm.ends(job) == "CANCELLED"
    assert "repeating the command resumes the study" in slurm.output(job)
    assert not secrets(tmp_path) and not list(tmp_path.glob("scratch/**/*.csv"))
    assert list(tmp_path.glob("study/runs/*")) == [finished.parent]
    assert orchestrator.open_run(finished.parent).summary["complete"]

    job = slurm.submit(*study, "--out", "study", "--sweep", "epochs=3,4")
    assert slurm.ends(job) == "COMPLETED", slurm.output(job)
    assert "Reused 1 of 2 runs" in slurm.output(job)
    assert len(table(tmp_path / "study", "runs")) == 2 and not secrets(tmp_path)


def test_a_study_whose_workers_slurm_refuses_ends_at_once(slurm, tmp_path):
    script = (ROOT / "deploy/slurm/study.sbatch").read_text()
    (tmp_path / "study.sbatch").write_text(script.replace("dict(", "dict(queue='absent', "))
    job = slurm.submit("study.sbatch", "compare")
    assert slurm.ends(job) == "FAILED"
    assert "invalid partition" in slurm.output(job) and "Traceback" not in slurm.output(job)
    assert not secrets(tmp_path)
