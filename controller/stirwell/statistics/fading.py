"""How deeply the power fades from position to position. This needs no model of the field.

Each frequency is divided by its own mean, so a fixed ripple over frequency cancels. In a Gaussian field the power's
variance equals its squared mean. Few modes raise the variance, and unstirred power lowers it.
"""

import math
from dataclasses import dataclass

from stirwell.statistics.uncertainty import NORMAL_95, Variance, significance

_LEAST_DIVISOR = 0.2
_EXCESS_DEVIATIONS = 1.5


@dataclass(frozen=True)
class Fading:
    """The spread of the powers over the positions, set against that of a Gaussian field."""

    moment: float
    """⟨P²⟩/⟨P⟩² over the positions, as a mean over the band. With phase, P is the stirred power."""
    stirred_variance: float
    """One over the number of independent positions."""
    frequencies: float
    """The number of independent ones that were averaged."""
    positions: int

    @property
    def excess(self) -> float:
        """κ: the powers' relative variance, less the 1 of a Gaussian field.

        The sample's own mean follows its largest powers, which hides a part of their spread. The divisor restores
        that, and is exact for independent, gamma-distributed powers.
        """
        divisor = max(_LEAST_DIVISOR, 1 - self.moment / self.positions)
        return (self.moment * (1 + self.stirred_variance) - 2) / divisor

    @property
    def error(self) -> float:
        """The standard error of κ in a Gaussian field. Its second part allows for strongly correlated positions."""
        return math.hypot(2 * math.sqrt(self.stirred_variance / self.frequencies), self.stirred_variance**2)

    @property
    def evident_excess(self) -> Variance:
        """κ with its interval, as far as it lies above zero by more than chance would put it."""
        margin = NORMAL_95 * self.error * (1 + max(0.0, self.excess))
        excess = Variance(self.excess, self.excess - margin, self.excess + margin).within(0.0, math.inf)
        return excess.scaled(significance(self.excess / self.error, _EXCESS_DEVIATIONS))

    def deficit(self, variance: float) -> float:
        """By how much the moment falls short of that of a Gaussian field whose mean power has this u².

        A steady ray gives a deficit of (K/(1+K))², which is also what it adds to u².
        """
        return 2 / (1 + variance) - self.moment
