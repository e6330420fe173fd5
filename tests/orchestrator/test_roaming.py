"""Whole runs in which users change cells, come and go."""

import csv
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import orchestrator
from orchestrator.report.page import write_report
from orchestrator.results.folder import UNFINISHED
from sduscb.scenario.names import SCHEDULERS, SCHEMES
from tests.harness import ENDLESS, REALTIME, ROOT, SMALL, command_line, processes, table, wait_for

EXAMPLES = ROOT / "examples"
STORED = ROOT / "tests/fixtures/v1/roaming-run"
IDS = ["007", "=cmd", 'a,"b', "NA", "5%", "'q"]
QUICK = {
    "users.time_to_trigger_ms": 20,
    "users.interruption_ms": 20,
    "users.handover_offset_db": 1.0,
}
NEAR = {"layout.site_spacing_m": 60.0}
WALKING = (
    SMALL
    | QUICK
    | NEAR
    | {"users.handover": True, "users.speed_mps": 90.0, "users.per_cell": 3, "epochs": 30}
)
OLD_STYLE = {
    "scheduling.scheduler": lambda problem: [int(problem.weights.argmax())],
    "beamforming.beamformer": lambda problem: problem.channels.T / np.linalg.norm(problem.channels),
}


def write_trace(path):
    """Five users drive from site 0 to site 1, and a sixth round the three sites' centre.

    Nobody is there in epochs 22 to 25, and a seventh is never in any cell.
    """
    rows = [("time", "id", "x", "y")]
    for step in [*range(21), *range(25, 32)]:
        time_s, turn = f"{step / 50:.2f}", step / 6.5
        rows += [
            (time_s, name, 17 + 1.1 * step + k, 2 + 2 * k)
            for k, name in enumerate(IDS[:5])
            if k <= step <= 25
        ]
        rows += [
            (time_s, IDS[5], 30 + 12 * np.cos(turn), 17 + 12 * np.sin(turn)),
            (time_s, "far", 900, step),
        ]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    base = {key: value for key, value in SMALL.items() if key != "users.per_cell"}
    return (
        base
        | QUICK
        | NEAR
        | {"users.trace": str(path), "users.trace_max_gap_s": 0.03, "epochs": 30}
    )


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    return write_trace(tmp_path_factory.mktemp("trace") / "trace.csv")


@pytest.fixture(scope="module")
def reference(traced, tmp_path_factory):
    return orchestrator.run(traced, out=tmp_path_factory.mktemp("reference"), in_process=True)


def pictures(run, tmp_path):
    write_report([run], tmp_path / "report.html")
    return re.findall(r'<img alt="([^"]+)"', (tmp_path / "report.html").read_text())


def test_the_trace_has_handovers_empty_cells_and_empty_epochs(reference):
    loads = reference.nodes.pivot(index="epoch", columns="cell", values="users")
    assert (loads == 0).any().all()
    assert (loads > 0).any().all()
    assert set(range(1, 31)) - set(reference.user_epochs["epoch"]) == {22, 23, 24, 25}
    assert reference.summary["handovers"] == len(reference.handovers) >= 6
    assert (reference.summary["users"], reference.summary["uncovered_users"]) == (6, 1)
    assert (
        reference.summary["uncovered_user_epochs"]
        == reference.epochs["uncovered_users"].sum()
        >= 26
    )
    attached = reference.user_epochs.query("in_handover == 0").groupby(["epoch", "cell"]).size()
    assert loads.stack()[lambda load: load > 0].to_dict() == attached.to_dict()


VARIANTS = {
    **{name: {"scheme": name} for name in SCHEMES},
    **{
        name: {"scheme": f"{EXAMPLES}/{name}.py:{name}"}
        for name in ("two_rounds", "weighted_leakage")
    },
    **{name: {"scheduling.scheduler": name} for name in SCHEDULERS},
    **{
        f"{name[-10:]} with loss": {
            "scheme": name,
            "backhaul.loss": 0.4,
            "backhaul.jitter_ms": 30.0,
        }
        for name in ("sd-uscb", "sd-uscb-priced", "cwmmse", f"{EXAMPLES}/two_rounds.py:two_rounds")
    },
    **{
        f"{name} with old CSI": {
            "scheme": name,
            "channel.csi_age_epochs": 3,
            "channel.csi_error_db": -20.0,
        }
        for name in ("cwmmse", "salinr-perfect")
    },
    "neighbour_aware": {"scheduling.scheduler": f"{EXAMPLES}/neighbour_aware.py:neighbour_aware"},
    "motion": {
        "channel.phases": "motion",
        "scheme": "pwmmse-aware",
        "scheduling.interference_as_noise": True,
    },
    "old plug-ins": OLD_STYLE,
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_scheme_meets_the_same_handovers(traced, reference, tmp_path, variant):
    run = orchestrator.run(traced, VARIANTS[variant], out=tmp_path, in_process=True)
    pd.testing.assert_frame_equal(run.handovers, reference.handovers)
    rows = run.user_epochs
    truth = ["epoch", "cell", "user", "user_id", "x_m", "y_m", "line_of_sight", "in_handover"]
    pd.testing.assert_frame_equal(rows[truth], reference.user_epochs[truth])
    assert not rows.query("in_handover == 1")["scheduled"].any()
    assert np.isfinite(rows["rate_bps_hz"]).all()
    assert (rows.query("epoch > 25")["rate_bps_hz"] > 0).any()
    assert set(run.nodes["state"]) == {"fresh"}


@pytest.mark.parametrize(
    "world",
    [
        {"cells": 9, "layout.sectors": 3, "radio.element": "tr38901"},
        {"channel.model": f"{EXAMPLES}/two_ray.py:street"},
    ],
    ids=["sectors", "own channel"],
)
def test_other_worlds_hand_over_alike_under_each_scheme(tmp_path, traced, world):
    ours, central = (
        orchestrator.run(traced | world, {"scheme": name}, out=tmp_path / name, in_process=True)
        for name in ("sd-uscb", "cwmmse")
    )
    assert len(ours.handovers) > 3
    pd.testing.assert_frame_equal(ours.handovers, central.handovers)


@pytest.mark.parametrize(
    ("follow", "settings"),
    [
        (False, {}),
        (True, {"scheme": "cwmmse", "backhaul.loss": 0.3}),
        pytest.param(True, {"scheme": "sd-uscb-priced"}, marks=pytest.mark.slow),
        pytest.param(True, {"scheme": "salinr-perfect"}, marks=pytest.mark.slow),
    ],
)
def test_both_engines_give_the_same_rates(tmp_path, traced, follow, settings):
    outside, inside = (
        orchestrator.run(
            traced if follow else WALKING, settings, out=tmp_path / str(each), in_process=each
        )
        for each in (False, True)
    )
    assert len(inside.handovers) > 3
    for name in ("user_epochs", "users", "handovers"):
        pd.testing.assert_frame_equal(outside.table(name), inside.table(name), rtol=0, atol=1e-9)


def test_stepping_gives_the_rates_of_a_run_and_weights_follow_the_users(traced, reference):
    units = {"users.trace_time_unit_s": 1, "users.trace_unit": "m"}
    simulation, sums, epochs = orchestrator.Simulation(traced, units), {}, {}
    observations, rows = simulation.reset(), reference.user_epochs
    for epoch in range(1, 31):
        step, now = simulation.step(), rows[rows["epoch"] == epoch]
        for cell, seen in enumerate(observations):
            own = now[(now["cell"] == cell) & (now["in_handover"] == 0)]
            assert step.user_numbers[cell].tolist() == seen.user_numbers.tolist()
            assert step.rates[cell] == pytest.approx(own["rate_bps_hz"].to_numpy(), abs=1e-9)
            weights = [
                (epochs.get(name, 0) + 1) / (sums.get(name, 0) + 0.1) for name in own["user_id"]
            ]
            assert seen.weights == pytest.approx(weights)
        for name, rate in zip(now["user_id"], now["rate_bps_hz"], strict=True):
            sums[name], epochs[name] = sums.get(name, 0) + rate, epochs.get(name, 0) + 1
        observations = step.observations
    observations = simulation.reset()
    for _ in range(30):
        observations = simulation.step(
            [seen.weights.argsort()[-2:] for seen in observations]
        ).observations


def test_maps_cover_wherever_a_neighbours_user_is(tmp_path):
    """With so large an offset, users drive deep into other cells before they are handed over."""
    settings = {
        "users.handover_offset_db": 15.0,
        "users.speed_mps": 30.0,
        "users.per_cell": 4,
        "epochs": 80,
    }
    run = orchestrator.run(WALKING, settings, out=tmp_path, in_process=True)
    sites = np.array([[site["x_m"], site["y_m"]] for site in run.summary["sites"]])
    rows = run.user_epochs.query("scheduled == 1")
    nearest = np.linalg.norm(rows[["x_m", "y_m"]].to_numpy()[:, None] - sites, axis=2).argmin(
        axis=1
    )
    strays = (nearest != rows["cell"]).sum()
    assert strays > 100
    # A sensed place may lie outside the covered area.
    assert run.summary["off_map_users"] < 0.2 * strays
    assert run.summary["warnings"] == []


def test_ids_stay_text_in_every_table_and_mean_rates_are_over_the_epochs_present(reference):
    for name in ("users", "user_epochs", "handovers"):
        assert set(reference.table(name)["user_id"]) == set(IDS)
        assert "'=cmd" in {row["user_id"] for row in table(reference.folder, name)}
    users = reference.users.set_index("user_id").sort_index()
    rates = reference.user_epochs.groupby("user_id")
    assert users["epochs"].to_dict() == rates.size().to_dict()
    assert users["mean_rate_bps_hz"].to_dict() == pytest.approx(
        rates["rate_bps_hz"].mean().to_dict()
    )


def killed(folder, tmp_path):
    """The run, as if its orchestrator had died before it wrote any figure."""
    copy = shutil.copytree(folder, tmp_path / "killed")
    (copy / "users.csv").unlink()
    lost = dict.fromkeys(
        ("pfr", "sum_rate", "handovers", "ping_pongs", "users", "line_of_sight", "no_line_of_sight")
    )
    summary = (
        json.loads((copy / "summary.json").read_text())
        | lost
        | {"complete": False, "failure": UNFINISHED}
    )
    (copy / "summary.json").write_text(json.dumps(summary))
    return orchestrator.open_run(copy)


def assert_tables_give_the_figures(run, tmp_path):
    found = killed(run.folder, tmp_path)
    whole, worked_out = (pd.json_normalize(each.summary).iloc[0] for each in (run, found))
    numbers = [key for key, value in whole.items() if isinstance(value, float | np.number)]
    assert worked_out[numbers].to_dict() == pytest.approx(whole[numbers].to_dict(), abs=1.1e-4)
    pd.testing.assert_frame_equal(
        *(
            each.users.drop(columns="user").sort_values("user_id", ignore_index=True)
            for each in (found, run)
        )
    )
    return found


def test_a_killed_runs_figures_are_worked_out_from_its_tables(reference, tmp_path):
    assert "Load" in pictures(assert_tables_give_the_figures(reference, tmp_path), tmp_path)


def test_a_stored_roaming_run_opens_whole(tmp_path):
    run = orchestrator.open_run(STORED)
    assert run.summary == json.loads((STORED / "summary.json").read_text())
    for name in ("epochs", "users", "user_epochs", "nodes", "messages", "handovers", "events"):
        stored = table(STORED, name)
        assert len(run.table(name)) == len(stored)
        assert set(run.table(name)) >= set(stored[0] if stored else ())
    assert set(run.users["user_id"]) == set(IDS)
    assert_tables_give_the_figures(run, tmp_path)
    assert pictures(run, tmp_path) == [
        "Sites and tracks",
        "Load",
        "Beams",
        "Rates",
        "SINR",
        "Backhaul",
        "Timeline",
    ]


def test_the_report_leaves_out_what_it_has_no_data_for(traced, tmp_path):
    """Nobody is there in epoch 22, whose beams are kept."""
    thinned = {"results.user_epochs_every": 7, "scheme": "pwmmse"}
    run = orchestrator.run(traced, thinned, out=tmp_path / "run", in_process=True)
    assert pictures(run, tmp_path) == ["Sites and tracks", "Load", "Rates", "SINR", "Timeline"]


def test_on_sumos_trace_places_are_the_files_and_are_sensed_well(test_data, tmp_path):
    trace = test_data / "traffic.fcd.xml"
    settings = {"users.trace": str(trace), "epochs": 201, "map.grid_m": 3.0}
    run = orchestrator.run(settings, out=tmp_path, in_process=True)
    places = {
        (round((float(step.get("time")) - 40) * 50) + 1, car.get("id")): (
            float(car.get("x")),
            float(car.get("y")),
        )
        for step in ElementTree.parse(trace).iter("timestep")
        for car in step
    }
    rows = run.user_epochs.query("epoch % 25 == 1")
    assert len(rows) + run.epochs.query("epoch % 25 == 1")["uncovered_users"].sum() == sum(
        n <= 201 for n, _ in places
    )
    expected = [places[key] for key in zip(rows["epoch"], rows["user_id"], strict=True)]
    assert rows[["x_m", "y_m"]].to_numpy() == pytest.approx(np.array(expected), abs=1e-9)
    assert run.summary["location_error_m"]["p50"] < 0.3
    assert run.summary["handovers"] > 0


@pytest.mark.realtime
def test_in_real_time_a_dead_nodes_users_are_served_again_within_a_second_and_come_back(
    shell, tmp_path
):
    """One user stands 60 m from site 0, and site 1 reaches it too.

    Time is counted in the server's epochs. A busy machine may make any node miss its epochs, so
    those that node 1 missed do not count.
    """
    (trace := tmp_path / "still.csv").write_text(
        "time,id,x,y\n0,a,60,5\n0,b,150,5\n60000,a,60,5\n60000,b,150,5\n"
    )
    settings = {"cells": 2, "scheme": "pwmmse", "timing.restart_limit": 0}
    settings |= {
        "users.trace": str(trace),
        "users.trace_max_gap_s": 60_000,
        "users.trace_unit": "m",
    }
    shell.launch(ENDLESS, REALTIME, settings)
    folder = tmp_path / "run"
    wait_for(lambda: table(folder, "epochs"), "the first epoch", timeout=180)
    victim = shell.adopt(processes(folder))["node-0"]
    words = [word for word in command_line(victim) if word != "--exit-with-stdin"]

    def served_by(cell, after):
        rows = (
            row
            for row in table(folder, "user_epochs")
            if (row["user_id"], row["cell"]) == ("a", str(cell))
        )
        return next(
            (
                int(row["epoch"])
                for row in rows
                if int(row["epoch"]) > after and float(row["rate_bps_hz"])
            ),
            0,
        )

    began = wait_for(lambda: served_by(0, 0), "cell 0 to serve its user")
    victim.kill()
    wait_for(
        lambda: [row["state"] for row in table(folder, "nodes")[::2][-20:]] == ["silent"] * 20,
        "the silence",
    )
    died = max(
        int(row["epoch"])
        for row in table(folder, "nodes")
        if (row["cell"], row["state"]) == ("0", "fresh")
    )
    again = wait_for(lambda: served_by(1, max(died, began)), "cell 1 to serve the user")
    wait_for(lambda: len(table(folder, "epochs")) >= again, "that epoch's rows")
    missed = [row for row in table(folder, "nodes")[1::2][died:again] if row["state"] != "fresh"]
    # Each silent epoch starts the time to trigger again.
    restarts = sum(row["state"] == "silent" for row in missed)
    assert (again - died - len(missed) - 4 * restarts) * REALTIME["timing.epoch_ms"] <= 1000

    shell.program(*words)
    wait_for(lambda: served_by(0, again), "the user to come back", timeout=120)
    moves = [(row["from_cell"], row["to_cell"], row["cause"]) for row in table(folder, "handovers")]
    assert ("0", "1", "silent") in moves
    assert any(move[:2] == ("1", "0") for move in moves)


@pytest.mark.root
def test_a_trace_reaches_a_server_on_another_host(lab, shell, tmp_path):
    lab.hosts.write_text(lab.hosts.read_text() + "server = true\n")
    settings = write_trace(tmp_path / "my trace.csv") | {"cells": 2, "scheme": "pwmmse"}
    lab.launch(shell, settings).ends()
    there = orchestrator.open_run(tmp_path / "run")
    here = orchestrator.run(settings, out=tmp_path / "here", in_process=True)
    assert there.summary["processes"]["server"]["endpoint"].startswith("tcp://10.77.0.3:")
    pd.testing.assert_frame_equal(there.user_epochs, here.user_epochs, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_a_server_with_another_trace_is_refused(shell, tmp_path):
    _, address = shell.listen(write_trace(tmp_path / "trace.csv"), {"scheme": "pwmmse"})
    (tmp_path / "other.csv").write_text((tmp_path / "trace.csv").read_text().replace("007", "008"))
    server = shell.start("channel_server", "serve", "--join", address, "--trace", "other.csv")
    assert "other.csv, differs from the orchestrator's" in server.fails()
