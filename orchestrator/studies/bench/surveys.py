"""The benchmark `survey`: how fast channel knowledge maps are built."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from ckm_builder.fitting.codebook import dft_patterns
from ckm_builder.fitting.ols import recover_paths
from orchestrator.watcher import Watcher
from sduscb.errors import RunError
from sduscb.panel import Panel

_TIMEOUT_S = 900


def survey(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Time path recovery alone, and then `ckm-builder build` on surveys of growing size.

    Recovery finds a grid cell's paths from its beams' received powers (RSRP), which is problem (35)
    of the paper. The surveys are made up: each row is a sweep of 64 beams in dBm over 4 random
    paths, at a random place, with about one row to a grid cell.
    """
    rng, codebook = np.random.default_rng(0), dft_patterns(Panel(32), 64)
    patterns = codebook.patterns
    paths = rng.integers(360, size=(10_000, 4))
    mean_rsrp = (rng.uniform(0.2, 1, (*paths.shape, 1)) * patterns.T[paths]).sum(axis=1)
    rsrp = mean_rsrp * rng.gamma(16, 1 / 16, (len(paths), 64))  # as a mean of 16 fading sweeps
    cells = np.tile(rsrp.astype(np.float32), (1 if quick else 20, 1))
    recover_paths(cells[:1], patterns, 4)  # which loads the machine code
    began = time.perf_counter()
    recover_paths(cells, patterns, 4, gram=codebook.gram)
    seconds = time.perf_counter() - began
    rows = [{"work": "recovery, grid cells", "count": len(cells), "seconds": seconds}]

    readings = [
        ",".join(f"{value:.1f}" for value in row)
        for row in (10 * np.log10(rsrp + 1e-3) - 70).tolist()
    ]
    sizes = (2000, 4000) if quick else (100_000, 1_000_000)
    for count in watcher.track("Surveys", sizes):
        with tempfile.TemporaryDirectory(prefix="sduscb-") as folder:
            path = Path(folder) / "survey.csv"
            with path.open("w") as file:
                file.write(
                    ",".join(["x_m", "y_m", *(f"beam_{beam}_dbm" for beam in range(64))]) + "\n"
                )
                places = rng.uniform(0, 0.4 * count**0.5, (count, 2)).tolist()
                file.writelines(
                    f"{x:.2f},{y:.2f},{readings[row % len(readings)]}\n"
                    for row, (x, y) in enumerate(places)
                )
            rows.append({"work": "ckm-builder build, rows", "count": count, **_build(path)})
    table = pd.DataFrame(rows)
    return table.assign(per_second=table["count"] / table["seconds"])


def _build(survey: Path) -> dict[str, float]:
    """Run `ckm-builder build` on `survey`, and return its times and its peak memory."""
    out = survey.with_suffix(".ckm")
    command = [sys.executable, "-m", "ckm_builder", "build", str(survey), "--out", str(out)]
    began, peak = time.perf_counter(), 0
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as child:
        try:
            while child.poll() is None and time.perf_counter() - began < _TIMEOUT_S:
                peak = max(peak, child.memory_info().rss)
                time.sleep(0.01)
        finally:
            if child.poll() is None:
                child.kill()
        if child.wait():
            cause = child.stderr.read().decode()[-500:]
            raise RunError(f"ckm-builder failed, or took over {_TIMEOUT_S} s: {cause}")
    return {
        "seconds": time.perf_counter() - began,
        "processor_s": sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s,
        "peak_mb": peak / 1e6,
    }
