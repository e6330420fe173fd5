"""The figures of merit, from each user's mean rate."""

import math
from typing import Any

import numpy as np

from sduscb.geometry import Floats

RATE_FLOOR = 1e-3  # bit/s/Hz: keeps the logarithm of a user never served finite


def pfr(mean_rates: Floats) -> float:
    """Return the proportional-fair rate (PFR), the objective of problem (7) of the paper.

        PFR = Σ ln(max(mean rate, RATE_FLOOR))

    Args:
        mean_rates: Each user's rate averaged over the epochs, `[users]`, in bit/s/Hz.

    Example:
        >>> round(pfr(np.array([1.0, math.e, math.e])), 6)
        2.0
    """
    return float(np.log(np.maximum(mean_rates, RATE_FLOOR)).sum())


def geometric_mean(mean_rates: Floats) -> float | None:
    """Return exp(PFR / users) in bit/s/Hz, for `mean_rates`, `[users]`; None without users.

    Example:
        >>> round(geometric_mean(np.array([1.0, 4.0])), 6)
        2.0
    """
    return math.exp(pfr(mean_rates) / len(mean_rates)) if len(mean_rates) else None


def rate_figures(mean_rates: Floats) -> dict[str, float | None]:
    """Return the summary's `pfr`, `geo_mean_rate` and `p5_rate`, each None without users."""
    if not len(mean_rates):
        return dict.fromkeys(("pfr", "geo_mean_rate", "p5_rate"))
    return {
        "pfr": pfr(mean_rates),
        "geo_mean_rate": geometric_mean(mean_rates),
        "p5_rate": float(np.percentile(mean_rates, 5)),
    }


def in_mbps(figures: dict[str, Any], bandwidth_mhz: float | None) -> dict[str, float | None]:
    """Return the summary's bandwidth and its rates in Mbit/s, all None without a bandwidth.

    Example:
        >>> in_mbps({"geo_mean_rate": 2.0, "p5_rate": 0.5, "sum_rate": 9.0}, 100)["p5_rate_mbps"]
        50.0
    """
    rates = {key: figures[key] for key in ("geo_mean_rate", "p5_rate", "sum_rate")}
    scaled = {
        f"{key}_mbps": None if rate is None or bandwidth_mhz is None else rate * bandwidth_mhz
        for key, rate in rates.items()
    }
    return {"bandwidth_mhz": bandwidth_mhz, **scaled}
