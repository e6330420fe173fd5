"""One epoch's rows, from the server's result and the nodes' reports."""

import json

import numpy as np

from sduscb.geometry import Floats
from sduscb.protocol.messages import EpochResult, NodeReport

_LEAST_SINR = 1e-30  # keeps the decibels of a user whose beam has no power finite


def user_rows(result: EpochResult, reports: dict[int, NodeReport]) -> str:
    rows, sinr_db = [], 10 * np.log10(np.maximum(result.sinr, _LEAST_SINR))
    for cell, (rates, places) in enumerate(zip(result.rates.tolist(), result.places.tolist(), strict=True)):
        report, served = reports.get(cell), result.users[cell]
        sensed = {} if report is None else dict(zip(report.users.tolist(), report.places.tolist(), strict=True))
        measured = zip(
            served.tolist(), sinr_db[cell, served].tolist(), result.interference[cell, served].tolist(), strict=True
        )
        radio = {user: f"{sinr:.4f},{interference:.6g}" for user, sinr, interference in measured}
        start = f"{result.epoch},{cell}"
        for user, (rate, (x, y)) in enumerate(zip(rates, places, strict=True)):
            estimate = f"{place[0]:.3f},{place[1]:.3f}" if (place := sensed.get(user)) else ","
            rows.append(
                f"{start},{user},{user in radio:d},{rate:.12g},{x:.3f},{y:.3f},{estimate},{radio.get(user, ',')}\n"
            )
    return "".join(rows)


def node_rows(result: EpochResult, reports: dict[int, NodeReport]) -> str:
    rows = []
    for cell, state in enumerate(result.states):
        told = "," * 12
        if (report := reports.get(cell)) is not None:
            times = report.start_ms, *report.stages_ms, report.decision_ms, report.decision_cpu_ms
            counts = (
                int(report.sensing_relaxed),
                report.off_map,
                report.stale_peers,
                report.missing_peers,
                report.rounds,
                report.reattached,
            )
            told = ",".join([*("" if each is None else f"{each:.3f}" for each in times), *map(str, counts)])
        rows.append(f"{result.epoch},{cell},{state},{len(result.users[cell])},{told}\n")
    return "".join(rows)


def beams_json(result: EpochResult, array_rows: int) -> str:
    cells = [
        {
            "users": users.tolist(),
            "real": beams.real.round(5).tolist(),
            "imag": beams.imag.round(5).tolist(),
            "neighbour_sines": sines.round(5).tolist(),
        }
        for users, (beams, sines) in zip(result.users, result.shown or [], strict=False)
    ]
    return json.dumps({"epoch": result.epoch, "array_rows": array_rows, "cells": cells})


def location_errors(result: EpochResult, reports: dict[int, NodeReport]) -> Floats:
    """How far each sensed place is from the true one `[m]`, both to the millimetre, as the table has them."""
    gaps = [report.places.round(3) - result.places[cell, report.users].round(3) for cell, report in reports.items()]
    errors: Floats = np.hypot(*np.concatenate([np.empty((0, 2)), *gaps]).T)
    return errors
