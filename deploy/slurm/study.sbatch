#!/usr/bin/env python3
# A study on Dask. This job holds the study and Dask's scheduler, and submits a job for each worker.
# Submit it from a folder that all hosts share, with `compare` or `reproduce` and its options:
#
#   sbatch deploy/slurm/study.sbatch compare --schemes pwmmse,sd-uscb --seeds 0-99
#
#SBATCH --job-name=sduscb-study
#SBATCH --ntasks=1 --cpus-per-task=1 --mem=4G --time=4:00:00
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster
from distributed import Security

from orchestrator.cli import main

WORKERS = 4
# Each worker's job. It should last as long as this one. Add queue= and account= if you need them.
WORKER = dict(cores=8, memory="8GiB", walltime="4:00:00", job_name="sduscb-worker")
QUEUE_S = 3600  # how long to wait for the first worker


def end(*_):
    """Turn Slurm's SIGTERM, which may come twice, into one Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.raise_signal(signal.SIGINT)


signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, end)

# Leaving these blocks cancels the workers' jobs, and removes the key.
with tempfile.TemporaryDirectory(prefix=".sduscb-job-", dir=Path.cwd()) as private:
    # Dask runs whatever its peers send, so it admits only the holders of this key.
    key = f"{private}/dask.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=sduscb"
    subprocess.run([*request.split(), "-keyout", key, "-out", key], check=True, capture_output=True)
    roles = dict.fromkeys(("client", "scheduler", "worker"), {"key": key, "cert": key})
    dask.config.update(dask.config.get("distributed.comm.tls"), {"ca-file": key, **roles})

    with SLURMCluster(
        **WORKER,
        processes=1,
        nanny=False,
        python=f"exec {shlex.quote(sys.executable)}",  # so that Slurm signals the worker itself
        security=Security(require_encryption=True),
        scheduler_options={"host": socket.gethostname(), "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--host=$HOSTNAME", "--no-dashboard"],
    ) as cluster:
        trial = subprocess.run(["sbatch", "--test-only"], input=cluster.job_script(), text=True)
        if trial.returncode:
            sys.exit("Error: Slurm refuses the workers' job. Change WORKER in this script.")
        cluster.scale(jobs=WORKERS)
        print(f"Waiting for the first of {WORKERS} workers to leave Slurm's queue.", flush=True)
        try:
            cluster.wait_for_workers(1, timeout=QUEUE_S)
        except TimeoutError:
            sys.exit(f"Error: no worker has joined within {QUEUE_S} s.")
        except KeyboardInterrupt:
            sys.exit("The job was ended before any worker joined.")
        main([*sys.argv[1:], "--dask", cluster.scheduler_address], "orchestrator")
