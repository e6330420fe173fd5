"""A run's figures, worked out from its tables."""

import sys
from pathlib import Path

import numpy as np

from orchestrator.results.columns import Columns
from orchestrator.results.reading import read_batches, read_table, select_rows
from orchestrator.results.service import data_figures, link_figures
from orchestrator.results.summary import Backhaul, NetworkFigures, Percentiles
from orchestrator.results.user_tally import UserTally
from sduscb.geometry import Floats

_COUNTS = "sensing_relaxed", "off_map_users", "stale_peers", "missing_peers", "reattached_users"
_SERVICE = "utilisation", "blocks", "block_errors", "mean_mcs", "blocks_given_up"
_TIMES = "latency_ms", "latency_uncertainty_ms", "emulated_delay_ms"


def measure(folder: Path, last_epoch: int = sys.maxsize) -> NetworkFigures:
    """Return the summary's figures of pace, handovers, nodes and backhaul, up to `last_epoch`."""
    whole = read_table(folder, "epochs", last_epoch)
    epochs, seconds = int(whole["epoch"].max(initial=0)), float(whole["time_s"].max(initial=0))
    ping_pongs = read_table(folder, "handovers", epochs, ["ping_pong"])["ping_pong"]
    names = "epoch", "cell", "state", "decision_ms", "decision_cpu_ms", "beams_kept", *_COUNTS
    nodes = read_table(folder, "nodes", epochs, (*names, *_SERVICE))
    total = {name: int(np.nansum(nodes[name])) for name in _COUNTS}
    return NetworkFigures(
        epochs=epochs,
        epochs_per_s=epochs / seconds if seconds > 0 else None,
        server_ms=percentiles(whole["server_ms"]),
        handovers=len(ping_pongs),
        ping_pongs=int(ping_pongs.sum()),
        uncovered_user_epochs=int(whole["uncovered_users"].sum()),
        decision_ms=percentiles(nodes["decision_ms"]),
        decision_cpu_ms=percentiles(nodes["decision_cpu_ms"]),
        deadline_misses=int((nodes["state"] != "fresh").sum()),
        silent_epochs=_spans(select_rows(nodes, nodes["state"] == "silent")),
        sensing_relaxed=total["sensing_relaxed"],
        off_map_users=total["off_map_users"],
        stale_peers=total["stale_peers"],
        missing_peers=total["missing_peers"],
        reattached_users=total["reattached_users"],
        beams_kept=mean(nodes["beams_kept"]),
        data=data_figures(folder, whole, nodes),
        link=link_figures(whole, nodes),
        backhaul=_backhaul(folder, epochs),
    )


def tally_users(folder: Path, epochs: int) -> UserTally:
    """Rebuild the users' tally from the first `epochs` epochs of an unthinned `user_epochs.csv`."""
    ids = read_batches(folder, "user_epochs", epochs, ["user_id"])
    known = dict.fromkeys(each for batch in ids for each in batch["user_id"])
    tally, numbers = UserTally([*known]), {each: at for at, each in enumerate(known)}
    for rows in read_batches(folder, "user_epochs", epochs):
        users = np.array([numbers[each] for each in rows["user_id"]], np.int64)
        errors = np.hypot(rows["sensed_x_m"] - rows["x_m"], rows["sensed_y_m"] - rows["y_m"])
        tally.add(users, rows["cell"], rows["rate_bps_hz"], rows["line_of_sight"] > 0, errors)
        tally.add_data(users[rows["backlog_bits"] != 0])
    return tally


def _spans(nodes: Columns) -> dict[str, list[list[int]]]:
    """Return each cell's unbroken spans of epochs among these rows, as `[first, last]`."""
    found: dict[str, list[list[int]]] = {}
    for cell, epoch in zip(nodes["cell"].tolist(), nodes["epoch"].tolist(), strict=True):
        spans = found.setdefault(str(cell), [])
        if not spans or spans[-1][1] != epoch - 1:
            spans.append([epoch, epoch])
        spans[-1][1] = epoch
    return found


def _backhaul(folder: Path, epochs: int) -> Backhaul:
    """Sum up `messages.csv`."""
    names = "status", "payload_bytes", "wire_bytes", "round", *_TIMES
    sent = read_table(folder, "messages", epochs, names)
    count, wire_bytes = len(sent["status"]), int(sent["wire_bytes"].sum())
    latency, uncertainty, delay = (sent[name] for name in _TIMES)
    return Backhaul(
        messages=count,
        rounds=int(sent["round"].max(initial=0)),
        lost=int((sent["status"] == "lost").sum()),
        late=int((sent["status"] == "late").sum()),
        payload_bytes_mean=int(sent["payload_bytes"].sum()) / max(count, 1),
        wire_bytes_mean=wire_bytes / max(count, 1),
        wire_bytes_per_epoch=wire_bytes / max(epochs, 1),
        latency_ms=percentiles(latency),
        latency_uncertainty_ms=percentiles(uncertainty),
        latency_within_uncertainty=int((latency <= uncertainty).sum()),
        emulated_delay_ms=percentiles(delay),
    )


def mean(values: Floats) -> float | None:
    """Return the mean of the `values` that are not NaN, or None without any."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def percentiles(values: Floats) -> Percentiles:
    """Return `p50` and `p99` of the `values` that are not NaN, to four decimals, or else None."""
    known = values[~np.isnan(values)]
    return {
        f"p{rank}": round(float(np.percentile(known, rank)), 4) if len(known) else None
        for rank in (50, 99)
    }
