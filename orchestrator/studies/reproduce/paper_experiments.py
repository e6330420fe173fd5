"""The paper's experiments on whole runs. Its claims are judged on its own scheme, `sd-uscb-paper`."""

import numpy as np
import pandas as pd

from orchestrator.results.folder import Run
from orchestrator.results.rates import geometric_mean
from orchestrator.studies.intervals import Interval
from orchestrator.studies.reproduce.lab import (
    BETTER,
    CLOSE,
    COLOURS,
    Claim,
    Finding,
    Lab,
    new_figure,
    pfr_by_epoch,
    plot_rates,
    rate_columns,
    rates,
    ratio_claim,
)

_PAPER = {"scheme": "sd-uscb-paper"}


def schemes(lab: Lab) -> Finding:
    baselines = {
        f"{name} with SUS": {"scheme": name, "scheduling.scheduler": "sus"}
        for name in ("cwmmse", "salinr-perfect", "pwmmse")
    }
    results = lab.run({**baselines, "sd-uscb-paper": _PAPER, "sd-uscb": {"scheme": "sd-uscb"}})
    styles = {
        label: COLOURS[label.split()[0]] + ("--" if label in baselines else "-")
        for label in results
    }
    table, figure = pfr_by_epoch(
        "The schemes, with semi-orthogonal selection (SUS) in the baselines", results, styles
    )
    central, perfect, alone, paper, _ = map(rates, results.values())
    fall = Interval.of(
        [-np.diff(run.epochs["pfr"].iloc[[5, -1]])[0] for run in results["pwmmse with SUS"]]
    )
    claims = [
        ratio_claim(
            "CWMMSE beats both SALINR with perfect CSI and SD-USCB",
            central,
            np.maximum(perfect, paper),
            BETTER,
        ),
        ratio_claim("SALINR with perfect CSI approaches CWMMSE", perfect, central, CLOSE),
        ratio_claim(
            "SD-USCB is nearly on a par with SALINR with perfect CSI", paper, perfect, CLOSE
        ),
        ratio_claim("SD-USCB substantially surpasses PWMMSE", paper, alone, 1.1),
        Claim(
            "PWMMSE's PFR declines after epoch 6",
            f"fall to the last epoch {fall:.1f}; needs 0",
            fall.at_least(0),
        ),
    ]
    return Finding(table, figure, claims)


def threshold(lab: Lab) -> Finding:
    """As in the paper: 10 epochs, with the first epoch's users kept."""
    values = (0.01, 0.1, 1.0, 10.0) if lab.quick else (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
    results = lab.run(
        {
            value: {
                **_PAPER,
                "epochs": 10,
                "scheduling.scheduler": "fixed",
                "sensing.error_threshold": value,
            }
            for value in values
        }
    )
    served = {
        value: np.array([_served_rate(run) for run in runs]) for value, runs in results.items()
    }
    table = pd.DataFrame(
        {
            "error_threshold": value,
            "pfr": np.mean([run.summary["pfr"] for run in runs]),
            **rate_columns(served[value]),
            "location_error_p50_m": np.mean(
                [run.summary["location_error_m"]["p50"] for run in runs]
            ),
            "location_error_p95_m": np.mean(
                [run.summary["location_error_m"]["p95"] for run in runs]
            ),
        }
        for value, runs in results.items()
    )
    figure, (rate, error) = new_figure(
        "The sensing threshold, with the first epoch's users kept for 10 epochs", 2
    )
    plot_rates(rate, table, "error_threshold", "", COLOURS["sd-uscb-paper"])
    rate.set_ylabel("Served users' geometric-mean rate [bit/s/Hz]")
    error.plot(
        table["error_threshold"],
        table[["location_error_p50_m", "location_error_p95_m"]],
        "o-",
        label=["median", "95th percentile"],
    )
    error.set(ylabel="Location error [m]", ylim=(0, None))
    error.legend()
    for axes in (rate, error):
        axes.set(xscale="log", xlabel=r"Sensing threshold $\bar{c}$")
    claims = [
        ratio_claim("A threshold of 1 beats the strict 0.01", served[1.0], served[0.01], BETTER),
        ratio_claim("A threshold of 1 beats the loose 10", served[1.0], served[10.0], BETTER),
    ]
    return Finding(table, figure, claims)


def _served_rate(run: Run) -> float:
    means = run.user_epochs.groupby(["cell", "user"])[["scheduled", "rate_bps_hz"]].mean()
    return geometric_mean(means[means["scheduled"] > 0]["rate_bps_hz"].to_numpy()) or 0.0


def schedulers(lab: Lab) -> Finding:
    names = {"PFZFG": "pfzfg", "Hungarian": "hungarian", "all users": "all"}
    results = lab.run(
        {label: {**_PAPER, "scheduling.scheduler": name} for label, name in names.items()}
    )
    table, figure = pfr_by_epoch(
        "The schedulers, in sd-uscb-paper",
        results,
        dict(zip(names, ("C1-", "C9--", "C7-."), strict=True)),
    )
    greedy, hungarian, everyone = map(rates, results.values())
    claims = [
        ratio_claim("PFZFG beats Hungarian scheduling", greedy, hungarian, BETTER),
        ratio_claim("PFZFG beats scheduling all users", greedy, everyone, BETTER),
        ratio_claim("Hungarian scheduling beats scheduling all users", hungarian, everyone, BETTER),
    ]
    return Finding(table, figure, claims)


def salinr(lab: Lab) -> Finding:
    names = {"SALINR": "sd-uscb-paper", "SLINR": "slinr"}
    variants = {
        f"{label}, {users} users": {"scheme": name, "scheduling.max_users": users}
        for users in (18, 22)
        for label, name in names.items()
    }
    results = lab.run(variants)
    table, figure = pfr_by_epoch(
        "SALINR against SLINR, on the paper's map",
        results,
        dict(zip(results, ("C1-", "C5-", "C1--", "C5--"), strict=True)),
    )
    average_18, own_18, average_22, own_22 = map(rates, results.values())
    claims = [
        ratio_claim("SALINR beats SLINR at 18 users", average_18, own_18, BETTER),
        ratio_claim("SALINR beats SLINR at 22 users", average_22, own_22, BETTER),
        ratio_claim(
            "SALINR's gain is larger at 22 users than at 18",
            average_22 / own_22,
            average_18 / own_18,
            BETTER,
        ),
    ]
    return Finding(table, figure, claims)
