"""Pictures of rates, for one run or several."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orchestrator.charts import literal
from orchestrator.results.folder import Run


def draw_rates(runs: dict[str, Run]) -> Figure:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    growth, spread = figure.subplots(1, 2)
    for number, (label, run) in enumerate(runs.items()):
        epochs, rates = run.epochs, np.sort(run.users["mean_rate_bps_hz"])
        style = ("-", "--", ":")[number // 10 % 3]
        growth.plot(epochs["epoch"], epochs["pfr"], style, label=literal(label), marker="o" if len(epochs) < 3 else "")
        spread.step(np.append(rates[:1], rates), np.linspace(0, 1, len(rates) + 1), style, where="post")
    # Until every user has been served once, the floor on rates puts the PFR far below its later range.
    if settled := [value for line in growth.lines for value in np.asarray(line.get_ydata())[5:]]:
        room = 0.15 * (max(settled) - min(settled)) + 1
        growth.set_ylim(min(settled) - 2 * room, max(settled) + room)
    growth.xaxis.set_major_locator(MaxNLocator(integer=True))
    growth.set(xlabel="Epoch", ylabel="PFR [Σ ln(bit/s/Hz)]", title="PFR of the mean rates so far")
    spread.set(
        xlabel="Mean rate [bit/s/Hz]",
        ylabel="Share of users",
        title="Distribution of user rates",
        ylim=(0, 1),
    )
    if len(bandwidths := {run.summary.get("bandwidth_mhz") for run in runs.values()}) == 1 and (
        mhz := bandwidths.pop()
    ):
        spread.secondary_xaxis(
            "top", (lambda rate: np.multiply(rate, mhz), lambda mbps: np.divide(mbps, mhz))
        ).set_xlabel("Mean rate [Mbit/s]")
    if len(runs) > 1:
        figure.legend(loc="outside lower center", ncols=min(len(runs), 3), frameon=False)
    return figure
