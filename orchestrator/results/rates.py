"""The figures of merit, from each user's mean rate."""

import math
from typing import Any

import numpy as np

from sduscb.geometry import Floats

RATE_FLOOR = 1e-3  # bit/s/Hz: keeps the logarithm of a user never served finite


def pfr(mean_rates: Floats) -> float:
    """Σ ln(mean rate) over all users."""
    return float(np.log(np.maximum(mean_rates, RATE_FLOOR)).sum())


def geometric_mean(mean_rates: Floats) -> float | None:
    """exp(PFR / users), `[bit/s/Hz]`; None of no users."""
    return math.exp(pfr(mean_rates) / len(mean_rates)) if len(mean_rates) else None


def rate_figures(mean_rates: Floats) -> dict[str, float | None]:
    """The summary's figures of the users' mean rates. Of no users they are None."""
    if not len(mean_rates):
        return dict.fromkeys(("pfr", "geo_mean_rate", "p5_rate"))
    return {
        "pfr": pfr(mean_rates),
        "geo_mean_rate": geometric_mean(mean_rates),
        "p5_rate": float(np.percentile(mean_rates, 5)),
    }


def in_mbps(figures: dict[str, Any], bandwidth_mhz: float | None) -> dict[str, float | None]:
    """The summary's rates over the bandwidth, `[Mbit/s]`. Without one they are None."""
    rates = {key: figures[key] for key in ("geo_mean_rate", "p5_rate", "sum_rate")}
    scaled = {
        f"{key}_mbps": None if rate is None or bandwidth_mhz is None else rate * bandwidth_mhz
        for key, rate in rates.items()
    }
    return {"bandwidth_mhz": bandwidth_mhz, **scaled}
