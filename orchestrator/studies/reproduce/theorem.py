"""The paper's Theorem 1 by Monte Carlo: how well each leakage stands in for the true interference."""

import numpy as np
import pandas as pd

from orchestrator.studies.intervals import FAILS, HOLDS, Interval
from orchestrator.studies.reproduce.lab import BETTER, Claim, Finding, Lab, new_figure, ratio_claim
from sduscb.geometry import Complexes, Floats

_ANTENNAS, _OTHER_CELLS, _THEIR_USERS = 32, 2, 18
_VICTIMS = _OTHER_CELLS * _THEIR_USERS  # the paper's M


def squared_errors(
    rng: np.random.Generator, own_users: int, orthogonal: bool, draws: int
) -> tuple[float, float]:
    """The mean squared error of SLINR's leakage and of SALINR's, under Rayleigh fading with unit beams."""

    def gaussian(*shape: int) -> Complexes:
        values: Complexes = (
            rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
        ) * 0.5**0.5
        return values

    def received(beams: int, *users: int) -> Floats:
        shapes = gaussian(_ANTENNAS, beams)
        shapes = np.linalg.qr(shapes)[0] if orthogonal else shapes / np.linalg.norm(shapes, axis=0)
        powers: Floats = np.abs(gaussian(draws, *users, _ANTENNAS) @ shapes) ** 2
        return powers

    interference = sum(received(_THEIR_USERS).sum(axis=1) for _ in range(_OTHER_CELLS))
    leakage = received(own_users, _VICTIMS).sum(axis=1)
    return float(np.mean((leakage[:, 0] - interference) ** 2)), float(
        np.mean((leakage.mean(axis=1) - interference) ** 2)
    )


def theorem(lab: Lab) -> Finding:
    rng, sizes = np.random.default_rng(lab.seeds[0]), (1, 2, 4, 9, 18)
    batches = {
        (kind, users): np.array(
            [
                squared_errors(rng, users, kind == "orthogonal", 200 if lab.quick else 1000)
                for _ in range(20)
            ]
        ).T
        for kind in ("orthogonal", "random")
        for users in sizes
    }
    table = pd.DataFrame(
        {
            "beams": kind,
            "scheduled_users": users,
            "slinr_mse": own.mean(),
            "salinr_mse": average.mean(),
        }
        for (kind, users), (own, average) in batches.items()
    )
    figure, panels = new_figure(
        f"Theorem 1: error of each leakage as a stand-in for the interference, M = {_VICTIMS}", 2
    )
    smooth = np.linspace(1, sizes[-1], 100)
    for axes, (kind, rows) in zip(panels, table.groupby("beams"), strict=True):
        axes.plot(rows["scheduled_users"], rows["slinr_mse"], "C5s", label="SLINR")
        axes.plot(rows["scheduled_users"], rows["salinr_mse"], "C1o", label="SALINR")
        axes.axhline(2 * _VICTIMS, color="C5", linewidth=1, label="2M")
        axes.plot(smooth, _VICTIMS * (1 + 1 / smooth), "C1", linewidth=1, label="M(1 + 1/|S|)")
        axes.set(
            title=f"{str(kind).capitalize()} beams",
            xlabel="Scheduled users |S|",
            ylabel="Mean squared error [P²]",
            ylim=(0, 110),
            xticks=sizes,
        )
    panels[0].legend(loc="lower right", ncols=2)

    def matches(text: str, kind: str, slinr: float, salinr: float) -> Claim:
        own, average = map(Interval.of, batches[kind, sizes[-1]])
        near = abs(own.mean / slinr - 1) < 0.1 and abs(average.mean / salinr - 1) < 0.1
        return Claim(
            text,
            f"SLINR {own:.1f}, SALINR {average:.1f}; needs {slinr:g} and {salinr:g}, to 10 %",
            HOLDS if near else FAILS,
        )

    high, low = 2.0 * _VICTIMS, _VICTIMS * (1 + 1 / sizes[-1])
    claims = [
        matches("Theorem 1 as printed: 2M belongs to SALINR", "orthogonal", low, high),
        matches("Theorem 1 with its labels swapped, for orthogonal beams", "orthogonal", high, low),
        matches("Theorem 1 with its labels swapped, for any beams", "random", high, low),
        ratio_claim(
            "SLINR's error exceeds SALINR's, for random beams too",
            batches["random", sizes[-1]][0],
            batches["random", sizes[-1]][1],
            BETTER,
        ),
    ]
    return Finding(table, figure, claims)
