"""What would bring a target within reach, worked out from the data that missed it.

A remedy is named only if a lab can follow it. All remedies push the same way, so no two contradict each other.
"""

import math
from collections.abc import Iterator

from stirwell.api.units import format_hz
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.bands import WIDEST_RATIO, name_band
from stirwell.statistics.estimator import FEWEST_WINDOWS, BandEstimate
from stirwell.statistics.goal import DEFAULT_MAX_POSITIONS
from stirwell.statistics.limits import is_too_wide
from stirwell.statistics.stop_rule import Obstacle, bound, noise_excess, positions_needed
from stirwell.statistics.target import format_db, uncertainty_db
from stirwell.statistics.uncertainty import Uncertainty
from stirwell_protocol import Notice

_HEADROOM = 2  # a remedy should leave the floor half of the target's variance, and the rest to the positions
_MOST_PLACEMENTS = 50
_MOST_DECAY_FACTOR = 10
_PLACEMENTS_FOR_AN_INTERVAL = 6


def advise(assessment: Assessment) -> list[Notice]:
    """Give the remedies for each band that misses its target, or else the number of positions that would meet it."""
    advice = []
    for index in range(len(assessment.estimates)):
        if not assessment.met(index):
            advice += _for_band(assessment, index)
    if advice or not assessment.positions:
        return advice
    needed = assessment.positions_needed()
    if needed is None:
        return []
    return [Notice(code="more_positions", message=f"About {needed} positions like these should meet it.")]


def _for_band(assessment: Assessment, index: int) -> list[Notice]:
    """The advice for one band. There is none if more positions are all that it needs."""
    band = assessment.estimates[index]
    target = assessment.goal.targets[index]
    obstacle = assessment.obstacle(index)
    if obstacle == "noise":
        return [_against_noise(band, target)]
    if obstacle == "frequencies":
        return [_against_few_frequencies(band)]
    if band.uncertainty is None:
        return []
    needed = positions_needed(band, assessment.positions, target, assessment.exploration.complete)
    if obstacle is None and needed is not None:
        if needed <= max(DEFAULT_MAX_POSITIONS, 2 * assessment.positions):
            return []
        return [_looser_target(band, f"would need over {DEFAULT_MAX_POSITIONS} positions for this target")]
    return _against_floor(assessment, index, band.uncertainty, obstacle)


def _against_noise(band: BandEstimate, target: float) -> Notice:
    excess = noise_excess(band, target)
    gain = f" by {math.ceil(10 * math.log10(2 * excess))} dB" if excess < 30 else ""
    return Notice(code="raise_snr", message=f"Raise the signal-to-noise ratio in {name_band(band.band)}{gain}.")


def _against_few_frequencies(band: BandEstimate) -> Notice:
    remedy = "give --k-bound" if is_too_wide(band) else "widen the band or give --k-bound"
    return Notice(code="k_bound", message=f"For {name_band(band.band)}, {remedy}, the largest K-factor that can occur.")


def _looser_target(band: BandEstimate, why: str) -> Notice:
    message = f"The band {name_band(band.band)} {why}."
    if bound(band) < 0.99:  # a target of 3 dB or more is refused
        message += f" These data meet a target of {math.ceil(100 * uncertainty_db(bound(band))) / 100:.2f} dB there."
    return Notice(code="looser_target", message=message)


def _against_floor(
    assessment: Assessment, index: int, uncertainty: Uncertainty, obstacle: Obstacle | None
) -> list[Notice]:
    """Name the floor and its cause, and then the remedies."""
    band = assessment.estimates[index]
    target = assessment.goal.targets[index]
    assert band.floor
    terms = uncertainty.terms
    floor = band.floor.value
    causes = {
        "unstirred": terms.unstirred,
        "placement": terms.placement or 0.0,
        "stirrers": floor**2 - terms.unstirred - (terms.placement or 0.0),
        "modes": uncertainty.widening,
    }
    cause = max(causes, key=lambda name: causes[name])
    if cause == "stirrers":  # the extrapolation still feels the first turn, and so comes out low
        floor = (floor + uncertainty.value) / 2

    opening = "this plan cannot get below about" if obstacle else "the uncertainty seems to level off near"
    message = f"In {name_band(band.band)} {opening} {format_db(floor)}: {_explain(cause, band, uncertainty)}."
    if floor < target:
        message += f" It could be as high as {format_db(uncertainty.interval[1])}, and more positions cannot tell."
    factor = _HEADROOM * max(1.0, floor / target) ** 2
    remedies = list(_remedies(assessment, index, cause, factor))
    if obstacle != "floor" or not remedies:
        remedies.append(_looser_target(band, "can also be used as it is"))
    return [Notice(code="floor", message=message), *remedies]


def _explain(cause: str, band: BandEstimate, uncertainty: Uncertainty) -> str:
    if cause == "placement":
        return "the mean power differs between placements of the antennas"
    if cause == "modes":
        return "the band has few modes"
    if cause == "stirrers":
        return "the stirrers have no new positions left"
    k_factor = uncertainty.gaussian.k_factor
    if k_factor is None or band.scatter is None:
        return "a part of the power may not be stirred"
    return f"{k_factor / (1 + k_factor):.0%} of the power is not stirred"


def _remedies(assessment: Assessment, index: int, cause: str, factor: float) -> Iterator[Notice]:
    """What would lower the floor's variance by `factor`."""
    band = assessment.estimates[index]
    assert band.uncertainty
    if cause == "unstirred" and band.scatter is None:
        if not is_too_wide(band):
            yield Notice(code="k_bound", message="Use a wider band, in which the K-factor is measured and not bounded.")
        return
    # A direct ray is the same at every frequency, so the mean power does not scatter by it.
    if cause == "unstirred" and band.scatter and band.scatter.value < band.uncertainty.gaussian.variance.value / 2:
        yield Notice(code="direct_path", message="Much of it is a direct ray. Aim the antennas away from each other.")
        return

    placements = math.ceil(factor * assessment.estimator.placements.effective)
    if cause in ("placement", "modes"):
        placements = max(placements, _PLACEMENTS_FOR_AN_INTERVAL)
    if placements <= _MOST_PLACEMENTS:
        message = f"Measure at about {placements} placements, with a turntable or by moving an antenna."
        yield Notice(code="turntable", message=message)
    if cause in ("placement", "modes"):  # neither frequency stirring nor a longer decay time helps against these
        return
    if stirring := _frequency_stirring(assessment, index, factor):
        yield stirring
    if any(each.has_few_modes for each in assessment.estimates):
        return  # a longer decay time would lower the modal overlap further
    # Both the unstirred share and the correlation between positions fall as 1/τ (Cozza, equation 21).
    if cause == "stirrers":
        yield Notice(code="absorbers", message="Add a stirrer, or remove absorbers if the chamber holds any.")
    elif math.sqrt(factor) <= _MOST_DECAY_FACTOR:
        longer = f"{math.sqrt(factor):.1f} times as long"
        message = f"If the chamber holds absorbers, remove some until the decay time is {longer}."
        yield Notice(code="absorbers", message=message)


def _frequency_stirring(assessment: Assessment, index: int, factor: float) -> Notice | None:
    """The bandwidth to stir over. None if the band would have to span more than the estimate allows."""
    band = assessment.goal.bands[index]
    width_hz = assessment.estimator.bands[index].scatter_width_hz()
    if width_hz is None:
        return None
    needed_hz = float(f"{factor * max(width_hz, assessment.goal.quantity.stirring_hz):.2g}")
    span_hz = FEWEST_WINDOWS * needed_hz
    message = f"If your measurand allows it, stir over {format_hz(needed_hz)} with --frequency-stirring"
    if span_hz > (WIDEST_RATIO - 1) * band.start_hz:
        return None
    if span_hz > band.stop_hz - band.start_hz:
        message += f", in a band of {format_hz(span_hz)} or more"
    return Notice(code="frequency_stirring", message=f"{message}.")
