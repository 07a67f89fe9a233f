"""Adding up the terms of the uncertainty: stirring, unstirred power, few modes and placement."""

import math
from dataclasses import dataclass

from stirwell.statistics.fading import Fading
from stirwell.statistics.modes import Overlap
from stirwell.statistics.uncertainty import NO_VARIANCE, GaussianEstimate, Terms, Uncertainty, Variance


@dataclass(frozen=True)
class FewModes:
    """What the fading's excess κ over that of a Gaussian field adds to u²."""

    variance: Variance
    lasting: float
    """The part that goes with the unstirred power, and so stays."""


def few_modes_term(fading: Fading, k_factor: float, in_window: float) -> FewModes:
    """The term is κ times the mean correlation between positions, over the frequencies that are stirred together.

    That is so because, in a sum of modes, two positions have the excess in common as far as their fields correlate.
    The mean correlation is 1/N for independent positions, plus the unstirred share of the power.
    """
    excess = fading.evident_excess.scaled(1 / in_window)
    share = k_factor / (1 + k_factor)
    return FewModes(excess.scaled(fading.stirred_variance + share), excess.value * share)


def widening_for_few_modes(overlap: Overlap | None, few_modes: float, unexplained_scatter: float) -> float:
    """How much more the square of u may be in a band with few modes.

    The modes near a frequency set a part of the mean power that no stirring changes. It looks like a fixed ripple, so
    it cannot go into u. It can be as large as the scatter over frequency, within what so few modes can cause.
    """
    if overlap is None:
        return 0.0
    return overlap.shortage * max(few_modes, min(unexplained_scatter, overlap.excess))


def add_up(gaussian: GaussianEstimate, few_modes: FewModes, placement: Variance | None, widening: float) -> Uncertainty:
    """Join the terms. `placement` is None where it is not known."""
    total = gaussian.variance + few_modes.variance + (placement or NO_VARIANCE)
    limited = Variance(total.value, total.low, total.high + widening).within(0.0)
    scale = limited.value / total.value
    terms = Terms(
        stirring=scale * (gaussian.variance.value - gaussian.unstirred),
        unstirred=scale * gaussian.unstirred,
        few_modes=scale * few_modes.variance.value,
        placement=None if placement is None else scale * placement.value,
    )
    interval = math.sqrt(limited.low), math.sqrt(limited.high)
    lasting = terms.unstirred + scale * few_modes.lasting + (terms.placement or 0.0)
    return Uncertainty(math.sqrt(limited.value), interval, terms, lasting, widening, gaussian)
