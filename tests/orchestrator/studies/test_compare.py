"""Comparisons from Python, and the rule that no figure is ever stale."""

import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import orchestrator
from orchestrator.studies.compare.comparison import Comparison
from orchestrator.studies.compare.figure import draw_comparison
from sduscb.release import PACKAGES
from tests.harness import ROOT, SMALL, sets

TINY = SMALL | {"cells": 2, "epochs": 4}


def compare(tmp_path, schemes, sweep=None, seeds=(0, 1), **options):
    return orchestrator.compare(
        schemes, seeds, sweep, scenario=TINY, out=tmp_path / "study", in_process=True, **options
    )


@pytest.mark.slow
def test_a_numeric_sweep_comes_back_as_a_frame_and_is_drawn_as_curves_with_intervals(tmp_path):
    def alone(station):
        return station.beamform(station.schedule())

    sweep = {"radio.power_dbm": np.array([40, 30, 36])}
    table = compare(tmp_path, ["sd-uscb", alone], sweep, seeds=range(3))
    assert table["scheme"].tolist() == ["sd-uscb", "<python>:alone"] * 3
    assert set(table["baseline"]) == {"sd-uscb"}
    assert pd.read_csv(tmp_path / "study/compare.csv")["ratio"].tolist() == pytest.approx(
        table["ratio"].tolist()
    )
    samples = pd.read_csv(tmp_path / "study/runs.csv")["geo_mean_rate_bps_hz"][:3]
    interval = stats.ttest_1samp(samples, 0).confidence_interval()
    assert table.loc[0, ["rate_low_bps_hz", "rate_high_bps_hz"]].tolist() == pytest.approx(
        interval, abs=1e-5
    )

    comparison = Comparison.of(
        ["sd-uscb", "<python>:alone"], range(3), {"radio.power_dbm": [40, 30, 36]}
    )
    rates = draw_comparison(comparison, table, "").axes[0]
    assert (len(rates.patches), rates.get_xlabel()) == (0, "radio.power_dbm")
    assert [(list(curve[0].get_xdata()), curve.has_yerr) for curve in rates.containers] == [
        ([30, 36, 40], True)
    ] * 2
    assert comparison.in_words(table)[0][3] == "Ratio to sd-uscb"


def test_a_lone_variant_gets_no_panel_of_differences(tmp_path):
    table = compare(tmp_path, "pwmmse")
    figure = draw_comparison(Comparison.of(["pwmmse"], (0, 1), {}), table, "")
    assert [len(axes.patches) for axes in figure.axes] == [1]
    assert "pwmmse: per-cell WMMSE" in figure.texts[0].get_text()


def test_a_run_with_a_plug_in_is_made_again_unless_the_user_resumes(tmp_path):
    (tmp_path / "mine.py").write_text(
        f"import pathlib\ncount = int(pathlib.Path(r'{tmp_path}/weights').read_text())\n"
        "def pick(problem):\n    return problem.weights.argsort()[-count:]\n"
    )
    sweep, found = {"scheduling.scheduler": ["pfzfg", f"{tmp_path}/mine.py:pick"]}, []
    for weights, resume in (("1", False), ("4", True), ("4", False)):
        (tmp_path / "weights").write_text(weights)
        found.append(compare(tmp_path, "pwmmse", sweep, resume=resume))
    assert [table["reused_runs"].tolist() for table in found] == [[0, 0], [2, 2], [2, 0]]
    first, resumed, again = (table["geo_mean_rate_bps_hz"][1] for table in found)
    assert first == resumed < again / 2
    assert found[0]["algorithms"][1] == "pwmmse with the scheduler mine.py:pick"


@pytest.mark.slow
def test_a_changed_source_tree_is_a_new_release(shell, tmp_path):
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )

    def rate():
        words = "compare", "--in-process", "--schemes", "pwmmse", "--seeds", "0", "--out", "study"
        # This runs the copy, which is in the working folder.
        output = shell.start("orchestrator", *words, *sets(TINY)).ends()
        return output, pd.read_csv(tmp_path / "study/compare.csv")["geo_mean_rate_bps_hz"][0]

    (_, before), (kept, same) = rate(), rate()
    source = tmp_path / "bs_node/schemes/baselines.py"
    source.write_text(
        source.read_text().replace("station.beamform(station.schedule())", "station.beamform([0])")
    )
    changed, after = rate()
    assert ("Reused 1 of 1 runs" in kept, "Reused 0 of 1 runs" in changed) == (True, True)
    assert before == same > 2 * after


def test_the_map_cache_is_the_same_for_any_number_of_threads(shell):
    program = (
        "from orchestrator.planning import maps, settings; "
        "from channel_server.models import open_world\n"
        "world = open_world(settings.resolve(None)); "
        "print(world.noise_mw.hex(), maps._cache_key(world, 0))"
    )
    one, four = (
        shell.program(sys.executable, "-c", program, env={"OPENBLAS_NUM_THREADS": n}) for n in "14"
    )
    assert one.ends() == four.ends()
