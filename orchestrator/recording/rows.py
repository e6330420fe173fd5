"""Format one epoch's rows of the tables, from the server's result and the nodes' reports."""

import msgspec
import numpy as np

from orchestrator.results.tables import write_id
from sduscb.geometry import Flags, Floats, Indices
from sduscb.protocol.messages import EpochResult, NodeReport
from sduscb.roster import rows_in

_LEAST_SINR = 1e-30  # keeps the decibels of a user whose beam has no power finite
# The template of the columns `scheduled` to `interference_over_noise` of user_epochs.csv, at the
# index 2 × served + sensed.
_MIDDLES = [
    f"{rate},%.3f,%.3f,{place},{radio}"
    for rate, radio in (("0,0", ","), ("1,%.12g", "%.4f,%.6g"))
    for place in (",", "%.3f,%.3f")
]
# The template of the columns `track_ms` to `reattached_users` of nodes.csv.
_REPORTED = ",%.3f" * 6 + ",%d" * 6


def sensed_places(result: EpochResult, reports: dict[int, NodeReport]) -> Floats:
    """Return where the nodes sensed each of `result.users` to be: `[users, 2]`, in metres.

    A row is NaN unless the user's node scheduled it. `reports` are by cell.
    """
    sensed = np.full((len(result.users) + 1, 2), np.nan)  # the last row takes any who is not there
    if reports:
        users = np.concatenate([report.users for report in reports.values()])
        places = np.concatenate([report.places for report in reports.values()])
        sensed[rows_in(result.users, users)] = places
    return sensed[:-1]


def location_errors(result: EpochResult, sensed: Floats) -> tuple[Floats, Flags]:
    """Compare the `sensed_places` with the true ones, both to the millimetre as in the table.

    Returns:
        Two arrays `[sensed users]`: each one's error in metres, and whether it has a line of sight.
    """
    errors = np.hypot(*(sensed.round(3) - result.places.round(3)).T)
    return errors[known := ~np.isnan(errors)], result.line_of_sight[known]


class UserRows:
    """Formats the rows of `user_epochs.csv`, for users with these `ids`.

    For speed, the rows' templates are joined, and a whole epoch is formatted in one operation.
    """

    def __init__(self, ids: list[str]) -> None:
        self._ids = [write_id(each).replace("%", "%%") for each in ids]
        self._layout = b""
        self._order: Indices = np.empty(0, np.int64)
        # Each row's columns before and after those of `_MIDDLES`, less the epoch.
        self._starts, self._ends = list[str](), list[str]()

    def __call__(self, result: EpochResult, sensed: Floats) -> str:
        """Return one epoch's rows, given the result of `sensed_places`."""
        self._lay_out(result)
        order, values = self._order, np.empty((len(result.users), 7))
        values[:, 0], values[:, 1:3], values[:, 3:5] = result.rates, result.places, sensed
        values[:, 5] = 10 * np.log10(np.maximum(result.sinr, _LEAST_SINR))
        values[:, 6] = result.interference
        # NaN marks the values for which a row's template has no field.
        values[~result.scheduled, 0] = values[~result.scheduled, 5:] = np.nan
        kinds = (2 * result.scheduled + ~np.isnan(sensed[:, 0]))[order].tolist()
        ordered = values[order]
        pieces = [str(result.epoch)] * (4 * len(kinds))
        pieces[1::4] = self._starts
        pieces[2::4] = [_MIDDLES[each] for each in kinds]
        pieces[3::4] = self._ends
        return "".join(pieces) % tuple(ordered[~np.isnan(ordered)].tolist())

    def _lay_out(self, result: EpochResult) -> None:
        """Order the rows and format their fixed columns, unless those are as in the last call.

        The order is by cell, with the users in a handover after those that its node has.
        """
        parts = result.users, result.cells, result.line_of_sight, result.attached
        if (layout := b"".join(each.tobytes() for each in parts)) == self._layout:
            return
        self._layout, self._order = layout, np.lexsort((~result.attached, result.cells))
        users, cells, in_sight, attached = (each[self._order] for each in parts)
        indices = np.arange(len(cells)) - cells.searchsorted(cells)
        self._starts = [
            f",{cell},{index},"
            for cell, index in zip(cells.tolist(), indices.tolist(), strict=True)
        ]
        self._ends = [
            f",{self._ids[user]},{seen:d},{not served:d}\n"
            for user, seen, served in zip(
                users.tolist(), in_sight.tolist(), attached.tolist(), strict=True
            )
        ]


def node_rows(result: EpochResult, reports: dict[int, NodeReport]) -> str:
    """Return one epoch's rows of `nodes.csv`. A node without a report leaves its columns empty."""
    rows, count = [], len(result.states)
    served, loads = (
        np.bincount(result.cells[chosen], minlength=count).tolist()
        for chosen in (result.scheduled, result.attached)
    )
    for cell, state in enumerate(result.states):
        reported = "," * 12
        if (report := reports.get(cell)) is not None:
            reported = ("" if report.start_ms is None else f"{report.start_ms:.3f}") + _REPORTED % (
                *report.stages_ms,
                report.decision_ms,
                report.decision_cpu_ms,
                report.sensing_relaxed,
                report.off_map,
                report.stale_peers,
                report.missing_peers,
                report.rounds,
                report.reattached,
            )
        rows.append(f"{result.epoch},{cell},{state},{served[cell]},{reported},{loads[cell]}\n")
    return "".join(rows)


def handover_rows(result: EpochResult, ids: list[str]) -> str:
    """Return one epoch's rows of `handovers.csv`, for users with these `ids`."""
    return "".join(
        f"{result.epoch},{write_id(ids[user])},{old},{new},{'silent' if silent else 'a3'},{back}\n"
        for user, old, new, silent, back in result.handovers.tolist()
    )


def beams_json(result: EpochResult, array_rows: int) -> str:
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
    return msgspec.json.encode(
        {"epoch": result.epoch, "array_rows": array_rows, "cells": cells}
    ).decode()
