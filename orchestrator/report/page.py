"""Put a report's page together."""

import json
import math
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from orchestrator.charts import house_style
from orchestrator.report.canvas import encode
from orchestrator.report.columns import Columns, read_columns
from orchestrator.report.rate_figures import draw_load, draw_rates
from orchestrator.report.timing_figures import (
    MESSAGE_COLUMNS,
    NODE_COLUMNS,
    draw_links,
    draw_timeline,
    troubles,
)
from orchestrator.report.tracks import read_tracks
from orchestrator.report.world_figures import draw_beams, draw_tracks
from orchestrator.results.folder import Run
from orchestrator.results.headline import cautions, headline, show, title
from orchestrator.results.tables import read_rows
from sduscb.errors import InputError
from sduscb.files.atomic import write_text
from sduscb.files.toml_file import read_toml
from sduscb.geometry import Site
from sduscb.scenario.file import flatten

MAX_RUNS = 30
_EVENTS = 100

Picture = tuple[str, str, Figure]  # heading, caption


def write_report(runs: list[Run], out: Path) -> None:
    if len(runs) > MAX_RUNS:
        raise InputError(
            f"a report compares at most {MAX_RUNS} runs, not {len(runs)}. Use `orchestrator compare`."
        )
    names = [run.folder.resolve().name for run in runs]
    labelled = {
        name if names.count(name) == 1 else f"{name} ({number})": run
        for number, (name, run) in enumerate(zip(names, runs, strict=True), 1)
    }
    described = [_describe(label, run) for label, run in labelled.items()]
    every = described[0]["settings"].get("results.user_epochs_every", 1)
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a folder's name may be in any script
        pictures = [
            (heading, caption, encode(figure))
            for heading, caption, figure in _pictures(labelled, every)
        ]
    keys = dict.fromkeys(key for each in described for key in each["settings"])
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(template)
        .render(
            runs=described,
            pictures=pictures,
            figure_names=list(
                dict.fromkeys(name for each in described for name in each["figures"])
            ),
            differing=[
                key
                for key in keys
                if len({repr(each["settings"].get(key)) for each in described}) > 1
            ],
            show=show,
            title=title,
        )
    )
    write_text(out, page)


def _describe(label: str, run: Run) -> dict[str, Any]:
    settings, text = read_toml(run.folder / "scenario.toml")
    columns = ["time_s", "epoch", "process", "event"]
    rows = read_rows(run.folder, "events", columns, math.inf)
    events = [dict(zip(columns, row, strict=True)) for row in rows if row[0]]
    return {
        "label": label,
        "summary": run.summary,
        "figures": {name: (value, remark) for name, value, remark in headline(run.summary)},
        "cautions": cautions(run.summary),
        "events": events[:_EVENTS],
        "more_events": max(len(events) - _EVENTS, 0),
        "settings": flatten(settings),
        "scenario": text,
    }


def _pictures(labelled: dict[str, Run], every: int) -> Iterator[Picture]:
    """A picture for which there are no data is left out. A single run's table of users has one epoch in `every`."""
    with_rates = {
        label: run for label, run in labelled.items() if run.summary.get("pfr") is not None
    }
    caption = "Rates come from the server's true channels."
    if not any(run.summary.get("roaming") for run in with_rates.values()):
        caption += (
            " The first epochs, before every user has been served, may lie below the left panel."
        )
    rates = [("Rates", caption, draw_rates(with_rates))] if with_rates else []
    run, *others = labelled.values()
    if others or not run.summary["epochs"]:
        yield from rates
        return
    nodes = read_columns(run, "nodes", NODE_COLUMNS)
    yield from _world_pictures(run, nodes, every)
    yield from rates
    yield from _timing_pictures(run, nodes)


def _world_pictures(run: Run, nodes: Columns, every: int) -> Iterator[Picture]:
    summary, sites = run.summary, [Site(**site) for site in run.summary["sites"]]
    tracks, roaming = read_tracks(run, nodes, every), bool(summary.get("roaming"))
    if tracks.names:
        caption = "A place is sensed, and published, in each epoch in which its user is scheduled."
        caption += " A track ends in a dot, and is broken while its user is absent." * roaming
        caption += f" The run kept one epoch in {every}." * (every > 1)
        yield "Sites and tracks", caption, draw_tracks(sites, tracks, roaming)
    if roaming and (nodes["users"] > 0).any():
        caption = "A user counts in no cell during the interruption of its handover."
        yield (
            "Load",
            caption,
            draw_load(nodes, read_columns(run, "handovers", ["epoch"]), len(sites)),
        )
    beams = _read_beams(run.folder)
    if (
        beams
        and beams["epoch"] <= summary["epochs"]
        and any(np.size(sent["real"]) for sent in beams["cells"])
    ):
        caption = (
            "A site reaches its neighbours' users by the paths marked ×, which need not point at them. "
            "Gain is relative to one antenna at full power, without its pattern."
            + " A panel's is shown at the median elevation of its scheduled users."
            * (beams.get("array_rows", 1) > 1)
        )
        yield "Beams", caption, draw_beams(sites, tracks.rows, beams)


def _timing_pictures(run: Run, nodes: Columns) -> Iterator[Picture]:
    summary, messages = run.summary, read_columns(run, "messages", MESSAGE_COLUMNS)
    in_process = summary.get("engine") == "in-process"
    if len(messages["epoch"]):
        yield (
            "Backhaul",
            "Counted from the frames, without TCP/IP headers. An in-process run has no sockets, and so no latency."
            if in_process
            else "Measured on the sockets. Emulated delay and TCP/IP headers are not included.",
            draw_links(messages),
        )
    caption = "Stages include waiting, for peers and for a free core. " + (
        "A node that passes the budget leaves its old beams on the air."
        if summary["clock"] == "realtime"
        else "In lockstep the budget is only a guide."
    )
    if in_process:
        caption = "The cells took turns in one process, so the stages hold no waiting, and the budget is only a guide."
    faults = troubles(nodes, messages)
    caption += " No cell was silent or held old beams, and no message was late or lost." * (
        not faults
    )
    if faults or np.isfinite(nodes["track_ms"]).any():
        yield (
            "Timeline",
            caption,
            draw_timeline(nodes, faults, summary["epoch_ms"], summary["epochs_planned"]),
        )


def _read_beams(folder: Path) -> dict[str, Any] | None:
    path = folder / "beams.json"
    try:
        beams: dict[str, Any] = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise InputError(f"{path}: the file is damaged: {error}") from error
    return beams
