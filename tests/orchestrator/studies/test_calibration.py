"""Our channels over 3GPP's calibration set-ups."""

import numpy as np
import pandas as pd
import pytest

from orchestrator.studies.intervals import FAILS, HOLDS
from orchestrator.studies.reproduce.calibration.drops import SetUp, circular_spread_deg, column_gain
from orchestrator.studies.reproduce.calibration.experiment import _judged
from orchestrator.studies.reproduce.calibration.reference import BUDGETS, read_reference
from sduscb.compiled.antenna import tr38901_gain
from sduscb.errors import InputError

BUDGETS_FILE = "calibration_large_scale_30ghz.csv"


@pytest.mark.parametrize(("model", "title"), [("umi", "UMi"), ("uma", "UMa")])
def test_coupling_gain_sir_and_sinr_are_in_the_range_of_3gpps_companies(test_data, model, title):
    table = pd.read_csv(test_data / "tr38901" / BUDGETS_FILE)
    rows = table[(table["scenario"] == f"{title}-30GHz") & table["cdf_percent"].between(5, 95)]
    assert len(rows) == 91
    for name, values in SetUp(model).link_budgets(range(200)).items():
        ours = np.percentile(values, rows["cdf_percent"])
        assert (ours >= rows[f"{name}_min"] - 0.5).all(), name
        assert (ours <= rows[f"{name}_max"] + 0.5).all(), name


def test_the_correlation_of_the_line_of_sight_is_near_that_of_a_clipped_normal_field():
    found = SetUp("umi").correlations(range(150), [0, 10])
    expected = 2 / np.pi * np.arcsin(np.exp(-np.array([0.5, 10.5]) / 50))
    assert found["los_state_corr"] == pytest.approx(expected, abs=0.07)
    assert (found["same_cluster_aoa_corr"] > found["third_cluster_aoa_corr"]).all()


def test_the_column_is_the_sum_over_its_elements():
    rng = np.random.default_rng(0)
    for azimuth, zenith in rng.uniform([-np.pi, 0], [np.pi, np.pi], (20, 2)):
        level, up = np.sin(zenith), np.cos(zenith)
        total = np.exp(1j * np.pi * np.arange(10) * (up - np.cos(np.radians(102)))).sum()
        element = tr38901_gain(level * np.cos(azimuth), level * np.sin(azimuth))
        found = column_gain(np.degrees(azimuth) - 360, np.degrees(zenith))
        assert found == pytest.approx(element * abs(total) ** 2 / 10)


def test_the_angle_spread_is_the_least_over_all_cuts():
    rng = np.random.default_rng(0)
    shares, angles = rng.dirichlet(np.ones(7), 10), rng.uniform(-180, 180, (10, 7))
    turned = (angles + np.arange(0, 360, 0.05)[:, None, None]) % 360
    variances = np.vecdot(shares, turned**2) - np.vecdot(shares, turned) ** 2
    assert circular_spread_deg(shares, angles) == pytest.approx(np.sqrt(variances.min(axis=0)))


@pytest.mark.parametrize(("value", "verdict"), [(1.4, HOLDS), (1.6, FAILS), (-1.6, FAILS)])
def test_a_curve_is_judged_by_its_worst_percentile_from_5_to_95(value, verdict):
    curve = {
        "channel": "UMi",
        "quantity": "sir_db",
        "percentile": [4, 5, 95],
        "value": [9, 0, value],
    }
    reference = {"reference_mean": 0, "reference_least": -1, "reference_greatest": 1}
    assert _judged(pd.DataFrame(curve | reference)).verdict == verdict


def write_reference(folder):
    """Curves of our own making, whose range holds anything."""
    rows = {"scenario": ["UMi-30GHz"] * 2 + ["UMa-30GHz"] * 2, "cdf_percent": [0, 100] * 2}
    for name in BUDGETS:
        rows |= {f"{name}_mean": 0, f"{name}_min": -300, f"{name}_max": 300}
    pd.DataFrame(rows).to_csv(folder / BUDGETS_FILE, index=False)
    return folder / BUDGETS_FILE


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("sir_db_min", "least", "no column sir_db_min"),
        ("-300", "low", "row 1: coupling_gain_db_min is not a number"),
        ("UMa", "RMa", "UMa-30GHz must span"),
        ("scenario", '"', "not a CSV table"),
    ],
)
def test_a_faulty_reference_is_refused(tmp_path, old, new, fault):
    with pytest.raises(InputError, match=BUDGETS_FILE):
        read_reference(tmp_path)
    path = write_reference(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=fault):
        read_reference(tmp_path)


@pytest.mark.slow
def test_the_command_judges_by_the_folder_that_it_is_given(shell, tmp_path):
    write_reference(tmp_path)
    command = "reproduce calibration --quick --reference . --out study"
    shell.start("orchestrator", *command.split()).ends(timeout=180)
    assert pd.read_csv(tmp_path / "study/calibration-claims.csv")["verdict"].tolist() == [HOLDS] * 6
    assert pd.read_csv(tmp_path / "study/calibration.csv")["quantity"].nunique() == 12
