"""The two engines run one epoch, so they must agree."""

import itertools
import signal
import socket
import subprocess
import sys

import pandas as pd
import pytest
import zmq

import orchestrator
from orchestrator.recording import recorder
from orchestrator.recording import rows as recording
from sduscb.geometry import Site
from sduscb.scenario.names import SCHEMES
from tests.harness import ROOT, SMALL, sets

TWO_ROUNDS = f"{ROOT}/examples/two_rounds.py:two_rounds"
BAD = {
    "backhaul.loss": 0.25,
    "backhaul.delay_ms": 1.0,
    "backhaul.jitter_ms": 5.0,
    "backhaul.bit_rate_mbps": 20.0,
}
QUICK = {("sd-uscb", True), ("cwmmse", True), ("salinr-perfect", False), (TWO_ROUNDS, True)}
COUNTS = [
    "state",
    "scheduled_users",
    "sensing_relaxed",
    "off_map_users",
    "stale_peers",
    "missing_peers",
    "rounds",
]


def both(tmp_path, settings):
    return (
        orchestrator.run(SMALL, settings, out=tmp_path / str(inside), in_process=inside)
        for inside in (False, True)
    )


def assert_agree(outside, inside):
    pd.testing.assert_frame_equal(outside.user_epochs, inside.user_epochs, rtol=0, atol=1e-9)
    pd.testing.assert_frame_equal(outside.nodes[COUNTS], inside.nodes[COUNTS])
    order = ["epoch", "round", "sender", "receiver"]
    logs = [run.messages.sort_values(order, ignore_index=True) for run in (outside, inside)]
    pd.testing.assert_frame_equal(
        *(log.loc[:, ~log.columns.str.startswith("latency")] for log in logs)
    )
    assert logs[0]["latency_ms"].notna().all()
    assert logs[1].filter(like="latency").isna().all(axis=None)
    assert inside.summary["backhaul"]["latency_ms"] == {"p50": None, "p99": None}
    assert inside.summary.keys() == outside.summary.keys()
    assert {file.name for file in inside.folder.iterdir()} == {
        file.name for file in outside.folder.iterdir()
    }


@pytest.mark.parametrize(
    ("scheme", "impaired"),
    [
        pytest.param(
            scheme,
            impaired,
            marks=() if (scheme, impaired) in QUICK else pytest.mark.slow,
            id=f"{scheme[-14:]}-{impaired}",
        )
        for scheme in (*SCHEMES, TWO_ROUNDS)
        for impaired in (False, True)
    ],
)
def test_both_engines_give_the_same_rates_and_bytes(tmp_path, scheme, impaired):
    outside, inside = both(
        tmp_path, {"scheme": scheme, "epochs": 15, "seed": 3} | (BAD if impaired else {})
    )
    assert_agree(outside, inside)
    if len(inside.messages):
        assert set(inside.messages["status"]) == (
            {"on_time", "late", "lost"} if impaired else {"on_time"}
        )


def test_state_in_a_module_or_beside_it_is_per_cell_and_silent_rounds_cost_nothing(tmp_path):
    (tmp_path / "counting.py").write_text("import itertools\nturns = itertools.count()\n")
    (tmp_path / "mine.py").write_text(
        "from counting import turns\nfrom bs_node.schemes import ToEach\ncalls = []\n"
        "def pick(problem):\n    calls.append(1)\n    return [next(turns) % 8]\n"
        "def scheme(station):\n    users = station.schedule()\n"
        "    assert len(calls) == station.epoch\n"
        "    yield None if station.epoch % 2 else 'even'\n"
        "    heard = yield ToEach({0: station.cell} if station.cell else {})\n"
        "    assert heard == ({} if station.cell else {1: 1, 2: 2})\n"
        "    return station.beamform(users)\n"
    )
    named = {
        "scheme": f"{tmp_path}/mine.py:scheme",
        "scheduling.scheduler": f"{tmp_path}/mine.py:pick",
        "epochs": 6,
    }
    outside, inside = both(tmp_path, named)
    assert_agree(outside, inside)
    assert inside.messages.groupby("round").size().to_dict() == {1: 3 * 6, 2: 6 * 2}
    served = inside.user_epochs.query("scheduled == 1")
    assert (served["user"] == served["epoch"] - 1).all()


def test_an_in_process_run_opens_no_socket_and_starts_no_child(tmp_path, monkeypatch):
    for owner, name in ((socket, "socket"), (zmq, "Context"), (subprocess, "Popen")):
        monkeypatch.delattr(owner, name)
    run = orchestrator.run(SMALL, {"epochs": 3, "scheme": "cwmmse"}, out=tmp_path, in_process=True)
    assert (run.summary["complete"], run.summary["engine"], run.summary["processes"]) == (
        True,
        "in-process",
        {},
    )


def test_print_and_breakpoint_work_in_process_and_the_heading_names_the_plug_in(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def pick(problem):\n    print('cell', problem.cell)\n"
        "    if (problem.cell, problem.epoch) == (1, 2):\n        breakpoint()\n    return [0]\n"
    )
    words = (
        "launch",
        "--in-process",
        "--epochs",
        "2",
        "--out",
        "run",
        *sets({"scheduling.scheduler": "mine:pick"}),
    )
    done = subprocess.run(
        [sys.executable, "-P", "-m", "orchestrator", *words],
        input="p 1000 + problem.epoch\nc\n",
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    assert "1002" in done.stdout
    assert done.stdout.count("cell 2\n") == 2
    heading = "sd-uscb with the scheduler mine:pick, 3 cells, 2 epochs, seed 0"
    assert heading in done.stdout
    assert f"<h1>{heading}, lockstep, in process</h1>" in (tmp_path / "run/report.html").read_text()


def test_what_the_in_process_engine_cannot_do_is_refused(tmp_path):
    with pytest.raises(orchestrator.InputError, match="lockstep only"):
        orchestrator.run({"clock": "realtime"}, out=tmp_path, in_process=True)
    with pytest.raises(orchestrator.InputError, match="Pass in_process=True"):
        orchestrator.run({"scheduling": {"scheduler": lambda problem: [0]}}, out=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("scheduler", ["pfzfg", "sus"])
def test_with_long_epochs_tracks_stay_in_front_and_near_and_new_fixes_are_counted(
    tmp_path, scheduler
):
    settings = {
        "scheme": "pwmmse",
        "epochs": 120,
        "timing.epoch_ms": 300,
        "scheduling.scheduler": scheduler,
    }
    run = orchestrator.run(SMALL | {"users.per_cell": 14}, settings, out=tmp_path, in_process=True)
    for cell, rows in run.user_epochs.dropna().groupby("cell"):
        site = Site(**run.summary["sites"][cell])
        assert (
            (rows[["sensed_x_m", "sensed_y_m"]].to_numpy() - site.position) @ site.axes[0]
        ).min() > -0.01
    # A user at 20 m/s who turns back unseen is 40 m from its track a second later.
    assert run.summary["location_error_m"]["p95"] < 40
    assert run.summary["reattached_users"] == run.nodes["reattached_users"].sum() > 0


# Before and after the rows are written.
@pytest.mark.parametrize("step", ["user_epochs", "location_errors"])
def test_an_interrupt_while_an_epoch_is_recorded_leaves_no_gap(tmp_path, monkeypatch, step):
    original, calls = getattr(recording, step), itertools.count(1)

    def interrupted(*arguments):
        if next(calls) == 3:
            signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(recording, step, interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            orchestrator.run(
                SMALL, {"scheme": "pwmmse", "epochs": 10_000}, out=tmp_path, in_process=True
            )
    finally:
        signal.signal(signal.SIGINT, before)
    run = orchestrator.open_run(tmp_path)
    assert run.epochs["epoch"].tolist() == list(range(1, run.summary["epochs"] + 1))
    assert set(run.users["epochs"]) == {run.summary["epochs"]} != {2}


@pytest.mark.parametrize("in_process", [True, False])
@pytest.mark.parametrize("epochs", [0, 3])
def test_ctrl_c_as_the_folder_is_set_up_or_finished_leaves_it_whole(
    tmp_path, monkeypatch, in_process, epochs
):
    calls, measure = itertools.count(), recorder.measure

    def interrupted(folder):  # the recorder measures its folder at the start, and at the end
        if next(calls) == bool(epochs):
            signal.raise_signal(signal.SIGINT)
        return measure(folder)

    monkeypatch.setattr(recorder, "measure", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            settings = SMALL | {"scheme": "pwmmse", "epochs": 3}
            orchestrator.run(settings, out=tmp_path, in_process=in_process)
    finally:
        signal.signal(signal.SIGINT, before)
    left = orchestrator.open_run(tmp_path)
    assert (len(left.epochs), left.summary["complete"]) == (epochs, bool(epochs))
