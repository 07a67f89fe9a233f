"""The values that the estimators return, and the quantiles of their 90% intervals."""

import math
from dataclasses import dataclass

NORMAL_95 = 1.6449


@dataclass(frozen=True)
class Variance:
    """A relative variance of the measurand, with its 90% interval."""

    value: float
    low: float
    high: float

    def __add__(self, other: "Variance") -> "Variance":
        """The sum of two independent estimates, whose margins add in quadrature."""
        value = self.value + other.value
        below = math.hypot(self.value - self.low, other.value - other.low)
        above = math.hypot(self.high - self.value, other.high - other.value)
        return Variance(value, value - below, value + above)

    def scaled(self, factor: float) -> "Variance":
        return Variance(factor * self.value, factor * self.low, factor * self.high)

    def shifted(self, offset: float) -> "Variance":
        return Variance(self.value + offset, self.low + offset, self.high + offset)

    def within(self, least: float, most: float = 1.0) -> "Variance":
        """Limit all three figures. No mean is less certain than a single sweep, whose relative variance is 1."""
        return Variance(*(min(most, max(least, figure)) for figure in (self.value, self.low, self.high)))


NO_VARIANCE = Variance(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class GaussianEstimate:
    """What the correlation between the positions implies for a Gaussian field."""

    variance: Variance
    """u² of the measurand."""
    unstirred: float
    """The part of that u² which is due to unstirred power, and stays however many positions follow."""
    stirred_variance: float
    """u² of the stirred power at one frequency: one over the number of independent positions."""
    k_factor: float | None
    hidden_ray: float = 0.0
    """Without phase: the most that a direct ray could add to u² and still escape notice."""
    doubtful_unstirred: float = 0.0
    """Without phase: the part of `unstirred` that may be no more than the chance of the scatter over frequency."""

    @property
    def evident_unstirred(self) -> float:
        return max(0.0, self.unstirred - self.doubtful_unstirred)


@dataclass(frozen=True)
class Terms:
    """The relative variances that add up to u²."""

    stirring: float
    unstirred: float
    few_modes: float
    placement: float | None
    """None if the difference between placements is not known."""


@dataclass(frozen=True)
class Uncertainty:
    """The relative standard uncertainty of the measurand at one frequency."""

    value: float
    interval: tuple[float, float]
    """It holds the true value with a probability of 90%."""
    terms: Terms
    lasting: float
    """The part of u² that no number of stirrer positions removes."""
    widening: float
    """What a shortage of modes has added to the square of the interval's upper end."""
    gaussian: GaussianEstimate


def student_95(freedom: float) -> float:
    """The 95% quantile of Student's t, from its series in 1/ν."""
    z = NORMAL_95
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def chi_squared(variance: float, freedom: float) -> Variance:
    """A χ²-distributed variance with its interval, by the Wilson–Hilferty approximation. It needs ν ≥ 2."""
    spread = 2 / (9 * freedom)
    reach = NORMAL_95 * math.sqrt(spread)
    return Variance(variance, variance / (1 - spread + reach) ** 3, variance / (1 - spread - reach) ** 3)


def significance(deviations: float, halfway: float) -> float:
    """A weight that rises smoothly from 0 to 1 as an effect stands out from its standard error.

    It takes the place of a threshold, at which a figure would jump.
    """
    odds = min(max(0.0, deviations) / halfway, 100) ** 8
    return odds / (1 + odds)
