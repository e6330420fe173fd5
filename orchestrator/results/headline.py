"""The few figures that matter, in words, for the terminal and the report."""

from typing import Any

from sduscb.scenario.names import role_of, short_name


def show(value: float | None, form: str = ".3g") -> str:
    return (
        "–"
        if value is None
        else format(value, ",.0f" if form.endswith("g") and abs(value) >= 999.5 else form)
    )


def algorithms_used(summary: dict[str, Any]) -> str:
    """The scheme, and any plug-in scheduler or beamformer."""
    others = [
        f"the {role_of(key)} {short_name(name)}"
        for key, name in summary.get("plug_ins", {}).items()
        if key != "scheme"
    ]
    return short_name(summary["scheme"]) + (f" with {' and '.join(others)}" if others else "")


def title(summary: dict[str, Any]) -> str:
    """One line that says what was run."""
    counts = (
        f"{summary[key]} {key[:-1] if summary[key] == 1 else key}" for key in ("cells", "epochs")
    )
    return ", ".join([algorithms_used(summary), *counts, f"seed {summary['seed']}"])


def headline(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Rows of a name, a value with its unit, and a remark."""
    backhaul, error, decision = (
        summary["backhaul"],
        summary["location_error_m"],
        summary["decision_ms"],
    )
    latency, node_epochs = backhaul["latency_ms"], summary["epochs"] * summary["cells"]
    in_process = summary.get("engine") == "in-process"
    rows = [
        ("PFR", show(summary["pfr"], ".2f"), "sum over users of ln(mean rate)"),
        (
            "Geometric-mean rate",
            f"{show(summary['geo_mean_rate'], '.3f')} bit/s/Hz",
            "the figure to compare",
        ),
        ("5th-percentile rate", f"{show(summary['p5_rate'], '.3f')} bit/s/Hz", "over users"),
    ]
    if summary.get("bandwidth_mhz"):
        others = f"5th percentile {show(summary['p5_rate_mbps'])}, all together {show(summary['sum_rate_mbps'])}"
        rows.append(
            (
                f"Rate in {summary['bandwidth_mhz']:g} MHz",
                f"{show(summary['geo_mean_rate_mbps'])} Mbit/s",
                f"geometric mean; {others}",
            )
        )
    if backhaul["messages"]:
        uncertainty = backhaul["latency_uncertainty_ms"]["p50"]
        rows += [
            (
                summary.get("message_name")
                or ("CSI or beam message" if summary["scheme"] == "cwmmse" else "Location message"),
                f"{show(backhaul['payload_bytes_mean'])} B",
                f"{show(backhaul['wire_bytes_mean'])} B on the wire; {backhaul['messages']:,} sent, "
                f"{backhaul['late']:,} late, {backhaul['lost']:,} lost"
                + (
                    f", in up to {backhaul['rounds']} rounds an epoch"
                    if backhaul.get("rounds", 1) > 1
                    else ""
                ),
            ),
            (
                "Message latency",
                f"{show(latency['p50'])} ms",
                f"median; 99th percentile {show(latency['p99'])} ms"
                + (f"; clocks ±{uncertainty:.2g} ms" if uncertainty else "")
                + (
                    f", which covers {vague:,} of them"
                    if (vague := backhaul.get("latency_within_uncertainty"))
                    else ""
                ),
            ),
        ]
        if in_process:
            rows[-1] = (
                "Message latency",
                "–",
                "not measured, since an in-process run has no sockets",
            )
        if (delay := backhaul["emulated_delay_ms"])["p99"]:
            rows.append(
                (
                    "Emulated delay",
                    f"{show(delay['p50'])} ms",
                    f"median; 99th percentile {show(delay['p99'])} ms",
                )
            )
    else:
        rows.append(("Backhaul", "0 B", "no messages"))
    rows += [
        (
            "Location error",
            f"{show(error['p50'])} m",
            f"median; 95th percentile {show(error['p95'])} m",
        ),
        *_roaming(summary),
        (
            "Decision time",
            f"{show(decision['p50'])} ms",
            f"median; 99th percentile {show(decision['p99'])} ms",
        ),
        (
            "Pace",
            f"{show(summary['epochs_per_s'])} epochs/s",
            f"{summary['clock']}{', in process' * in_process}; start-up took {show(summary['startup_s'], '.1f')} s",
        ),
    ]
    if summary["clock"] == "realtime":
        rows.append(
            (
                "Deadline misses",
                f"{summary['deadline_misses']:,}",
                f"of {node_epochs:,} node-epochs",
            )
        )
    if summary["sensing_relaxed"]:
        rows.append(
            (
                "Sensing limit not met",
                f"{summary['sensing_relaxed']:,}",
                f"of {node_epochs:,} node-epochs",
            )
        )
    if summary.get("reattached_users"):
        rows.append(
            (
                "Tracks started again",
                f"{summary['reattached_users']:,}",
                "lost or long unheard, from a new fix",
            )
        )
    if summary["off_map_users"]:
        rows.append(
            (
                "Places off the map",
                f"{summary['off_map_users']:,}",
                "these leak equally in all directions",
            )
        )
    return rows


def _roaming(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """The rows on handovers, and on users out of sight or out of coverage, if there are any."""
    rows = []
    if summary.get("roaming"):
        remark = f"of {summary['users']:,} users; {summary['ping_pongs']:,} went straight back (ping-pongs)"
        rows.append(("Handovers", f"{summary['handovers']:,}", remark))
    if summary.get("uncovered_user_epochs"):
        remark = (
            f"user-epochs, which are left out; {summary['uncovered_users']:,} users never came in"
        )
        rows.append(("Outside all cells", f"{summary['uncovered_user_epochs']:,}", remark))
    if summary.get("no_line_of_sight", {}).get("user_epochs"):
        shares = {
            "In line of sight": summary["line_of_sight"],
            "Blocked": summary["no_line_of_sight"],
        }
        total = sum(each["user_epochs"] for each in shares.values())
        for name, each in shares.items():
            remark = (
                f"mean over {each['user_epochs'] / total:.1%} of user-epochs; "
                f"median location error {show(each['location_error_m']['p50'])} m"
            )
            rows.append((name, f"{show(each['mean_rate'], '.3f')} bit/s/Hz", remark))
    return rows


def cautions(summary: dict[str, Any]) -> list[str]:
    """What a reader must know before trusting the figures. Not every stored summary's warnings name the silences."""
    return list(dict.fromkeys([*summary["warnings"], *silences(summary)]))


def silences(figures: dict[str, Any]) -> list[str]:
    found = []
    for cell, spans in list(figures["silent_epochs"].items())[:10]:
        listed = ", ".join(
            f"{first}–{last}" if last > first else str(first) for first, last in spans[:6]
        )
        found.append(
            f"Cell {cell} was silent in epochs {listed}{' and more' if len(spans) > 6 else ''}."
        )
    return found
