"""A run's figures, worked out from its tables."""

import itertools
import math
from array import array
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.results.tables import read_id, read_rows
from orchestrator.results.user_tally import UserTally


def measure(folder: Path, last_epoch: float = math.inf) -> dict[str, Any]:
    """Return the summary's figures of pace, handovers, nodes and backhaul, up to `last_epoch`.

    A figure without data is None. The users' rates and location errors come from a `UserTally`.
    """
    epochs, seconds, uncovered, server_ms = 0, 0.0, 0, array("d")
    columns = ["epoch", "time_s", "server_ms", "uncovered_users"]
    for epoch, time_s, busy, outside in read_rows(folder, "epochs", columns, last_epoch):
        epochs, seconds, uncovered = int(epoch), float(time_s), uncovered + int(outside)
        server_ms.append(float(busy))
    ping_pongs = Counter(flag for (flag,) in read_rows(folder, "handovers", ["ping_pong"], epochs))
    return {
        "epochs": epochs,
        "epochs_per_s": epochs / seconds if seconds > 0 else None,
        "server_ms": _percentiles(server_ms, 50, 99),
        "handovers": ping_pongs.total(),
        "ping_pongs": ping_pongs["1"],
        "uncovered_user_epochs": uncovered,
        **_nodes(folder, epochs),
        "backhaul": _backhaul(folder, epochs),
    }


def tally_users(folder: Path, epochs: int) -> tuple[UserTally, list[str]]:
    """Rebuild the users' tally from the first `epochs` epochs of an unthinned `user_epochs.csv`.

    Returns:
        The tally, and each user's id by its number in the tally.
    """
    numbers: dict[str, int] = {}
    identities = read_rows(folder, "user_epochs", ["user_id", "cell", "user"], epochs)
    for user_id, cell, user in identities:
        numbers.setdefault(user_id or f"{cell},{user}", len(numbers))
    tally = UserTally(len(numbers))
    columns = [
        "cell",
        "user",
        "rate_bps_hz",
        "line_of_sight",
        "x_m",
        "y_m",
        "sensed_x_m",
        "sensed_y_m",
    ]
    rows = read_rows(folder, "user_epochs", ["epoch", "user_id", *columns], epochs)
    named = False  # release 0.1.0 wrote no ids, and its users are numbered in the order of the rows
    for _, group in itertools.groupby(rows, lambda row: row[0]):
        epoch = list(group)
        named, users = bool(epoch[0][1]), [numbers[row[1] or f"{row[2]},{row[3]}"] for row in epoch]
        values = np.array([[value or "nan" for value in row[2:]] for row in epoch], float)
        cells, _, rates, in_sight, x, y, sensed_x, sensed_y = values.T
        tally.add(np.array(users), cells.astype(int), rates, in_sight > 0)
        sensed = ~np.isnan(sensed_x)
        tally.add_errors(np.hypot(sensed_x - x, sensed_y - y)[sensed], in_sight[sensed] > 0)
    return tally, [read_id(key) if named else str(number) for key, number in numbers.items()]


def _nodes(folder: Path, epochs: int) -> dict[str, Any]:
    """Sum up `nodes.csv`: decision times, missed deadlines, silent spans and the counts."""
    decisions, cpu = array("d"), array("d")
    counts = dict.fromkeys(
        ("sensing_relaxed", "off_map_users", "stale_peers", "missing_peers", "reattached_users"), 0
    )
    silent: dict[str, list[list[int]]] = {}
    misses = 0
    columns = ["epoch", "cell", "state", "decision_ms", "decision_cpu_ms", *counts]
    rows = read_rows(folder, "nodes", columns, epochs)
    for epoch, cell, state, decision, cpu_ms, *counted in rows:
        misses += state != "fresh"
        if state == "silent":
            spans = silent.setdefault(cell, [])
            if not spans or spans[-1][1] != int(epoch) - 1:
                spans.append([int(epoch), 0])
            spans[-1][1] = int(epoch)
        if decision:
            decisions.append(float(decision))
            cpu.append(float(cpu_ms))
            for name, count in zip(counts, counted, strict=True):
                counts[name] += int(count or 0)
    return {
        "decision_ms": _percentiles(decisions, 50, 99),
        "decision_cpu_ms": _percentiles(cpu, 50, 99),
        "deadline_misses": misses,
        "silent_epochs": silent,
        **counts,
    }


def _backhaul(folder: Path, epochs: int) -> dict[str, Any]:
    """Sum up `messages.csv` as the summary's `backhaul`."""
    statuses: Counter[str] = Counter()
    payload_bytes = wire_bytes = rounds = unresolved = 0
    latencies, uncertainties, delays = array("d"), array("d"), array("d")
    columns = [
        "status",
        "payload_bytes",
        "wire_bytes",
        "latency_ms",
        "latency_uncertainty_ms",
        "emulated_delay_ms",
        "round",
    ]
    rows = read_rows(folder, "messages", columns, epochs)
    for status, payload, wire, latency, uncertainty, delay, round_ in rows:
        statuses[status] += 1
        rounds = max(rounds, int(round_))
        payload_bytes, wire_bytes = payload_bytes + int(payload), wire_bytes + int(wire)
        if latency:
            latencies.append(float(latency))
            uncertainties.append(float(uncertainty))
            unresolved += latencies[-1] <= uncertainties[-1]
        if delay:
            delays.append(float(delay))
    messages = statuses.total()
    return {
        "messages": messages,
        "rounds": rounds,
        "lost": statuses["lost"],
        "late": statuses["late"],
        "payload_bytes_mean": payload_bytes / max(messages, 1),
        "wire_bytes_mean": wire_bytes / max(messages, 1),
        "wire_bytes_per_epoch": wire_bytes / max(epochs, 1),
        "latency_ms": _percentiles(latencies, 50, 99),
        "latency_uncertainty_ms": _percentiles(uncertainties, 50, 99),
        "latency_within_uncertainty": unresolved,
        "emulated_delay_ms": _percentiles(delays, 50, 99),
    }


def _percentiles(values: "array[float]", *ranks: int) -> dict[str, float | None]:
    """Return percentiles under keys such as `p50`, to four decimals, or None without values."""
    return {
        f"p{rank}": round(float(np.percentile(values, rank)), 4) if values else None
        for rank in ranks
    }
