"""Means over seeds with 95 % intervals, and what they say of a claim."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

HOLDS, FAILS, INCONCLUSIVE = "holds", "does not hold", "inconclusive"


@dataclass(frozen=True)
class Interval:
    """Student's t interval of a mean. From one sample its ends are NaN."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, samples: ArrayLike) -> "Interval":
        values = np.asarray(samples, dtype=float)
        count, mean = len(values), float(values.mean())
        half = (
            float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count))
            if count > 1
            else math.nan
        )
        return cls(mean, mean - half, mean + half)

    @classmethod
    def of_ratio(cls, first: ArrayLike, second: ArrayLike) -> "Interval":
        """Of paired samples, worked out on the logarithms."""
        logs = cls.of(np.log(np.asarray(first, dtype=float) / np.asarray(second, dtype=float)))
        return cls(math.exp(logs.mean), math.exp(logs.low), math.exp(logs.high))

    def at_least(self, threshold: float) -> str:
        """The verdict on the claim that the mean is at least `threshold`."""
        return HOLDS if self.low >= threshold else FAILS if self.high < threshold else INCONCLUSIVE

    def __format__(self, form: str) -> str:
        bounds = "" if math.isnan(self.low) else f" [{self.low:{form}}, {self.high:{form}}]"
        return f"{self.mean:{form}}{bounds}"


def all_of(*verdicts: str) -> str:
    return (
        FAILS
        if FAILS in verdicts
        else INCONCLUSIVE
        if INCONCLUSIVE in verdicts or not verdicts
        else HOLDS
    )
