"""Files that releases wrote. Every later release must open them, so never regenerate them."""

import io
import json
import shutil
import tomllib

import pandas as pd
import pytest
from click.testing import CliRunner

import orchestrator
from bs_node.schemes import StationMap
from ckm_builder.cli import main
from orchestrator.hosts.inventory import load_inventory
from orchestrator.results.figures import measure, tally_users
from sduscb.ckm import load_map
from tests.harness import ROOT

V1, V2 = ROOT / "tests/fixtures/v1", ROOT / "tests/fixtures/v2"
RELEASE_2 = ROOT / "tests/fixtures/0.2.0"


@pytest.mark.parametrize(
    ("stored", "predictions", "version"),
    [
        (V1 / "node-0.ckm", V1 / "predictions.csv", 1),
        (V2 / "panel.ckm", V2 / "predictions.csv", 2),
        (V2 / "drive.ckm", V2 / "drive-predictions.csv", 2),  # in degrees, with measured patterns
        (RELEASE_2 / "node-0.ckm", RELEASE_2 / "predictions.csv", 2),
    ],
)
def test_a_stored_map_predicts_what_it_did(stored, predictions, version):
    answer = CliRunner().invoke(main, ["query", str(stored), str(predictions)]).stdout
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(answer)), pd.read_csv(predictions), rtol=1e-4, atol=0
    )
    assert (
        json.loads(CliRunner().invoke(main, ["info", str(stored), "--json"]).stdout)[
            "format_version"
        ]
        == version
    )


def test_a_version_2_map_gives_its_panel_and_directions_that_agree_with_its_patterns():
    found = load_map(V2 / "panel.ckm")
    header, panel = found.header, found.header.panel
    assert (panel.columns, panel.rows, header.element, header.site.downtilt_deg) == (
        4,
        2,
        "tr38901",
        10,
    )
    gains = (
        abs(panel.dft_codebook(8, header.beam_rows).conj() @ panel.steering(found.directions).T)
        ** 2
    )
    assert gains == pytest.approx(found.patterns, abs=1e-6)


def test_a_version_1_run_opens_and_its_tables_give_its_summary():
    stored = json.loads((V1 / "run/summary.json").read_text())
    assert orchestrator.open_run(V1 / "run").summary.items() >= stored.items()
    measured = measure(V1 / "run") | tally_users(V1 / "run", 8).figures(8, None)
    expected, last_digit = pd.json_normalize(stored).iloc[0], 1.1e-4
    for key, value in pd.json_normalize(measured).iloc[0].items():
        assert value == pytest.approx(expected.get(key, value), abs=last_digit)


def test_a_version_1_scenario_runs_on_its_maps_with_every_result_key(tmp_path):
    stored = json.loads((V1 / "run/summary.json").read_text())
    found = orchestrator.run(V1 / "scenario.toml", out=tmp_path).summary
    assert set(pd.json_normalize(found)) >= set(pd.json_normalize(stored))
    assert found["geo_mean_rate"] == pytest.approx(stored["geo_mean_rate"], rel=0.1)


def test_a_version_1_run_gives_every_table_with_the_later_columns_empty():
    run = orchestrator.open_run(V1 / "run")
    for name in ("epochs", "users", "user_epochs", "nodes", "messages", "events"):
        stored = pd.read_csv(V1 / f"run/{name}.csv")
        pd.testing.assert_frame_equal(getattr(run, name)[stored.columns], stored, check_dtype=False)
    assert run.user_epochs["sinr_db"].isna().all()
    assert set(run.messages["round"]) == {1}


def test_a_version_1_study_opens_and_takes_new_runs_without_reusing_or_losing_its_own(tmp_path):
    study = shutil.copytree(V1 / "study", tmp_path / "study")
    stored = pd.read_csv(study / "runs.csv")
    table = orchestrator.compare(
        seeds=[0, 1],
        scenario=study / "runs" / stored["run"][0] / "scenario.toml",
        out=study,
        in_process=True,
    )
    assert table["reused_runs"].sum() == 0
    assert table["ratio"].tolist() == pytest.approx(
        pd.read_csv(V1 / "study/compare.csv")["ratio"].tolist(), rel=1e-4
    )
    for name, rate in zip(stored["run"], stored["geo_mean_rate_bps_hz"], strict=True):
        assert orchestrator.open_run(study / "runs" / name).summary[
            "geo_mean_rate"
        ] == pytest.approx(rate)


@pytest.mark.parametrize(
    ("folder", "placed"),
    [
        (V1, [["server", "central"], ["node-1", "node-0"]]),
        (RELEASE_2, [["server", "node-0"], ["central", "node-1"]]),
    ],
)
def test_a_version_1_inventory_opens_with_every_key(folder, placed):
    found = load_inventory(folder / "inventory.toml", 2)
    assert found.model_dump(exclude_unset=True) == tomllib.loads(
        (folder / "inventory.toml").read_text()
    )
    assert [host.processes for host in found.host] == placed


def test_the_runs_of_release_0_2_0_open_whole_and_run_again_with_every_key_and_column(tmp_path):
    study = shutil.copytree(V1 / "study-0.2.0", tmp_path / "study")
    (folder,) = study.glob("runs/cwmmse-*")
    stored, opened = (
        json.loads((folder / "summary.json").read_text()),
        orchestrator.open_run(folder),
    )
    assert opened.summary.items() >= stored.items()
    table = orchestrator.compare(
        "pwmmse,cwmmse", [0], scenario=folder / "scenario.toml", out=study, in_process=True
    )
    again = orchestrator.run(folder / "scenario.toml", out=tmp_path / "again")
    assert set(pd.json_normalize(again.summary)) >= set(pd.json_normalize(stored))
    for file in folder.glob("*.csv"):
        rows = pd.read_csv(file, dtype={"user_id": str})
        pd.testing.assert_frame_equal(
            opened.table(file.stem)[rows.columns], rows, check_dtype=False
        )
        assert set(again.table(file.stem)) >= set(rows)
    for name in ("compare.csv", "runs.csv"):
        assert set(pd.read_csv(study / name)) >= set(pd.read_csv(V1 / "study-0.2.0" / name))
    rates = pd.read_csv(V1 / "study-0.2.0/compare.csv")["geo_mean_rate_mbps"]
    assert table["geo_mean_rate_mbps"].tolist() == pytest.approx(rates.tolist(), rel=1e-3)


def test_the_scenario_and_maps_of_release_0_2_0_give_the_rates_of_its_run(tmp_path, monkeypatch):
    stored = json.loads((RELEASE_2 / "run/summary.json").read_text())
    opened = orchestrator.open_run(RELEASE_2 / "run")
    assert opened.summary.items() >= stored.items()
    again = orchestrator.run(RELEASE_2 / "scenario.toml", out=tmp_path / "again")
    assert set(pd.json_normalize(again.summary)) >= set(pd.json_normalize(stored))
    for file in (RELEASE_2 / "run").glob("*.csv"):
        rows = pd.read_csv(file, dtype={"user_id": str})
        pd.testing.assert_frame_equal(
            opened.table(file.stem)[rows.columns], rows, check_dtype=False
        )
        assert list(again.table(file.stem))[: len(rows.columns)] == list(rows)
    # That run lost messages, and nothing stood in for them. That is the only difference.
    assert again.summary["geo_mean_rate"] == pytest.approx(stored["geo_mean_rate"], rel=0.02)
    monkeypatch.setattr(
        StationMap, "_made_up", lambda self, places, heard: self._leakage.leakage(places)
    )
    plain = orchestrator.run(RELEASE_2 / "scenario.toml", out=tmp_path / "plain", in_process=True)
    pd.testing.assert_frame_equal(plain.users[list(opened.users)], opened.users, rtol=1e-3)


def test_the_swept_study_of_release_0_2_0_is_made_again_with_its_rates(tmp_path):
    study = shutil.copytree(RELEASE_2 / "study", tmp_path / "study")
    stored, runs = pd.read_csv(study / "compare.csv"), pd.read_csv(study / "runs.csv")
    table = orchestrator.compare(
        "pwmmse,sd-uscb",
        [0],
        sweep={"radio.efficiency": [0.5, 1.0]},
        scenario=study / "runs" / runs["run"][0] / "scenario.toml",
        out=study,
        in_process=True,
    )
    assert set(table) >= set(stored)
    rates = "geo_mean_rate_mbps"
    assert table[rates].tolist() == pytest.approx(stored[rates].tolist(), rel=1e-3)
    assert all(orchestrator.open_run(study / "runs" / name).summary for name in runs["run"])


def test_a_real_radios_run_of_release_0_3_0_opens_whole_and_its_scenario_gives_its_rates(tmp_path):
    folder = ROOT / "tests/fixtures/0.3.0/run"
    stored, opened = (
        json.loads((folder / "summary.json").read_text()),
        orchestrator.open_run(folder),
    )
    assert opened.summary.items() >= stored.items()
    again = orchestrator.run(folder / "scenario.toml", out=tmp_path, in_process=True)
    for file in folder.glob("*.csv"):
        rows = pd.read_csv(file, dtype={"user_id": str})
        pd.testing.assert_frame_equal(
            opened.table(file.stem)[rows.columns], rows, check_dtype=False
        )
        assert list(again.table(file.stem))[: len(rows.columns)] == list(rows)
    assert len(opened.packets) > 100
    assert again.summary["sum_rate"] == pytest.approx(stored["sum_rate"], rel=0.01)
