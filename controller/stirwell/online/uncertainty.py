"""What every estimator of the uncertainty returns, and the quantiles of its 90% interval."""

import math
from dataclasses import dataclass

_NORMAL_95 = 1.6449


@dataclass(frozen=True)
class Uncertainty:
    """The relative standard uncertainty of the mean power at one frequency."""

    value: float
    interval: tuple[float, float]
    """It holds the true value with a probability of 90%."""
    k_factor: float | None
    floor: float
    """What `value` tends to, however many positions follow."""


def student_95(freedom: float) -> float:
    """The 95% quantile of Student's t, from its series in 1/ν."""
    z = _NORMAL_95
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def variance_interval(variance: float, freedom: float) -> tuple[float, float]:
    """The 90% interval of a χ²-distributed variance, by the Wilson–Hilferty approximation."""
    spread = 2 / (9 * freedom)
    reach = _NORMAL_95 * math.sqrt(spread)
    return variance / (1 - spread + reach) ** 3, variance / (1 - spread - reach) ** 3


def from_variance(variance: float, least: float) -> float:
    """No run is better than `least` allows, or worse than a single sweep."""
    return math.sqrt(min(1.0, max(variance, least)))
