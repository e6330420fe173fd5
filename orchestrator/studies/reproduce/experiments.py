"""The experiments by name, and the files that each leaves."""

from collections.abc import Callable

import pandas as pd

from orchestrator.charts import house_style
from orchestrator.studies.output import save_figure, save_table
from orchestrator.studies.reproduce import (
    backhaul_experiment,
    own_experiments,
    paper_experiments,
    solver_experiments,
    theorem,
)
from orchestrator.studies.reproduce.lab import Claim, Finding, Lab

EXPERIMENTS: dict[str, Callable[[Lab], Finding]] = {
    "convergence": solver_experiments.convergence,
    "runtime": solver_experiments.runtime,
    "schemes": paper_experiments.schemes,
    "threshold": paper_experiments.threshold,
    "schedulers": paper_experiments.schedulers,
    "salinr": paper_experiments.salinr,
    "theorem": theorem.theorem,
    "bytes": backhaul_experiment.backhaul_bytes,
    "location-error": own_experiments.location_error,
    "phases": own_experiments.phases,
    "backhaul": own_experiments.bad_backhaul,
    "interference": own_experiments.interference_as_noise,
    "deepmimo": own_experiments.deepmimo,
}


def conduct(name: str, lab: Lab) -> list[Claim]:
    """Write NAME.png, NAME.pdf and NAME.csv, and NAME-claims.csv if the paper makes any."""
    lab.experiment = name
    with house_style():
        finding = EXPERIMENTS[name](lab)
        save_figure(finding.figure, lab.folder / name)
    save_table(finding.table, lab.folder / f"{name}.csv")
    if finding.claims:
        save_table(pd.DataFrame(map(vars, finding.claims)), lab.folder / f"{name}-claims.csv")
    return finding.claims
