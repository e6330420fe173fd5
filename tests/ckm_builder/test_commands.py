import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ckm_builder.cli import main
from sduscb.ckm import load_map
from tests.bs_node.problems import array_response
from tests.harness import code_blocks

SINES = np.linspace(-1, 1, 16, endpoint=False)


def sweep(degrees, power=1e-7):
    return (
        power
        * np.abs(
            array_response(SINES, 8).conj() @ array_response([np.sin(np.radians(degrees))], 8)[0]
        )
        ** 2
        + 1e-9
    )


def write(path, rows):
    header = ",".join(["x", "y", *(f"beam_{beam}" for beam in range(16))])
    np.savetxt(
        path, [[x, y, *rsrp] for x, y, rsrp in rows], delimiter=",", header=header, comments=""
    )


def run(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stderr if status else result.stdout


def query(name, *places):
    np.savetxt("points.csv", places, delimiter=",", header="x,y", comments="")
    found = pd.read_csv(io.StringIO(run("query", name, "points.csv")))
    return found["status"].tolist(), found.filter(like="beam_").to_numpy()


@pytest.fixture(autouse=True)
def street(tmp_path, monkeypatch):
    """A map of a street whose path leaves at 20° + x, with one GPS fix 4 km away."""
    monkeypatch.chdir(tmp_path)
    write(
        "street.csv",
        [*((x, 0.1, sweep(20 + x)) for x in np.arange(0.1, 30, 0.05)), (4000, 0, sweep(0))],
    )
    run("build", "street.csv", "--out", "map", "--antennas", 8)


def test_query_tells_measured_from_filled_from_off_the_map():
    statuses, rsrp = query("map", (10.1, 0.1), (10.1, 4), (10.1, 6))
    assert statuses == ["measured", "filled", "off_map"]
    # Pooling blurs the angle by 0.3°.
    assert rsrp[:2] == pytest.approx(np.array([sweep(30.1)] * 2), abs=4e-9)
    assert rsrp[2].max() < 5 * rsrp[2].min()


def test_a_far_fix_costs_one_cell_and_the_floor_is_estimated():
    facts = json.loads(run("info", "map", "--json"))
    assert facts["measured_cells"] == 76
    assert facts["noise_floor"] * 1e9 == pytest.approx(1, rel=0.1)


def test_printed_figures_name_their_units():
    assert re.search(r"\nnoise_floor +\S+ mW\n", run("info", "map"))
    assert re.search(r"\noff_map +0 sweeps\n", run("evaluate", "map", "street.csv"))
    assert "powers in mW" in CliRunner().invoke(main, ["query", "map", "street.csv"]).stderr


def test_nearby_sweeps_are_pooled_and_distant_ones_are_not():
    write(
        "few.csv",
        [(0.2, 0.2, sweep(20, 1e-7)), (1, 0.2, sweep(20, 3e-7)), (4, 0.2, sweep(20, 9e-7))],
    )
    run("build", "few.csv", "--out", "few", "--antennas", 8, "--noise-dbm", -90)
    assert load_map("few").powers.sum(axis=1) * 1e7 == pytest.approx([2, 2, 9], rel=0.03)


@pytest.mark.parametrize(("forget", "share"), [(0, 1 / 2), (0.5, 2 / 3), (1, 1)])
def test_update_forgets_at_its_rate_and_leaves_the_rest(tmp_path, forget, share):
    write("old.csv", [(0.2, 0.2, sweep(-30))] * 10 + [(50.2, 0.2, sweep(0))])
    write("new.csv", [(0.2, 0.2, sweep(30))] * 10 + [(90.2, 0.2, sweep(10))])
    run("build", "old.csv", "--out", "old", "--antennas", 8, "--noise-dbm", -90)
    before = (tmp_path / "old").read_bytes()
    run("update", "old", "new.csv", "--out", "new", "--forget", forget)
    statuses, rsrp = query("new", (0.2, 0.2), (50.2, 0.2), (90.2, 0.2))
    assert statuses == ["measured"] * 3
    assert rsrp == pytest.approx(
        np.array([share * sweep(30) + (1 - share) * sweep(-30), sweep(0), sweep(10)]), abs=4e-9
    )
    assert (tmp_path / "old").read_bytes() == before


def test_bad_input_loses_nothing(tmp_path):
    (tmp_path / "bad.csv").write_text("x,y\n1,2\n3,oops\n")
    before = {name: (tmp_path / name).read_bytes() for name in ("map", "street.csv")}
    assert "bad.csv" in run("update", "map", "bad.csv", "--out", "map", status=2)
    assert "bad.csv, line 3" in run("query", "map", "bad.csv", status=2)
    assert "names an input" in run("build", "street.csv", "--out", "street.csv", status=2)
    assert "not a map file" in run("info", "street.csv", status=2)
    assert "LAT,LON" in run("build", "street.csv", "--out", "map", "--site", "-111,33", status=2)
    assert before == {name: (tmp_path / name).read_bytes() for name in before}


def test_evaluate_gives_the_loss_of_the_predicted_beam():
    write("test.csv", [(10.1, 0.1, sweep(30)), (10.1, 2, sweep(40))])
    found = json.loads(run("evaluate", "map", "test.csv", "--json"))
    assert (found["measured"], found["filled"], found["off_map"]) == (1, 1, 0)
    assert found["best_beam_loss_db"] == pytest.approx(
        10 * np.log10(sweep(40).max() / sweep(40)[sweep(30).argmax()]) / 2, abs=1e-3
    )


def test_measured_patterns_in_decibels_give_the_paths_angle():
    rows = [
        [angle + 90, *10 * np.log10(sweep(angle, 1) + 0.01)] for angle in np.arange(-60, 60.5, 0.5)
    ]
    np.savetxt(
        "patterns.csv",
        rows,
        delimiter=";",
        header=";".join(["Azimuth", *(f"gain {b} [dBi]" for b in range(16))]),
        comments="",
    )
    run(
        "build",
        "street.csv",
        "--out",
        "own",
        "--patterns",
        "patterns.csv",
        "--patterns-broadside-deg",
        90,
    )
    found = load_map("own")
    assert found.angles_deg[
        found.bins[found.locate(np.array([[10.1, 0.1]]))[0][0], 0]
    ] == pytest.approx(30, abs=1)


def test_the_manuals_recipe_turns_deepsenses_files_into_a_survey(tmp_path, capsys):
    rows = ["index,unit1_pwr_60ghz,unit1_loc,unit2_loc,seq_index"]
    np.savetxt("site.txt", [33.42, -111.93])
    for number, degrees in enumerate((-30, 30)):
        np.savetxt(f"power_{number}.txt", sweep(degrees))
        np.savetxt(f"gps_{number}.txt", [33.42 + number / 1000, -111.93])
        rows.append(f"{number},./power_{number}.txt,./site.txt,./gps_{number}.txt,1")
    (tmp_path / "scenario1.csv").write_text("\n".join(rows))
    (recipe,) = code_blocks("docs/measured/maps.md", "python")
    exec(recipe, {})
    run(
        "build",
        "sweeps.csv",
        "--out",
        "own",
        "--site",
        capsys.readouterr().out.strip(),
        "--antennas",
        8,
    )
    assert query("own", (0, 0), (0, 111))[1].argmax(axis=1).tolist() == [4, 12]


def test_plot_draws_a_picture(tmp_path):
    run("plot", "map")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "site"),
    [("scenario1", "33.42034722,-111.92915278"), ("scenario6", "33.42613333,-111.92967222")],
)
@pytest.mark.parametrize("patterns", [True, False])
def test_deepsense_loses_at_most_0_22_db(test_data, name, site, patterns):
    folder, split = test_data / "deepsense", ("--holdout", "seq_index:5")
    options = ("--patterns", folder / "beam_patterns.csv") if patterns else ()
    run("build", folder / f"{name}.csv", "--out", "real", "--site", site, *split, *options)
    found = json.loads(run("evaluate", "real", folder / f"{name}.csv", *split, "--json"))
    assert found["sweeps"] == (pd.read_csv(folder / f"{name}.csv")["seq_index"] % 5 == 0).sum()
    assert found["best_beam_loss_db"] <= 0.22
