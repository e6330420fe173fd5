"""Files written by released versions. Every later release must open them, so never regenerate them."""

import io
import json

import pandas as pd
import pytest
from click.testing import CliRunner

import orchestrator
from ckm_builder.cli import main
from orchestrator.results.summary import measure
from tests.harness import ROOT

V1 = ROOT / "tests/fixtures/v1"


def test_a_version_1_map_predicts_what_it_did():
    answer = CliRunner().invoke(main, ["query", str(V1 / "node-0.ckm"), str(V1 / "predictions.csv")]).stdout
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(answer)), pd.read_csv(V1 / "predictions.csv"), rtol=1e-4, atol=0
    )


def test_a_version_1_run_opens_and_its_tables_give_its_summary():
    stored = json.loads((V1 / "run/summary.json").read_text())
    assert orchestrator.open_run(V1 / "run").summary.items() >= stored.items()
    for key, value in pd.json_normalize(measure(V1 / "run", 2, 6)).iloc[0].items():
        assert value == pytest.approx(pd.json_normalize(stored).iloc[0].get(key, value))


def test_a_version_1_scenario_runs_on_its_maps_with_every_result_key(tmp_path):
    stored = json.loads((V1 / "run/summary.json").read_text())
    found = orchestrator.run(V1 / "scenario.toml", out=tmp_path).summary
    assert set(pd.json_normalize(found)) >= set(pd.json_normalize(stored))
    assert found["geo_mean_rate"] == pytest.approx(stored["geo_mean_rate"], rel=0.1)
