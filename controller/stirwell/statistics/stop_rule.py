"""When to stop, when to give up, and how far off either is. Each function judges one band."""

import math
from typing import Literal

from stirwell.statistics.estimator import AMPLE_FREQUENCIES, FEWEST_FREQUENCIES, BandEstimate
from stirwell.statistics.target import uncertainty_db

FEWEST_POSITIONS = 10
"""Below this the intervals themselves are too rough to stop on."""

_POSITIONS_TO_COUNT_FREQUENCIES = 100
_MARGIN = 1.02
_TOLERANCE = 1.15
_TOLERANCE_WITHOUT_PHASE = 1.10
# What is left to gain, as a share of the square of the floor. At 0.10, u lies 5% above its floor.
_LITTLE_LEFT = 0.14
_NOTHING_LEFT = 0.08

Obstacle = Literal["noise", "frequencies", "floor", "levelled_off"]


def bound(band: BandEstimate) -> float:
    """The figure that must fall to the target: the upper end of the 90% interval.

    Where unstirred power puts that end over 5% above the estimate, more positions do not bring it closer. Given ample
    frequencies and modes, it is then enough that the estimate lies 2% below the target and the upper end at most 15%
    above it. Without phase the interval has no fitted allowance, and so that figure is 10%.
    """
    uncertainty = band.uncertainty
    if uncertainty is None:
        return math.inf
    upper = uncertainty.interval[1]
    is_ample = (band.independent_frequencies or 0) >= AMPLE_FREQUENCIES and not band.has_few_modes
    if not is_ample or upper <= 1.05 * uncertainty.value:
        return upper
    tolerance = _TOLERANCE if band.has_phase else _TOLERANCE_WITHOUT_PHASE
    return max(_MARGIN * uncertainty.value, upper / tolerance)


def within_target(band: BandEstimate, positions: int, target: float) -> bool:
    return positions >= FEWEST_POSITIONS and bound(band) <= target


def noise_bias_db(share: float) -> float:
    """What noise with this share of the mean power adds to it."""
    return math.inf if share >= 1 else -10 * math.log10(1 - share)


def noise_excess(band: BandEstimate, target: float) -> float:
    """The noise's bias over the most that is allowed, which is a third of the target in dB."""
    return noise_bias_db(band.noise_share or 0.0) / (uncertainty_db(target) / 3)


def target_met(band: BandEstimate, positions: int, target: float) -> bool:
    return within_target(band, positions, target) and noise_excess(band, target) <= 1


def obstacle(band: BandEstimate, positions: int, target: float, explored: bool) -> Obstacle | None:
    """What no number of positions will overcome. A floor counts once the axes have been all round."""
    if _too_noisy(band, positions, target):
        return "noise"
    if _cannot_be_judged(band, positions):
        return "frequencies"
    if not explored or band.floor is None or within_target(band, positions, target):
        return None
    if band.floor.at_least > target:
        return "floor"
    if _has_levelled_off(band, in_sight=positions_needed(band, positions, target, explored) is not None):
        return "levelled_off"
    return None


def _has_levelled_off(band: BandEstimate, in_sight: bool) -> bool:
    """Whether more positions would change neither the uncertainty nor its interval by more than a few percent.

    A run whose forecast still has the target `in_sight` is given longer.
    """
    if band.uncertainty is None or band.floor is None or band.floor.reducible is None:
        return False
    lasting = band.uncertainty.value**2 - band.floor.reducible + _lasting_widening(band)
    return band.floor.reducible <= (_NOTHING_LEFT if in_sight else _LITTLE_LEFT) * lasting


def _lasting_widening(band: BandEstimate) -> float:
    """The part of the widening for few modes that comes from the scatter over frequency, and so does not fall."""
    if band.uncertainty is None:
        return 0.0
    return max(0.0, band.uncertainty.widening - band.uncertainty.terms.few_modes)


def _too_noisy(band: BandEstimate, positions: int, target: float) -> bool:
    """Whether noise biases the mean too much. A few positions fix the signal well enough to see a large bias."""
    excess = noise_excess(band, target)
    if within_target(band, positions, target):
        return excess > 1
    return excess > 2 and _stirred_enough(band, positions)


def _stirred_enough(band: BandEstimate, positions: int) -> bool:
    if band.uncertainty is None or band.independent_frequencies is None:
        return False
    samples = 1 / band.uncertainty.gaussian.stirred_variance
    return positions >= FEWEST_POSITIONS and samples >= 8 and samples * band.independent_frequencies >= 50


def _cannot_be_judged(band: BandEstimate, positions: int) -> bool:
    """Whether the band will never get an uncertainty, for want of frequencies and of a bound on K."""
    if band.uncertainty or band.independent_frequencies is None:
        return False
    if band.band.points < FEWEST_FREQUENCIES:
        return positions >= FEWEST_POSITIONS
    # The count of frequencies is itself an estimate. One just short of the limit gets longer to settle.
    is_clear = band.independent_frequencies < 0.8 * FEWEST_FREQUENCIES
    return positions >= _POSITIONS_TO_COUNT_FREQUENCIES * (1 if is_clear else 2)


def positions_needed(band: BandEstimate, positions: int, target: float, explored: bool) -> int | None:
    """A forecast, taking the part of the bound above its floor to fall as 1/N. None if the target is not in sight."""
    if band.uncertainty is None or band.floor is None:
        return None
    now = bound(band) ** 2
    if now <= target**2:
        return max(positions, FEWEST_POSITIONS)
    lasting = 0.0
    if explored:  # the bound keeps its distance from the estimate, in proportion
        widening = min(now, _lasting_widening(band))
        lasting = widening + (now - widening) * (band.floor.value / band.uncertainty.value) ** 2
    if lasting >= target**2:
        return None
    return math.ceil(max(positions * (now - lasting) / (target**2 - lasting), FEWEST_POSITIONS))
