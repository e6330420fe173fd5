"""A result column and a summary key are each declared once, and all else follows from that."""

import math
import shutil
from typing import get_type_hints

import msgspec
import numpy as np
import pandas as pd
import pytest

import orchestrator
from orchestrator.results import reading
from orchestrator.results.columns import TABLES, TEXT, WHOLE, Column, Table
from orchestrator.results.summary import Summary
from orchestrator.results.writing import format_columns, format_rows, header
from tests.harness import ROOT, SMALL

RELEASED = ROOT / "tests/fixtures/0.2.0/run"


@pytest.mark.parametrize("file", sorted(RELEASED.glob("*.csv")), ids=lambda file: file.stem)
def test_a_column_added_to_a_released_table_is_last_numeric_and_has_a_stand_in(file):
    """A new column of text would break every `groupby().mean()` that users have written."""
    released, columns = list(pd.read_csv(file)), TABLES[file.stem].columns
    assert [column.name for column in columns[: len(released)]] == released
    for added in columns[len(released) :]:
        assert added.form != TEXT, added.name
        assert added.older is not None, added.name


def test_a_new_table_is_optional_and_every_older_folder_gives_every_column():
    assert all(
        each.optional or (RELEASED / f"{name}.csv").exists() for name, each in TABLES.items()
    )
    for folder in (RELEASED, ROOT / "tests/fixtures/v1/run"):
        for name, table in TABLES.items():
            found = orchestrator.open_run(folder).table(name)
            assert list(found) == [column.name for column in table.columns]


def test_a_column_needs_only_its_declaration_and_its_value(tmp_path, monkeypatch):
    older = orchestrator.open_run(shutil.copytree(RELEASED, tmp_path / "run"))
    columns = [*TABLES["epochs"].columns, Column("queue_ms", "%.1f", "", 7)]
    monkeypatch.setitem(TABLES, "epochs", TABLES["epochs"]._replace(columns=columns))
    rows = older.epochs
    assert (set(rows["queue_ms"]), columns[-1].unit) == ({7}, "ms")
    rows["queue_ms"] = rows["epoch"] / 2
    text = header("epochs") + format_columns("epochs", len(rows), dict(rows.items()))
    (older.folder / "epochs.csv").write_text(text)
    pd.testing.assert_frame_equal(older.epochs, rows)
    with pytest.raises(KeyError, match="undeclared_ms"):
        format_columns("epochs", len(rows), dict(rows.items()) | {"undeclared_ms": 1})


@pytest.mark.parametrize("count", [0, 1, 6, 7, 8, 14, 50])
def test_any_text_and_numbers_come_back_as_they_were_written(tmp_path, monkeypatch, count):
    columns = [Column("epoch", WHOLE, ""), Column("id", TEXT, ""), Column("x_m", "%.17g", "")]
    monkeypatch.setitem(TABLES, "trial", Table("", columns))
    monkeypatch.setattr(reading, "_BATCH_ROWS", 7)
    rng, pieces = (
        np.random.default_rng(count),
        ["nan", "%s", "%", ",", '"', "'", "=", " ", "0", "测"],
    )
    rows = [
        {
            "epoch": at + 1,
            "id": "".join(rng.choice(pieces, 3)),
            "x_m": rng.choice([math.nan, rng.normal()]),
        }
        for at in range(count)
    ]
    (tmp_path / "trial.csv").write_text(header("trial") + format_rows("trial", rows) + "99,half")
    found = reading.read_table(tmp_path, "trial", 40)
    for name in ("epoch", "id", "x_m"):
        np.testing.assert_equal(found[name].tolist(), [row[name] for row in rows[:40]])


def test_a_row_reads_the_same_whether_or_not_its_template_was_kept(monkeypatch):
    forms = {"epoch": WHOLE, "count": WHOLE, "x_m": "%.3f", "rate": "%.12g", "flag": "%.0f"}
    columns = [Column(name, form, "") for name, form in forms.items()]
    monkeypatch.setitem(TABLES, "trial", Table("", columns))
    rng, odd = np.random.default_rng(0), [0.0, -0.0, 2.0, -1e-9, 0.0005, 1e300, math.inf, -math.inf]
    for _ in range(20):
        values = {
            name: rng.integers(3, size=30) if form == WHOLE else rng.choice([*odd, math.nan], 30)
            for name, form in forms.items()
        }
        line = ",".join(forms.values()) + "\n"
        plain = "".join(line % row for row in zip(*values.values(), strict=True))
        assert format_columns("trial", 30, values) == plain.replace("nan", "")


@pytest.mark.parametrize("in_process", [True, False])
def test_a_summary_has_just_the_declared_keys_and_types(tmp_path, in_process):
    settings = {"scheme": "cwmmse", "cells": 2, "epochs": 3}
    run = orchestrator.run(SMALL, settings, out=tmp_path, in_process=in_process)
    assert run.summary.keys() == get_type_hints(Summary).keys()
    # The conversion checks each type, and drops any key that is not declared.
    assert msgspec.convert(run.summary, Summary) == orchestrator.open_run(tmp_path).summary


@pytest.mark.parametrize("data", ["full-buffer", "ftp3"])
def test_tables_do_not_depend_on_how_many_epochs_are_written_at_once(tmp_path, monkeypatch, data):
    settings = {"scheme": "pwmmse", "epochs": 20, "results.user_epochs_every": 3}
    settings |= {"users.handover": True, "users.speed_mps": 200.0}
    settings |= {"data.model": data, "radio.bandwidth_mhz": 100.0}
    runs = []
    for every_s in (0, math.inf):
        monkeypatch.setattr("orchestrator.in_process.run._WRITE_EVERY_S", every_s)
        runs.append(orchestrator.run(SMALL, settings, out=tmp_path / str(every_s), in_process=True))
    assert len(runs[0].handovers) > 0
    for table in ("epochs", "users", "user_epochs", "nodes", "handovers", "packets"):
        single, joint = (getattr(run, table).filter(regex="(?<!_ms)(?<!time_s)$") for run in runs)
        pd.testing.assert_frame_equal(single, joint, check_exact=True)
