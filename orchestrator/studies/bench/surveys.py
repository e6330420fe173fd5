"""How fast maps are built: recovery alone, and the whole command on growing surveys."""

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

_PATIENCE_S = 900


def survey(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Rows are sweeps of 64 beams in dBm, at random places, about one to a grid cell."""
    rng, patterns = np.random.default_rng(0), dft_patterns(Panel(32), 64).patterns
    paths = rng.integers(360, size=(10_000, 4))
    rsrp = (rng.uniform(0.2, 1, (*paths.shape, 1)) * patterns.T[paths]).sum(axis=1) * rng.gamma(
        16, 1 / 16, (len(paths), 64)
    )
    cells = np.tile(rsrp.astype(np.float32), (1 if quick else 20, 1))
    began = time.perf_counter()
    recover_paths(cells, patterns, 4)
    rows = [
        {
            "work": "recovery, grid cells",
            "count": len(cells),
            "seconds": time.perf_counter() - began,
        }
    ]

    readings = [
        ",".join(f"{value:.1f}" for value in row)
        for row in (10 * np.log10(rsrp + 1e-3) - 70).tolist()
    ]
    sizes = (2000, 4000) if quick else (250_000, 500_000, 1_000_000)
    for done, count in enumerate(sizes):
        watcher.progress("Surveys", done, len(sizes))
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
    watcher.progress("Surveys", len(sizes), len(sizes))
    table = pd.DataFrame(rows)
    return table.assign(per_second=table["count"] / table["seconds"])


def _build(survey: Path) -> dict[str, float]:
    command = [
        sys.executable,
        "-m",
        "ckm_builder",
        "build",
        str(survey),
        "--out",
        str(survey.with_suffix(".ckm")),
    ]
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as child:
        try:
            while child.poll() is None and time.perf_counter() - began < _PATIENCE_S:
                peak = max(peak, child.memory_info().rss)
                time.sleep(0.01)
        finally:
            if child.poll() is None:
                child.kill()
        if child.wait():
            raise RunError(
                f"ckm-builder failed, or took over {_PATIENCE_S} s: {child.stderr.read().decode()[-500:]}"
            )
    return {"seconds": time.perf_counter() - began, "peak_mb": peak / 1e6}
