"""Put a report's page together."""

import base64
import io
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from orchestrator.charts import house_style
from orchestrator.report.rate_figures import draw_rates
from orchestrator.report.timing_figures import MESSAGE_COLUMNS, NODE_COLUMNS, draw_links, draw_timeline
from orchestrator.report.world_figures import draw_beams, draw_tracks
from orchestrator.results.folder import Run
from orchestrator.results.headline import cautions, headline, show, title
from orchestrator.results.reader import read_beams, read_table
from sduscb.errors import InputError
from sduscb.files.atomic import write_text
from sduscb.files.toml_file import read_toml
from sduscb.geometry import Site
from sduscb.scenario.file import flatten

MAX_RUNS = 30
_TRACK_EPOCHS = 50
_EVENTS = 100

Picture = tuple[str, str, Figure]  # heading, caption


def write_report(runs: list[Run], out: Path) -> None:
    if len(runs) > MAX_RUNS:
        raise InputError(f"a report compares at most {MAX_RUNS} runs, not {len(runs)}. Use `orchestrator compare`.")
    names = [run.folder.resolve().name for run in runs]
    labelled = {
        name if names.count(name) == 1 else f"{name} ({number})": run
        for number, (name, run) in enumerate(zip(names, runs, strict=True), 1)
    }
    described = [_describe(label, run) for label, run in labelled.items()]
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a folder's name may be in any script
        pictures = [(heading, caption, _encode(figure)) for heading, caption, figure in _pictures(labelled)]
    keys = dict.fromkeys(key for each in described for key in each["settings"])
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(template)
        .render(
            runs=described,
            pictures=pictures,
            figure_names=list(dict.fromkeys(name for each in described for name in each["figures"])),
            differing=[key for key in keys if len({repr(each["settings"].get(key)) for each in described}) > 1],
            show=show,
            title=title,
        )
    )
    write_text(out, page)


def _describe(label: str, run: Run) -> dict[str, Any]:
    settings, text = read_toml(run.folder / "scenario.toml")
    events = run.events.dropna(subset="time_s")
    return {
        "label": label,
        "summary": run.summary,
        "figures": {name: (value, remark) for name, value, remark in headline(run.summary)},
        "cautions": cautions(run.summary),
        "events": events.head(_EVENTS).to_dict("records"),
        "more_events": max(len(events) - _EVENTS, 0),
        "settings": flatten(settings),
        "scenario": text,
    }


def _pictures(labelled: dict[str, Run]) -> Iterator[Picture]:
    with_data = {label: run for label, run in labelled.items() if run.summary["epochs"]}
    if not with_data:
        return
    rates = (
        "Rates",
        "Rates come from the server's true channels. "
        "The first epochs, before every user has been served, may lie below the left panel.",
    )
    if len(labelled) > 1:
        yield *rates, draw_rates(with_data)
        return
    (run,) = labelled.values()
    summary, sites = run.summary, [Site(**site) for site in run.summary["sites"]]
    users = read_table(run.folder, "user_epochs", min(summary["epochs"], _TRACK_EPOCHS))
    yield (
        "Sites and tracks",
        "A place is sensed, and published, in each epoch in which its user is scheduled.",
        draw_tracks(sites, users),
    )
    if (beams := read_beams(run.folder)) and beams["epoch"] <= summary["epochs"]:
        caption = (
            "A site reaches its neighbours' users by the paths marked ×, which need not point at them. "
            "Gain is relative to one antenna at full power, without its pattern."
            + " A panel's is shown at the median elevation of its scheduled users."
            * (beams.get("array_rows", 1) > 1)
        )
        yield "Beams", caption, draw_beams(sites, users, beams)
    yield *rates, draw_rates(with_data)
    messages = read_table(run.folder, "messages", summary["epochs"], MESSAGE_COLUMNS, compact=True)
    in_process = summary.get("engine") == "in-process"
    if len(messages):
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
    yield (
        "Timeline",
        caption,
        draw_timeline(
            read_table(run.folder, "nodes", summary["epochs"], NODE_COLUMNS, compact=True),
            messages,
            summary["epoch_ms"],
            summary["epochs_planned"],
        ),
    )


def _encode(figure: Figure) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    return base64.b64encode(data.getvalue()).decode()
