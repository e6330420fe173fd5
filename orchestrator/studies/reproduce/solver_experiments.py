"""The paper's experiments on solvers: convergence, and run time."""

import functools

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from orchestrator.studies.intervals import INCONCLUSIVE, Interval, all_of
from orchestrator.studies.reproduce.lab import Claim, Finding, Lab, new_figure, ratio_claim
from orchestrator.studies.solver_trials import DUALOPT, OURS, SDR, SMALL, Trial, moments, run_trials
from orchestrator.watcher import Watcher

_STYLES = {OURS: "C0o-", DUALOPT: "C1s-", SDR: "C2x--"}
_SDR_PROBLEMS = 3
_SMALL_SIZE = (8, 4)  # antennas and scheduled users


@functools.cache  # the two experiments share a size, on which SDR takes minutes
def _trials(
    antennas: int, users: int, sdr_problems: int, watcher: Watcher
) -> dict[str, list[Trial]]:
    settings = {
        **(SMALL if antennas < 32 else {}),
        "radio.tx_antennas": antennas,
        "scheduling.max_users": users,
    }
    return run_trials(
        [moment.beamforming for moment in moments(settings, 10, watcher)], sdr_problems, watcher
    )


def convergence(lab: Lab) -> Finding:
    antennas, users = _SMALL_SIZE if lab.quick else (32, 18)
    trials = _trials(antennas, users, _SDR_PROBLEMS, lab.watcher)
    table = pd.DataFrame(
        {"solver": name, "problem": number, "step": step, "objective": value}
        for name, each in trials.items()
        for number, trial in enumerate(each)
        for step, value in enumerate(trial.trace)
    )
    figure, panels = new_figure(
        f"Convergence on three problems of {users} users and {antennas} antennas", 3
    )
    for number, axes in enumerate(panels):
        for name, each in trials.items():
            axes.plot(
                each[number].trace,
                _STYLES[name],
                label=f"{name}: {each[number].seconds * 1000:,.1f} ms",
                markersize=5,
            )
        axes.set(xlabel="Outer step", ylabel="Weighted sum rate (the PFR's increment)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(loc="lower right")
    early, final = np.array(
        [(max(trial.trace[:11]), trial.objective) for trial in trials[DUALOPT]]
    ).T
    claims = [ratio_claim("DualOpt converges within about 10 steps", early, final, 0.99)]
    text = "DualOpt reaches almost the same objective as SDR"
    if SDR in trials:
        claims.append(
            ratio_claim(
                text,
                final[:_SDR_PROBLEMS],
                np.array([trial.objective for trial in trials[SDR]]),
                0.99,
            )
        )
    else:
        claims.append(Claim(text, "SDR was not run", INCONCLUSIVE))
    return Finding(table, figure, claims)


def runtime(lab: Lab) -> Finding:
    """The paper counts the scheduled users of all 3 cells."""
    sizes = [(32, users // 3, 0 if lab.quick else _SDR_PROBLEMS) for users in (18, 36, 54)]
    rows, speedups = [], []
    for antennas, users, sdr_problems in [(*_SMALL_SIZE, _SDR_PROBLEMS)] * lab.quick + sizes:
        trials = _trials(antennas, users, sdr_problems, lab.watcher)
        size = {"users_in_network": 3 * users, "antennas": antennas}
        rows += [
            {
                **size,
                "solver": name,
                "problems": len(each),
                "mean_time_s": np.mean([trial.seconds for trial in each]),
            }
            for name, each in trials.items()
        ]
        if SDR in trials and not lab.quick:
            speedups.append(
                Interval.of_ratio(
                    *(
                        [trial.seconds for trial in trials[name][:sdr_problems]]
                        for name in (SDR, DUALOPT)
                    )
                )
            )
    table = pd.DataFrame(rows)
    figure, (axes,) = new_figure("Mean time of one base station's beamforming")
    groups = table.groupby(["users_in_network", "antennas"])
    for order, (name, each) in enumerate(table.groupby("solver", sort=False)):
        bars = axes.bar(
            groups.ngroup()[each.index] + (order - 1) * 0.28,
            each["mean_time_s"] * 1000,
            0.28,
            label=str(name),
            color=_STYLES[str(name)][:2],
        )
        axes.bar_label(
            bars,
            [f"{value:,.{int(value < 100)}f}" for value in each["mean_time_s"] * 1000],
            fontsize="small",
        )
    sizes_shown = table[["users_in_network", "antennas"]].drop_duplicates().to_numpy()
    axes.set_xticks(
        range(len(sizes_shown)),
        [f"{users} users\n{antennas} antennas" for users, antennas in sizes_shown],
    )
    axes.axhline(20, color="black", linestyle="--", linewidth=1, label="20 ms epoch")
    axes.set(yscale="log", ylabel="Time [ms]", xlabel="Users scheduled in the 3 cells together")
    axes.margins(y=0.1)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    measured = (
        "; ".join(f"{each:,.0f}" for each in speedups) or "SDR was not run at the paper's sizes"
    )
    claim = Claim(
        "DualOpt is over 7 times faster than SDR at 18, 36 and 54 users",
        measured,
        all_of(*(each.at_least(7) for each in speedups)),
    )
    return Finding(table, figure, [claim])
