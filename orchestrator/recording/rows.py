"""Supply the value of each column of a run's tables, from the results and the nodes' reports."""

from collections.abc import Sequence
from contextlib import closing
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from orchestrator.recording.inbox import WholeEpoch
from orchestrator.recording.ledger import MessageLedger
from orchestrator.recording.packets import PacketLedger
from orchestrator.results.columns import Columns
from orchestrator.results.rates import geometric_mean, pfr
from orchestrator.results.reading import select_rows
from orchestrator.results.summary import UserFigures
from orchestrator.results.user_tally import UserTally
from orchestrator.results.writing import TableWriter, format_columns, format_rows
from sduscb.files.atomic import write_text
from sduscb.geometry import Floats
from sduscb.protocol.messages import EpochResult
from sduscb.scenario import Scenario
from sduscb.torus import Torus

_LEAST_SINR = 1e-30  # keeps the decibels of a user whose beam has no power finite
# The fields of an `EpochResult` that have a row for each user.
_BY_USER = ["users", "cells", "attached", "scheduled", "line_of_sight", "places"]
_BY_USER += ["rates", "sinr", "interference"]
_STAGES = "track_ms", "schedule_ms", "exchange_ms", "beamform_ms"
# The other columns of `nodes.csv` that a node reports, each with its field in the `NodeReport`.
_REPORTED = {
    "start_ms": "start_ms",
    "decision_ms": "decision_ms",
    "decision_cpu_ms": "decision_cpu_ms",
    "sensing_relaxed": "sensing_relaxed",
    "off_map_users": "off_map",
    "stale_peers": "stale_peers",
    "missing_peers": "missing_peers",
    "rounds": "rounds",
    "reattached_users": "reattached",
    "beams_kept": "beams_kept",
}

Row = dict[str, Any]


class RunTables:
    """Writes the tables of a run whose users have these `ids`, and tallies what they hold.

    It takes several epochs at a time, since a few small arrays cost as much as one large one.

    Attributes:
        users: The users' sums over the epochs that are written.
        last: The result of the last of those.
        events: The rows of `events.csv` that are not written yet.
    """

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        ids: list[str],
        ledger: MessageLedger,
        torus: Torus | None = None,
    ) -> None:
        self._torus = torus
        self._folder, self._scenario, self._ledger = folder, scenario, ledger
        self._writer, self.users, self.events = TableWriter(folder), UserTally(ids), list[Row]()
        self._packets = PacketLedger(scenario, ids)
        self.last: EpochResult | None = None

    @property
    def epochs(self) -> int:
        """How many epochs are written."""
        return self.last.epoch if self.last else 0

    def figures(self) -> UserFigures:
        """Return the users' figures over those epochs."""
        return self.users.figures(self.epochs, self._scenario.radio.bandwidth_mhz)

    def write_epochs(self, epochs: Sequence[WholeEpoch]) -> bool:
        """Append these epochs' rows and tally them. Return False if an earlier epoch is missing."""
        if self._writer.broken:
            return False
        scenario, ids = self._scenario, self.users.ids
        results = [each.result for each in epochs]
        seen = user_epochs(epochs, len(ids))
        if self._torus is not None:  # a node sees the image of a user that is nearest to it
            known, sensed = np.isfinite(seen["sensed"][:, 0]), seen["sensed"]
            sensed[known] = self._torus.nearest_images(sensed[known], seen["places"][known])
        kept = np.array([scenario.results.keeps(result.epoch) for result in results])
        listed = seen if kept.all() else select_rows(seen, kept[seen["epoch"] - results[0].epoch])
        packets, data = zip(*map(self._packets.add, results), strict=True)
        self._writer.append(
            {
                "epochs": self._epoch_rows(epochs, data),
                "user_epochs": _user_rows(listed, ids),
                "nodes": _node_rows(epochs, seen),
                "messages": self._ledger.rows(results[-1].epoch),
                "handovers": _handover_rows(results, ids),
                "packets": format_rows("packets", [row for rows in packets for row in rows]),
            }
        )
        self.last, errors = results[-1], location_errors(seen)
        self.users.add(seen["users"], seen["cells"], seen["rates"], seen["line_of_sight"], errors)
        self.users.add_data(seen["users"][seen["backlog_bits"] != 0])
        self.users.add_uncovered(np.concatenate([result.uncovered for result in results]))
        if shown := [result for result in results if result.shown is not None]:
            beams = _beams_json(shown[-1], scenario.radio.array_rows, ids)
            write_text(self._folder / "beams.json", beams)
        return True

    def _epoch_rows(self, epochs: Sequence[WholeEpoch], data: Sequence[Row]) -> str:
        """Return the rows of `epochs.csv`. `data` has each one's columns on finite data."""
        rows, means = [], self.users.running_means()
        for (result, _, ended_s), mbit in zip(epochs, data, strict=True):
            backlog = _backlog_bits(result)
            wanting = result.users if backlog is None else result.users[backlog > 0]
            rates = means.after(result.users, result.rates, wanting)
            began_s = (result.epoch - 1) * self._scenario.timing.epoch_ms / 1000
            row = {
                "epoch": result.epoch,
                "time_s": ended_s,
                "pfr": pfr(rates) if len(rates) else None,
                "geo_mean_rate_bps_hz": geometric_mean(rates),
                "sum_rate_bps_hz": result.rates.sum(),
                "server_ms": result.server_ms,
                "uncovered_users": len(result.uncovered),
                "warm_up": began_s < self._scenario.data.warm_up_s and backlog is not None,
            }
            rows.append(row | mbit)
        return format_rows("epochs", rows)

    def write_events(self) -> None:
        """Append the `events` that have gathered."""
        self._writer.append({"events": format_rows("events", self.events)})
        self.events.clear()

    def write_users(self) -> None:
        """Replace `users.csv`."""
        write_text(self._folder / "users.csv", self.users.table(self._scenario.radio.bandwidth_mhz))

    def close(self) -> None:
        """Write the messages that never came as lost, and the waiting packets, and close."""
        with closing(self._writer):
            messages = self._ledger.rows(self.epochs, final=True)
            packets = format_rows("packets", self._packets.rest())
            self._writer.append({"messages": messages, "packets": packets})


def user_epochs(epochs: Sequence[WholeEpoch], population: int) -> Columns:
    """Return arrays with a row for each of `epochs` and each user in it, of a run's `population`.

    They are the results' own arrays about users, and `epoch`, `backlog_bits` and `sensed`. The
    backlog is NaN with full buffers. `sensed`, `[rows, 2]` in metres, is where the user's node
    believed it to be, and NaN unless the node scheduled it.
    """
    results = [each.result for each in epochs]
    arrays = zip(*map(attrgetter(*_BY_USER), results), strict=True)
    seen = dict(zip(_BY_USER, map(np.concatenate, arrays), strict=True))
    counts = [len(result.users) for result in results]
    seen["epoch"] = np.repeat([result.epoch for result in results], counts)
    backlogs = [bits for bits in map(_backlog_bits, results) if bits is not None]
    seen["backlog_bits"] = np.concatenate(backlogs) if backlogs else np.full(sum(counts), np.nan)
    seen["sensed"] = np.full((sum(counts), 2), np.nan)
    if reports := [report for each in epochs for report in each.reports.values()]:
        # One ascending key stands for an epoch and a user.
        keys = seen["epoch"] * population + seen["users"]
        sent = np.concatenate([report.users for report in reports]) + np.repeat(
            [report.epoch * population for report in reports],
            [len(report.users) for report in reports],
        )
        rows = keys.searchsorted(sent)
        there = np.append(keys, -1)[rows] == sent
        seen["sensed"][rows[there]] = np.concatenate([each.places for each in reports])[there]
    return seen


def location_errors(seen: Columns) -> Floats:
    """Return how far each sensed place in `user_epochs` is from the true one, as in the table."""
    errors: Floats = np.hypot(*(seen["sensed"].round(3) - seen["places"].round(3)).T)
    return errors


def _backlog_bits(result: EpochResult) -> Floats | None:
    return result.service.backlog_bits if result.service else None


def _user_rows(seen: Columns, ids: list[str]) -> str:
    """Return the users' rows by cell, with those in a handover after those that the node has."""
    groups = seen["epoch"] * (seen["cells"].max(initial=0) + 1) + seen["cells"]
    order = (2 * groups + ~seen["attached"]).argsort(kind="stable")
    by_user = {
        "epoch": seen["epoch"],
        "cell": seen["cells"],
        "scheduled": (served := seen["scheduled"]),
        "rate_bps_hz": seen["rates"],
        "x_m": seen["places"][:, 0],
        "y_m": seen["places"][:, 1],
        "sensed_x_m": seen["sensed"][:, 0],
        "sensed_y_m": seen["sensed"][:, 1],
        "sinr_db": np.where(served, _decibels(seen["sinr"]), np.nan),
        "interference_over_noise": np.where(served, seen["interference"], np.nan),
        "line_of_sight": seen["line_of_sight"],
        "in_handover": ~seen["attached"],
        "backlog_bits": seen["backlog_bits"],
    }
    values: Row = select_rows(by_user, order)
    values["user"] = np.arange(len(order)) - groups[order].searchsorted(groups[order])
    values["user_id"] = [ids[user] for user in seen["users"][order].tolist()]
    return format_columns("user_epochs", len(order), values)


def _node_rows(epochs: Sequence[WholeEpoch], seen: Columns) -> str:
    first, cells = epochs[0].result.epoch, len(epochs[0].result.states)
    count, row_of = len(epochs) * cells, (seen["epoch"] - first) * cells + seen["cells"]
    values: Row = {
        "epoch": first + np.arange(count) // cells,
        "cell": np.arange(count) % cells,
        "state": [state for each in epochs for state in each.result.states],
        "scheduled_users": np.bincount(row_of[seen["scheduled"]], minlength=count),
        "users": np.bincount(row_of[seen["attached"]], minlength=count),
    }
    if services := [each.result.service for each in epochs if each.result.service]:
        values["utilisation"] = np.concatenate([service.busy for service in services])
    if tallies := [service.blocks for service in services if service.blocks is not None]:
        blocks, errors, mcs_sums, given_up = np.concatenate(tallies).T
        values |= {"blocks": blocks, "block_errors": errors, "blocks_given_up": given_up}
        values["mean_mcs"] = mcs_sums / np.where(blocks, blocks, np.nan)
    reports = [each.reports.get(cell) for each in epochs for cell in range(cells)]
    for column, field in _REPORTED.items():
        values[column] = [report and getattr(report, field) for report in reports]
    for at, column in enumerate(_STAGES):
        values[column] = [report and report.stages_ms[at] for report in reports]
    return format_columns("nodes", count, values)


def _handover_rows(results: Sequence[EpochResult], ids: list[str]) -> str:
    rows = [
        {"epoch": result.epoch, "user_id": ids[user], "from_cell": old, "to_cell": new}
        | {"cause": "silent" if silent else "a3", "ping_pong": back}
        for result in results
        for user, old, new, silent, back in result.handovers.tolist()
    ]
    return format_rows("handovers", rows)


def _beams_json(result: EpochResult, array_rows: int, ids: list[str]) -> str:
    """Return the text of `beams.json`: each cell's beams, `[antennas, users]`, for the report."""
    cells = [
        {
            "users": each.users.tolist(),
            "real": each.beams.real.round(5).tolist(),
            "imag": each.beams.imag.round(5).tolist(),
            "neighbour_sines": each.neighbour_sines.round(5).tolist(),
        }
        for each in result.shown or []
    ]
    shown = {"epoch": result.epoch, "array_rows": array_rows, "cells": cells}
    if fading := result.fading:
        user = {"epoch": result.epoch, "user_id": ids[fading.user], "span_ms": fading.span_ms}
        shown["fading"] = user | {"sinr_db": _decibels(fading.sinr).round(1).tolist()}
    return msgspec.json.encode(shown).decode()


def _decibels(sinr: Floats) -> Floats:
    levels: Floats = 10 * np.log10(np.maximum(sinr, _LEAST_SINR))
    return levels
