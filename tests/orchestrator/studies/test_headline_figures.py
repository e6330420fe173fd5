"""The full-size results that the documentation quotes: 50 epochs, seeds 0 to 2."""

import pytest

import orchestrator

pytestmark = pytest.mark.slow


def measure(folder, schemes, settings):
    table = orchestrator.compare(schemes, range(3), scenario=settings, out=folder, in_process=True)
    runs = [orchestrator.open_run(each).summary for each in sorted((folder / "runs").iterdir())]
    return {name: [run for run in runs if run["scheme"] == name] for name in schemes}, table["geo_mean_rate_bps_hz"]


def test_the_schemes_rank_on_the_papers_channel(tmp_path):
    found, (central, perfect, ours, paper, alone) = measure(
        tmp_path, ["cwmmse", "salinr-perfect", "sd-uscb", "sd-uscb-paper", "pwmmse"], {}
    )
    assert central >= perfect > ours > paper > alone
    assert ours >= max(1.15 * alone, 0.85 * central)
    for own, theirs in zip(found["sd-uscb"], found["cwmmse"], strict=True):
        assert own["location_error_m"]["p50"] <= 0.3
        assert own["backhaul"]["payload_bytes_mean"] <= 100
        assert own["backhaul"]["wire_bytes_per_epoch"] * 50 <= theirs["backhaul"]["wire_bytes_per_epoch"]


def test_the_second_moment_map_keeps_its_gain_in_a_traced_city(tmp_path, test_data):
    _, (ours, paper, alone) = measure(
        tmp_path, ["sd-uscb", "sd-uscb-paper", "pwmmse"], {"deepmimo.folder": test_data / "munich_30ghz"}
    )
    assert ours >= max(2 * alone, 1.4 * paper)
