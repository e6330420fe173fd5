"""Who serves whom, and who is in sight, as the server works it out."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orchestrator
from channel_server.emulation.emulator import Emulator
from channel_server.emulation.handover import CoreNetwork
from channel_server.links import rays_of
from channel_server.models import open_trace, open_world
from channel_server.movement.trace import Present
from orchestrator.in_process.run import plan_in_process
from orchestrator.planning.plug_ins import PassedFunctions
from sduscb.protocol.transmission import Transmission
from tests.channel_server.cities import SQUARE, write_folder
from tests.harness import ROOT, SMALL, scenario

NOBODY = np.empty(0, np.int64)
TWO_SITES = {
    "layout.sites_m": [[0.0, 0.0], [200.0, 0.0]],
    "layout.site_height_m": 0.0,
    "channel.los_ratio_min": 4.0,
    "channel.los_ratio_max": 4.0,
    "radio.tx_antennas": 8,
    "scheme": "pwmmse",
}


def world_of(*settings):
    return plan_in_process(
        scenario(*settings, {"scheme": "pwmmse"}), PassedFunctions(in_process=True)
    ).world


def drive(tmp_path, stops, settings):
    """A run of one car along y = 0. `stops` are its times and values of x."""
    (trace := tmp_path / "car.csv").write_text(
        "time,id,x,y\n" + "".join(f"{t},car,{x},0\n" for t, x in stops)
    )
    settings = settings | {"users.trace": str(trace), "epochs": round(stops[-1][0] * 50)}
    return orchestrator.run(TWO_SITES, settings, out=tmp_path / "run", in_process=True)


def serve_two_each(emulator, silent=()):
    """Play an epoch. Gives what each cell saw, and what the users got."""
    seen = [emulator.observation(cell, NOBODY) for cell in range(len(emulator.world.sites))]
    chosen = {cell: each.channels[0, :2] for cell, each in enumerate(seen) if cell not in silent}
    on_air = {
        cell: Transmission(
            np.arange(len(rows)), np.ascontiguousarray(rows.T) / max(np.linalg.norm(rows), 1e-9)
        )
        for cell, rows in chosen.items()
    }
    return seen, emulator.transmit(on_air)


@pytest.mark.parametrize(
    ("changes", "handed_over", "back"),
    [
        ({}, 39, 41),
        ({"users.time_to_trigger_ms": 0, "users.interruption_ms": 0}, 34, 34),
        ({"users.time_to_trigger_ms": 50, "users.interruption_ms": 90}, 37, 42),
        ({"users.handover_offset_db": 0}, 31, 33),
    ],
)
def test_a_straight_drive_is_handed_over_once_at_the_epoch_worked_out_by_hand(
    tmp_path, changes, handed_over, back
):
    """The car is at x = 90.2 + 0.4 (n − 1) in epoch n, and so past the middle from epoch 26.

    The nearer site gives (1 + 3/4)/d² and the other (4/4)/d². Site 1 is thus 3 dB better where
    1.75 x²/(200 − x)² > 10^0.3, which is beyond x = 103.28, from epoch 34. 100 ms later it is
    epoch 39.
    """
    run = drive(tmp_path, [(0, 90.2), (1.2, 114.2)], changes)
    assert run.handovers.to_numpy().tolist() == [[handed_over, "car", 0, 1, "a3", 0]]
    rows = run.user_epochs.set_index("epoch")
    assert rows["cell"].tolist() == [0] * (handed_over - 1) + [1] * (61 - handed_over)
    pause = list(range(handed_over, back))
    assert (
        rows.index[rows["in_handover"] == 1].tolist()
        == rows.index[rows["rate_bps_hz"] == 0].tolist()
        == pause
    )
    assert rows.index[rows["line_of_sight"] == 0].tolist() == list(range(26, handed_over))
    assert (run.summary["handovers"], run.summary["ping_pongs"]) == (1, 0)


@pytest.mark.parametrize(("within_ms", "ping_pongs"), [(1000, [0, 1]), (200, [0, 0])])
def test_a_quick_return_is_a_ping_pong(tmp_path, within_ms, ping_pongs):
    run = drive(tmp_path, [(0, 95), (0.5, 110), (1.3, 86)], {"users.ping_pong_ms": within_ms})
    assert run.handovers["ping_pong"].tolist() == ping_pongs
    assert run.summary["ping_pongs"] == sum(ping_pongs)


@functools.cache
def roaming_world(sectors, trigger_ms, interruption_ms):
    users = {"per_cell": 3, "handover": True, "speed_mps": 150.0, "handover_offset_db": 0.5}
    users |= {"time_to_trigger_ms": trigger_ms, "interruption_ms": interruption_ms}
    layout = {"cells": 3 * sectors, "layout.sectors": sectors, "layout.site_spacing_m": 70.0}
    return world_of(SMALL, layout, {f"users.{key}": value for key, value in users.items()})


@settings(max_examples=20)
@given(
    st.integers(0, 2**31),
    st.sampled_from([(1, 0, 0), (1, 40, 60), (3, 20, 20)]),
    st.sets(st.integers(0, 2)),
)
def test_nobody_is_served_twice_or_lost_and_sums_carry_over(seed, kind, silent):
    emulator = Emulator(roaming_world(*kind).with_settings(seed=seed))
    everyone, pause = np.arange(emulator.population), kind[2] // 20
    sums, back_in, cells = (
        np.zeros(len(everyone)),
        np.zeros(len(everyone)),
        emulator.now.serving.cells.copy(),
    )
    for epoch in range(1, 31):
        now = emulator.now
        for user, old, new, *_ in now.serving.handovers:
            assert cells[user] == old != new
            cells[user], back_in[user] = new, epoch + pause
        seen, got = serve_two_each(emulator, silent if 8 < epoch < 20 else ())
        assert now.users.tolist() == everyone.tolist()
        for cell, each in enumerate(seen):
            assert each.users.tolist() == everyone[(cells == cell) & (back_in <= epoch)].tolist()
            assert each.rate_sums.tolist() == sums[each.users].tolist()
            assert (each.epochs_present == epoch - 1).all()
        assert not got.rates[back_in > epoch].any()
        sums += got.rates


def test_the_user_of_a_silent_cell_moves_to_a_living_one_and_comes_back(tmp_path):
    (trace := tmp_path / "car.csv").write_text(
        "time,id,x,y\n0,a,60,0\n1,a,61,0\n0,b,17,0\n1,b,18,0\n"
    )
    world = world_of(TWO_SITES, {"users.trace": str(trace), "layout.max_range_m": 150.0})
    emulator, moves = Emulator(world, open_trace(world, False)), []
    for epoch in range(1, 41):
        moves += [[epoch, *each[1:4]] for each in emulator.now.serving.handovers.tolist()]
        serve_two_each(emulator, [0] * (5 <= epoch < 25))
    # The server draws an epoch ahead, so it acts on epoch 5's silence from epoch 7. Nobody else
    # reaches user b.
    assert moves == [[12, 0, 1, 1], [32, 1, 0, 0]]


def hide_the_north(_, arrays):
    """North of y = 0, only the reflection is left."""
    for key in ("power", "aod_az", "aod_el", "aoa_az", "aoa_el", "inter"):
        north = arrays["rx_pos"][:, 1] > 0
        arrays[key][north, 0], arrays[key][north, 1] = arrays[key][north, 1], np.nan


def assert_split_by_sight(run, border_m):
    rows, summary = run.user_epochs, run.summary
    clear = rows[(rows["y_m"] - border_m).abs() > 0.01]
    assert ((clear["y_m"] < border_m) == clear["line_of_sight"]).all()
    for key, flag in (("line_of_sight", 1), ("no_line_of_sight", 0)):
        some = rows[rows["line_of_sight"] == flag]
        assert summary[key]["user_epochs"] == len(some) > 0
        assert summary[key]["mean_rate"] == pytest.approx(some["rate_bps_hz"].mean())
        assert summary[key]["mean_rate"] > 0
    seen, blocked = (
        summary[key]["location_error_m"]["p50"] for key in ("line_of_sight", "no_line_of_sight")
    )
    assert seen < 0.5 < blocked < 6


def test_blocked_users_are_wherever_a_path_reaches_and_give_no_echo(tmp_path):
    city = SMALL | {
        "deepmimo.folder": str(write_folder(tmp_path / "city", change=hide_the_north)),
        "epochs": 40,
    }
    city |= {"users.speed_mps": 3.0}
    plain = orchestrator.run(
        city, {"scheme": "pwmmse", "epochs": 2}, out=tmp_path / "plain", in_process=True
    )
    assert plain.user_epochs["y_m"].max() < 1.5
    assert plain.summary["no_line_of_sight"]["user_epochs"] == 0
    run = orchestrator.run(city, {"users.blocked": True}, out=tmp_path / "run", in_process=True)
    assert_split_by_sight(run, 1)

    emulator = Emulator(world_of(city, {"users.blocked": True, "users.per_cell": 2, "seed": 1}))
    seen = [each for _ in range(2) for each in serve_two_each(emulator)[0]][2:]
    in_sight = np.concatenate([each.line_of_sight[each.served] for each in seen])
    assert not in_sight.all()
    assert np.concatenate([each.echoes.any(axis=1) for each in seen]).tolist() == in_sight.tolist()


def test_blocked_users_may_also_be_where_one_site_is_too_near_and_another_reaches(tmp_path):
    city = SMALL | {
        "deepmimo.folder": str(write_folder(tmp_path / "city")),
        "layout.min_range_m": 30.0,
    }
    for blocked in (False, True):
        owners = world_of(city, {"users.blocked": blocked}).owners(SQUARE[:, :2])
        assert np.flatnonzero(owners < 0).tolist() == [0, 1, 2, 3, 4]  # those without a path


def test_a_plug_in_channel_says_who_is_in_sight(tmp_path):
    (tmp_path / "mine.py").write_text(
        (ROOT / "examples/two_ray.py").read_text()
        + "\nfrom dataclasses import replace\ndef shaded(sites, places):\n"
        "    seen = np.tile(places[:, 1] < 40, (len(sites.numbers), 1))\n"
        "    return replace(street(sites, places), line_of_sight=seen)\n"
    )
    settings = {"channel.model": f"{tmp_path}/mine.py:shaded", "epochs": 40, "users.speed_mps": 3.0}
    assert_split_by_sight(
        orchestrator.run(SMALL, settings, out=tmp_path / "run", in_process=True), 40
    )


@pytest.mark.parametrize(
    "layout",
    [
        {"min_range_m": 25.0},
        {"max_range_m": 45.0},
        {"sector_half_angle_deg": 20.0},
        {"sectors": 3, "sector_half_angle_deg": 80.0, "boresights_deg": [60.0, 120.0]},
    ],
)
def test_a_parked_user_stays_with_the_cell_that_it_joins_at_any_border_of_a_city(tmp_path, layout):
    settings = {f"layout.{key}": value for key, value in layout.items()}
    settings |= {"deepmimo.folder": write_folder(tmp_path / "city"), "users.handover": True}
    settings["cells"] = 2 * layout.get("sectors", 1)
    world = open_world(scenario(settings))
    places = np.random.default_rng(0).uniform([-30, -20], [30, 20], (3000, 2))
    places = places[world.owners(places) >= 0]
    parked = Present(np.arange(len(places)), places, np.zeros_like(places))
    core, rays = CoreNetwork(world, len(places)), rays_of(world.paths_to(places))
    for epoch in range(1, 9):
        core.admit(epoch, parked)
        serving = core.serve(epoch, parked, rays, np.ones(len(world.sites), bool))
        assert not len(serving.handovers)
    assert (world.site_of[serving.cells] == world.site_of[world.owners(places)]).all()


@pytest.mark.parametrize(
    ("changes", "epochs"),
    [
        ({"users.handover_filter": 0}, 1),
        ({}, 26),
        ({"timing.epoch_ms": 400.0}, 2),
        ({"radio.carrier_ghz": 3.5}, 13),
        ({"users.handover_filter": 8}, 62),
        ({"users.handover_hysteresis_db": 5.0}, 50),
    ],
)
def test_the_filter_and_the_hysteresis_delay_a_handover_as_worked_out_by_hand(changes, epochs):
    """A user jumps from 60 m to 150 m, where site 1's lead is 11.97 dB instead of −9.79 dB.

    With k = 4, what is left of that step halves in each 400 ms. The lead passes 3 dB when 0.412 of
    it is left, after 511 ms, and 8 dB after 982 ms. With k = 8, 3 dB take 1,232 ms.
    """
    roaming = {"users.handover": True, "users.time_to_trigger_ms": 0, "users.handover_filter": 4}
    world = world_of(TWO_SITES, roaming, changes)
    core, cells = CoreNetwork(world, users=1), []
    for epoch, x_m in enumerate([60.0] + [150.0] * 70, start=1):
        user = Present(np.array([0]), np.array([[x_m, 0.0]]), np.zeros((1, 2)))
        rays = rays_of(world.paths_to(user.places))
        core.admit(epoch, user)
        cells.append(core.serve(epoch, user, rays, np.ones(2, bool)).cells[0])
    assert cells == [0] * epochs + [1] * (71 - epochs)
