"""One epoch's rows, from the server's result and the nodes' reports."""

import msgspec
import numpy as np

from orchestrator.results.tables import write_id
from sduscb.geometry import Flags, Floats, Indices
from sduscb.protocol.messages import EpochResult, NodeReport
from sduscb.roster import rows_in

_LEAST_SINR = 1e-30  # keeps the decibels of a user whose beam has no power finite


def sensed_places(result: EpochResult, reports: dict[int, NodeReport]) -> Floats:
    """Where its node had each present user, `[U, 2]`, `[m]`; NaN unless the node scheduled it."""
    sensed = np.full((len(result.users) + 1, 2), np.nan)  # the last row takes any who is not there
    if reports:
        users = np.concatenate([report.users for report in reports.values()])
        sensed[rows_in(result.users, users)] = np.concatenate(
            [each.places for each in reports.values()]
        )
    return sensed[:-1]


def location_errors(result: EpochResult, sensed: Floats) -> tuple[Floats, Flags]:
    """How far each sensed place is from the true one `[m]`, and whether its user is in sight.

    Both places count to the millimetre, as the table has them.
    """
    errors = np.hypot(*(sensed.round(3) - result.places.round(3)).T)
    return errors[known := ~np.isnan(errors)], result.line_of_sight[known]


class UserRows:
    """The rows of `user_epochs.csv`. Each epoch is formatted at once, from a template a row."""

    def __init__(self, ids: list[str]) -> None:
        self._ids = [write_id(each).replace("%", "%%") for each in ids]
        self._layout = b""
        self._order: Indices = np.empty(0, np.int64)
        self._starts, self._ends = list[str](), list[str]()

    def __call__(self, result: EpochResult, sensed: Floats) -> str:
        self._lay_out(result)
        order, values = self._order, np.empty((len(result.users), 7))
        values[:, 0], values[:, 1:3], values[:, 3:5] = result.rates, result.places, sensed
        values[:, 5], values[:, 6] = (
            10 * np.log10(np.maximum(result.sinr, _LEAST_SINR)),
            result.interference,
        )
        values[~result.scheduled, 0] = values[~result.scheduled, 5:] = np.nan
        kinds, ordered = (
            (2 * result.scheduled + ~np.isnan(sensed[:, 0]))[order].tolist(),
            values[order],
        )
        pieces = [str(result.epoch)] * (4 * len(kinds))
        pieces[1::4], pieces[2::4], pieces[3::4] = (
            self._starts,
            [_MIDDLES[each] for each in kinds],
            self._ends,
        )
        return "".join(pieces) % tuple(ordered[~np.isnan(ordered)].tolist())

    def _lay_out(self, result: EpochResult) -> None:
        """Order the rows by cell, with those in a handover after the users that its node has."""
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


_MIDDLES = [  # from `scheduled` to `interference_over_noise`, by whether served and whether sensed
    f"{rate},%.3f,%.3f,{place},{radio}"
    for rate, radio in (("0,0", ","), ("1,%.12g", "%.4f,%.6g"))
    for place in (",", "%.3f,%.3f")
]


def node_rows(result: EpochResult, reports: dict[int, NodeReport]) -> str:
    """The rows of `nodes.csv`."""
    rows, count = [], len(result.states)
    served, loads = (
        np.bincount(result.cells[chosen], minlength=count).tolist()
        for chosen in (result.scheduled, result.attached)
    )
    for cell, state in enumerate(result.states):
        told = "," * 12
        if (report := reports.get(cell)) is not None:
            told = ("" if report.start_ms is None else f"{report.start_ms:.3f}") + _TOLD % (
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
        rows.append(f"{result.epoch},{cell},{state},{served[cell]},{told},{loads[cell]}\n")
    return "".join(rows)


_TOLD = ",%.3f" * 6 + ",%d" * 6


def handover_rows(result: EpochResult, ids: list[str]) -> str:
    """The rows of `handovers.csv`."""
    return "".join(
        f"{result.epoch},{write_id(ids[user])},{old},{new},{'silent' if silent else 'a3'},{back}\n"
        for user, old, new, silent, back in result.handovers.tolist()
    )


def beams_json(result: EpochResult, array_rows: int) -> str:
    """The text of `beams.json`."""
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
