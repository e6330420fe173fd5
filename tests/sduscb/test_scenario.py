import re

import numpy as np
import pytest

from sduscb.errors import InputError
from sduscb.network.endpoints import Endpoint
from sduscb.scenario import Scenario
from sduscb.scenario.file import dump_scenario, load_scenario, parse_setting


def load(tmp_path, text, overrides=None, encoding="utf-8"):
    (tmp_path / "s.toml").write_text(text, encoding=encoding)
    return load_scenario(tmp_path / "s.toml", overrides or {}, len)


def test_a_printed_scenario_reads_back(tmp_path):
    odd = {
        "backhaul.links": [{"sender": 0, "receiver": "central", "loss": 0.5}],
        "layout.sites_m": np.array([[0, 0], [1e6, 2.5]]),
        "scheduling.scheduler": '/a "b"\\c.py:pick',
        "radio.noise_dbm": -90,
    }
    for scenario in (Scenario(), load_scenario(odd, {}, len)):
        assert load(tmp_path, dump_scenario(scenario)) == scenario


def test_the_printed_defaults_are_ascii_in_100_columns():
    lines = dump_scenario(Scenario()).splitlines()
    assert [line for line in lines if len(line) > 100 or not line.isascii()] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[users]\nper_cel = 3",
            "s.toml, line 2: there is no key 'users.per_cel'. Did you mean 'users.per_cell'?",
        ),
        ("speed_mps = 3", "Did you mean 'users.speed_mps'?"),
        ("[user]\nspeed = 3", "Did you mean 'users.speed_mps'?"),
        ("\n\nepochs = 0", "line 3: epochs: it must be greater than or equal to 1, not 0"),
        ("cells = '3'", "cells: it must be a valid integer"),
        ("cells = true", "cells: it must be a valid integer"),
        ("radio.power_dbm = nan", "radio.power_dbm: it must be"),
        ("scheme = 'sd_uscb'", "there is no scheme 'sd_uscb'. Did you mean sd-uscb?"),
        ("scheduling.scheduler = 'pfzf'", "Did you mean pfzfg?"),
        ("cells = 3\nlayout.sites_m = [[0, 0]]", "layout.sites_m lists 1, but cells is 3"),
        ("backhaul.links = [{sender = 0, receiver = 7}]", "no link from 0 to 7"),
        (
            "backhaul.links = [{sender = 0, receiver = 1, los = 1}]",
            "Did you mean 'backhaul.links.loss'?",
        ),
        ("timing.epoch_ms = 2", "exchange_window_ms must be shorter than epoch_ms"),
        ("users = 40", "users: this is a table of keys"),
        ("format_version = 2\nnew = 1", "format_version is 2, and this release reads version 1"),
        ("[channel]\npaths = 3\n[map]\npaths = 0", "line 4: map.paths"),
        (
            "[[backhaul.links]]\nsender = 0\n[[backhaul.links]]\nreceiver = 0",
            "line 1: backhaul.links.receiver",
        ),
        ("deepmimo.receiver_sets = [1]", "receiver_sets needs deepmimo.folder"),
        (
            "[deepmimo]\nfolder = 'f'\nreceiver_sets = 4",
            "line 3: deepmimo.receiver_sets: it must be a valid list",
        ),
        ("cells = ", "not valid TOML"),
        ("#" * 2**20 + "#", "larger than the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        load(tmp_path, text)
    assert "s.toml" in str(error.value)


def test_overrides_win_and_are_not_blamed_on_the_file(tmp_path):
    settings = dict(
        map(parse_setting, ["users.per_cell=5", "channel.phases=uniform", "radio.noise_dbm=none"])
    )
    found = load(tmp_path, "users = {per_cell = 9, speed_mps = 3}\nradio.noise_dbm = -90", settings)
    assert (found.users.per_cell, found.users.speed_mps) == (5, 3)
    assert (found.channel.phases, found.radio.noise_dbm) == ("uniform", None)
    with pytest.raises(InputError, match=r"^epochs: it must"):
        load(tmp_path, "epochs = 5", {"epochs": -1})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows(tmp_path, encoding):
    assert load(tmp_path, "# 60°\r\ncells = 2\r\n", encoding=encoding).cells == 2


@pytest.mark.parametrize(
    ("word", "encoding"), [("予測の初期値", "cp932"), ("Ѓрад", "cp1251"), ("地图", "gbk")]
)
def test_a_code_page_is_harmless_in_a_comment_and_refused_in_a_value(tmp_path, word, encoding):
    assert load(tmp_path, f"# {word}\ncells = 2", encoding=encoding).cells == 2
    with pytest.raises(InputError, match=r"s\.toml.*[Ss]ave it as UTF-8"):
        load(tmp_path, f'map.files = ["{word}.ckm"]', encoding=encoding)
    assert (
        load(tmp_path, 'map.files = ["Größe.ckm"]', encoding="cp1252")
        .map.files[0]
        .endswith("/Größe.ckm")
    )


def test_paths_count_from_the_file_and_lists_set_the_cells(tmp_path):
    found = load(tmp_path, "map.files = ['a', 'b']\nscheduling.scheduler = 'mine.py:pick'")
    assert (found.cells, found.map.files[1], found.scheduling.scheduler) == (
        2,
        f"{tmp_path}/b",
        f"{tmp_path}/mine.py:pick",
    )


def test_the_sensing_limit_is_the_papers_for_either_delay_constant():
    for delay in (6.7e-10, 6.7e-7):
        sensing = load_scenario(
            {"sensing": {"delay_error_s": delay, "error_threshold": 0.1}}, {}, len
        ).sensing
        assert sensing.min_sinr == pytest.approx(0.1)
    assert sensing.error_constants[0] == pytest.approx(100.4, abs=0.1)


def test_endpoints():
    assert [str(Endpoint.parse(text)) for text in ("a.b:5", "tcp://*:5", "[::1]:5")] == [
        "tcp://a.b:5",
        "tcp://0.0.0.0:5",
        "tcp://[::1]:5",
    ]
    assert [
        Endpoint(host, 1).is_loopback
        for host in ("127.0.0.9", "::1", "localhost", "0.0.0.0", "127.example")
    ] == [True] * 3 + [False] * 2
    for text in ("ipc:///x", "host", "host:70000", "a;b:1"):
        with pytest.raises(InputError, match="not an endpoint"):
            Endpoint.parse(text)
