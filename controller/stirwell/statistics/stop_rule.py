"""When to stop, when to give up, and how far off either is. Each function judges one band."""

import math
from typing import Literal

from stirwell.statistics.estimator import AMPLE_FREQUENCIES, FEWEST_FREQUENCIES, BandEstimate
from stirwell.statistics.target import uncertainty_db

FEWEST_POSITIONS = 10
"""Below this the intervals themselves are too rough to stop on."""

_POSITIONS_TO_COUNT_FREQUENCIES = 100

Obstacle = Literal["noise", "frequencies", "floor"]


def bound(band: BandEstimate) -> float:
    """The upper confidence bound that must fall to the target: the upper end of the 90% interval.

    Where unstirred power puts that end over 5% above the estimate, more positions do not bring it closer. Given ample
    frequencies it is then enough that the estimate lies 2% below the target, and the upper end at most 15% above it.
    """
    if (uncertainty := band.uncertainty) is None:
        return math.inf
    upper = uncertainty.interval[1]
    if (band.independent_frequencies or 0) < AMPLE_FREQUENCIES or upper <= 1.05 * uncertainty.value:
        return upper
    return max(1.02 * uncertainty.value, upper / 1.15)


def within_target(band: BandEstimate, positions: int, target: float) -> bool:
    return positions >= FEWEST_POSITIONS and bound(band) <= target


def noise_bias_db(share: float) -> float:
    """What noise with this share of the mean power adds to it."""
    return math.inf if share >= 1 else -10 * math.log10(1 - share)


def noise_excess(band: BandEstimate, target: float) -> float:
    """That bias over the most that is allowed: a third of the target, in dB."""
    return noise_bias_db(band.noise_share or 0.0) / (uncertainty_db(target) / 3)


def target_met(band: BandEstimate, positions: int, target: float) -> bool:
    return within_target(band, positions, target) and noise_excess(band, target) <= 1


def obstacle(band: BandEstimate, positions: int, target: float, explored: bool) -> Obstacle | None:
    """What no number of positions will overcome. A floor counts once the axes have been all round."""
    if _too_noisy(band, positions, target):
        return "noise"
    if _cannot_be_judged(band, positions):
        return "frequencies"
    return "floor" if explored and band.floor and band.floor.at_least > target else None


def _too_noisy(band: BandEstimate, positions: int, target: float) -> bool:
    """A few positions fix the signal's power well enough to see a large bias."""
    excess = noise_excess(band, target)
    return excess > 1 if within_target(band, positions, target) else excess > 2 and _stirred_enough(band, positions)


def _stirred_enough(band: BandEstimate, positions: int) -> bool:
    if band.uncertainty is None or band.independent_frequencies is None:
        return False
    samples = 1 / band.uncertainty.stirred_variance
    return positions >= FEWEST_POSITIONS and samples >= 8 and samples * band.independent_frequencies >= 50


def _cannot_be_judged(band: BandEstimate, positions: int) -> bool:
    """The band will never get an uncertainty, for want of frequencies and of a bound on K."""
    if band.uncertainty or band.independent_frequencies is None:
        return False
    if band.band.points < FEWEST_FREQUENCIES:
        return positions >= FEWEST_POSITIONS
    return positions >= _POSITIONS_TO_COUNT_FREQUENCIES and band.independent_frequencies < 0.8 * FEWEST_FREQUENCIES


def positions_needed(band: BandEstimate, positions: int, target: float, explored: bool) -> int | None:
    """A forecast, taking the part of u² above its floor to fall as 1/N. None if the target is not in sight."""
    if band.uncertainty is None or band.floor is None:
        return None
    floor = band.floor.value if explored else 0.0
    if floor >= target:
        return positions if within_target(band, positions, target) else None
    needed = positions * (bound(band) ** 2 - floor**2) / (target**2 - floor**2)
    return math.ceil(max(needed, positions, FEWEST_POSITIONS))
