"""One epoch's rows, from the server's result and the nodes' reports."""

import json

from sduscb.protocol.messages import EpochResult, NodeReport


def user_rows(result: EpochResult, reports: dict[int, NodeReport]) -> str:
    rows = []
    for cell, (rates, places) in enumerate(zip(result.rates.tolist(), result.places.tolist(), strict=True)):
        report, served = reports.get(cell), set(result.users[cell].tolist())
        sensed = {} if report is None else dict(zip(report.users.tolist(), report.places.tolist(), strict=True))
        start = f"{result.epoch},{cell}"
        for user, (rate, (x, y)) in enumerate(zip(rates, places, strict=True)):
            estimate = f"{place[0]:.3f},{place[1]:.3f}" if (place := sensed.get(user)) else ","
            rows.append(f"{start},{user},{user in served:d},{rate:.12g},{x:.3f},{y:.3f},{estimate}\n")
    return "".join(rows)


def node_rows(result: EpochResult, reports: dict[int, NodeReport]) -> str:
    rows = []
    for cell, state in enumerate(result.states):
        told = "," * 10
        if (report := reports.get(cell)) is not None:
            times = report.start_ms, *report.stages_ms, report.decision_ms, report.decision_cpu_ms
            counts = int(report.sensing_relaxed), report.off_map, report.stale_peers, report.missing_peers
            told = ",".join([*(f"{each:.3f}" for each in times), *map(str, counts)])
        rows.append(f"{result.epoch},{cell},{state},{len(result.users[cell])},{told}\n")
    return "".join(rows)


def beams_json(result: EpochResult) -> str:
    cells = [
        {
            "users": users.tolist(),
            "real": beams.real.round(5).tolist(),
            "imag": beams.imag.round(5).tolist(),
            "neighbour_sines": sines.round(5).tolist(),
        }
        for users, (beams, sines) in zip(result.users, result.shown or [], strict=False)
    ]
    return json.dumps({"epoch": result.epoch, "cells": cells})
