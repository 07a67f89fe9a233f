"""What every estimator of the uncertainty returns, and the quantiles of its 90% interval."""

import math
from dataclasses import dataclass

NORMAL_95 = 1.6449


@dataclass(frozen=True)
class Uncertainty:
    """The relative standard uncertainty of the mean power at one frequency."""

    value: float
    interval: tuple[float, float]
    """It holds the true value with a probability of 90%."""
    k_factor: float | None
    floor: float
    """What the unstirred power alone leaves of `value`, however many positions follow."""
    stirred_variance: float
    """u² of the stirred power at one frequency."""


def student_95(freedom: float) -> float:
    """The 95% quantile of Student's t, from its series in 1/ν."""
    z = NORMAL_95
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def variance_interval(variance: float, freedom: float) -> tuple[float, float]:
    """The 90% interval of a χ²-distributed variance, by the Wilson–Hilferty approximation."""
    spread = 2 / (9 * freedom)
    reach = NORMAL_95 * math.sqrt(spread)
    return variance / (1 - spread + reach) ** 3, variance / (1 - spread - reach) ** 3


def from_variance(variance: float, least: float) -> float:
    """No run is better than `least` allows, or worse than a single sweep."""
    return math.sqrt(min(1.0, max(variance, least)))


def ray_share_squared(second_moment: float, samples: float) -> float:
    """(K/(1+K))² of a steady ray, or 0 if there is no sign of one. A Rician field has ⟨P²⟩/⟨P⟩² = 2 − (K/(1+K))²."""
    deficit, deviation = 2 - second_moment, 2 / math.sqrt(samples)
    return deficit if deficit > 2 * deviation else 0.0
