"""The experiments `load`, `xr` and `epoch`: what files and video frames get over NR's link."""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from orchestrator.results.folder import IncompleteRunError, Run
from orchestrator.results.service import service_warnings
from orchestrator.studies.batch import Workers
from orchestrator.studies.measures import (
    BLER,
    LONGEST,
    OF_DATA,
    SATISFIED,
    SATISFIED_MEANING,
    SLOWEST,
    THROUGHPUT,
    THROUGHPUT_MEANING,
    Measure,
    ratio,
)
from orchestrator.studies.reproduce.drawing import scheme_notes
from orchestrator.studies.reproduce.lab import Finding, Lab
from orchestrator.studies.reproduce.real_radio.band import WIDEBAND, channels_at_flat_noise
from orchestrator.studies.reproduce.real_radio.curves import (
    SCHEMES,
    SILENT,
    Panels,
    Sweep,
    best_silent,
    draw_curves,
    in_words,
)

_Results = Mapping[tuple[str, float, str], list[Run]]  # by channel, swept value and scheme
_INSTANT_MS = 0.625  # one TDD pattern, so that the channel changes as fast at any epoch's length
_LOAD_MBPS = 500.0  # of the experiment `epoch`
_CAPACITY_SHARE = 0.9  # of satisfied users, as in 3GPP TR 38.838
_MOST_MISSED = 0.01  # of the nodes' deadlines, in a real-time run that holds
_LEAST_PACE = 0.95  # of the clock's
_RADIO = "The runs have 400 MHz, 16 subbands, NR's link, users at 20 m/s, and a mean SNR of 15 dB."
_DOUBT = "a run was too short for its figures, or its queues were still growing"


def load(lab: Lab) -> Finding:
    """Measure the files' throughput against the load that they offer to a cell."""
    loads = (250.0, 1000.0) if lab.quick else (250.0, 500.0, 1000.0, 2000.0)
    results = lab.run(_variants(lab, {each: _files(lab, each, 20.0) for each in loads}))
    sweep = Sweep("load_mbps", "Offered to a cell [Mbit/s]", _DOUBT)
    table = _tabulate(results, sweep, THROUGHPUT)
    panels = [(each, table, "") for each in (THROUGHPUT, SLOWEST)]
    notes = [f"{_RADIO} Files have 0.5 MB, and an epoch lasts 20 ms.", THROUGHPUT_MEANING]
    return _finding(lab, "Throughput of files against their load", table, sweep, panels, notes)


def xr(lab: Lab) -> Finding:
    """Measure the share of satisfied XR users against the users in a cell."""
    video = _service(lab, 2.5, 2.0) | {"data.model": "xr", "scheduling.scheduler": "deadline"}
    counts = (4, 16) if lab.quick else (2, 4, 8, 16, 32)
    results = lab.run(_variants(lab, {each: video | {"users.per_cell": each} for each in counts}))
    sweep = Sweep("users_per_cell", "Users in a cell", _DOUBT)
    table = _tabulate(results, sweep, SATISFIED)
    panels = [(each, table, "") for each in (SATISFIED, LONGEST)]
    notes = [
        f"{_RADIO} Video has 30 Mbit/s and a budget of 10 ms. An epoch lasts 2.5 ms, and the "
        "scheduler is deadline.",
        f"{SATISFIED_MEANING} A cell's capacity is the most users at which {_CAPACITY_SHARE:.0%} "
        "are, which is the dashed line.",
    ]
    finding = _finding(lab, "XR users against their number", table, sweep, panels, notes)
    for axes in finding.figure.axes[: len(lab.channels)]:
        axes.axhline(100 * _CAPACITY_SHARE, color="black", linestyle="--", linewidth=0.8)
    return finding


def epoch(lab: Lab) -> Finding:
    """Measure the files' throughput against the epoch's length, in lockstep and in real time."""
    lengths = (20.0, 5.0) if lab.quick else (40.0, 20.0, 10.0, 5.0, 2.5)
    variants = _variants(lab, {each: _files(lab, _LOAD_MBPS, each) for each in lengths})
    sweep = Sweep(
        "epoch_ms", "Epoch [ms]", f"{_DOUBT}, or this machine did not hold its epoch in real time"
    )
    results = lab.run(variants)
    lockstep = _tabulate(results, sweep, THROUGHPUT).assign(clock="lockstep")
    timed = _in_real_time(lab, variants)
    real = _tabulate(timed, sweep, THROUGHPUT).assign(
        clock="realtime",
        held=[int(_holds(run)) for (run,) in timed.values()],
        missed_share=[_missed(run) for (run,) in timed.values()],
        share_of_lockstep=[
            ratio(THROUGHPUT.of(runs), THROUGHPUT.of(results[key][:1])).mean
            for key, runs in timed.items()
        ],
    )
    real["doubtful_runs"] |= 1 - real["held"]
    panels = [(THROUGHPUT, lockstep, "in lockstep"), (THROUGHPUT, real, "in real time")]
    notes = [
        f"{_RADIO} Files of 0.5 MB offer a cell {_LOAD_MBPS:g} Mbit/s.",
        THROUGHPUT_MEANING,
        "In lockstep, deciding costs no air time. In real time it costs what it took on this "
        f"machine, in one run with seed {lab.seeds[0]}. Such a run holds if it keeps the clock's "
        f"pace and misses at most {_MOST_MISSED:.0%} of its deadlines after the warm-up.",
        *_not_held(real),
    ]
    table = pd.concat([lockstep, real], ignore_index=True)
    title = "Throughput of files against the epoch's length"
    return _finding(lab, title, table, sweep, panels, notes)


def _service(lab: Lab, epoch_ms: float, seconds: float) -> dict[str, Any]:
    """Return the settings of a run over NR's link that lasts `seconds`, or a fifth if quick."""
    shortened = 5 if lab.quick else 1
    return WIDEBAND | {
        "air.instants": round(epoch_ms / _INSTANT_MS),
        "channel.phases": "motion",
        "link.model": "nr",
        "timing.epoch_ms": epoch_ms,
        "epochs": round(1000 * seconds / shortened / epoch_ms),
        "data.warm_up_s": 0.2 / shortened,
    }


def _files(lab: Lab, load_mbps: float, epoch_ms: float) -> dict[str, Any]:
    """Return the settings of a run with files."""
    return _service(lab, epoch_ms, 1.6) | {"data.model": "ftp3", "data.load_mbps": load_mbps}


def _variants(lab: Lab, swept: Mapping[Any, dict[str, Any]]) -> dict[Any, dict[str, Any]]:
    """Return the settings of each channel, swept value and scheme, given those of each value."""
    return {
        (channel, value, scheme): world | settings | {"scheme": scheme}
        for channel, world in channels_at_flat_noise(lab).items()
        for value, settings in swept.items()
        for scheme in SCHEMES
    }


def _in_real_time(lab: Lab, variants: Mapping[Any, dict[str, Any]]) -> _Results:
    """Launch `variants` with the first seed, down to the first epoch at which no scheme holds.

    The runs are never reused, since they depend on what else the machine was doing.
    """
    folder = lab.folder / "real-time"
    shutil.rmtree(folder, ignore_errors=True)
    timed = replace(lab, folder=folder, seeds=lab.seeds[:1], workers=Workers(jobs=1))
    found: dict[Any, list[Run]] = {}
    given_up = set()
    for channel, length in dict.fromkeys(key[:2] for key in variants):
        if channel in given_up:
            continue
        keys = [(channel, length, scheme) for scheme in SCHEMES]
        for key in keys:
            try:
                found |= timed.run({key: variants[key] | {"clock": "realtime"}})
            except IncompleteRunError as error:
                # A run that goes to its end is incomplete too, if no beams were ever in time.
                if error.run.summary["epochs"] < error.run.summary["epochs_planned"]:
                    raise
                found[key] = [error.run]
        if not any(_holds(*found[key]) for key in keys):
            given_up.add(channel)
    return found


def _missed(run: Run) -> float:
    """Return the share of the nodes' epochs after the warm-up that had no fresh beams."""
    nodes = run.nodes
    return float((nodes["state"] != "fresh")[nodes["epoch"] > run.epochs["warm_up"].sum()].mean())


def _holds(run: Run) -> bool:
    """Return whether a real-time run met its deadlines, and its server kept up with the clock."""
    pace = (run.summary["epochs_per_s"] or 0) * run.summary["epoch_ms"] / 1000
    return _missed(run) <= _MOST_MISSED and pace >= _LEAST_PACE


def _not_held(real: pd.DataFrame) -> list[str]:
    """Return a sentence for each channel and epoch at which some real-time run did not hold."""
    found = []
    for _, rows in real[real["held"] == 0].groupby(["channel", "epoch_ms"], sort=False):
        failed, first = rows.to_dict("records"), rows.iloc[0]
        which = ", ".join(
            f"{row['scheme']} ({row['missed_share']:.1%} missed)"
            if row["missed_share"] > _MOST_MISSED
            else f"{row['scheme']} (behind the clock)"
            for row in failed
        )
        last = " No shorter epoch was tried." * (len(rows) == len(SCHEMES))
        where = f"{first['channel']}: this machine did not hold {first['epoch_ms']:g} ms"
        found.append(f"{where} with {which}.{last}")
    return found


def _tabulate(results: _Results, sweep: Sweep, leading: Measure) -> pd.DataFrame:
    """Return a row for each variant. Its gain is over the silent scheme with the best `leading`."""
    rows = []
    for (channel, value, scheme), runs in results.items():
        row: dict[str, Any] = {"channel": channel, sweep.column: value, "scheme": scheme}
        for measure in (*OF_DATA, BLER):
            row |= measure.columns(measure.of(runs))
        _, best = best_silent({each: leading.of(results[channel, value, each]) for each in SILENT})
        row |= ratio(leading.of(runs), best).columns("gain")
        row |= leading.columns(leading.of(runs) - best, "difference")
        rows.append(row | {"doubtful_runs": sum(any(service_warnings(x.summary)) for x in runs)})
    return pd.DataFrame(rows)


def _finding(
    lab: Lab,
    title: str,
    table: pd.DataFrame,
    sweep: Sweep,
    panels: Panels,
    notes: list[str],
) -> Finding:
    """Draw and word `panels`, each of which is a measure, the rows that have it, and a remark."""
    drawn = [*notes, f"Hollow point: {sweep.doubt}.", *scheme_notes(lab, SCHEMES)]
    explained = [
        *notes,
        "Difference: of sd-uscb from the best scheme that sends nothing, paired by seed.",
        f"*: {sweep.doubt}.",
    ]
    figure, printed = draw_curves(title, sweep, panels), in_words(sweep, panels)
    return Finding(table, figure, drawn, printed=printed, explained=explained)
