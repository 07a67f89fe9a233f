"""What would bring a target within reach, worked out from the data that missed it."""

import math
from collections.abc import Iterator

from stirwell.api.units import format_hz
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.estimator import BandEstimate
from stirwell.statistics.stop_rule import noise_excess
from stirwell.statistics.target import uncertainty_db
from stirwell_protocol import Notice

_HEADROOM = 2  # a remedy should leave the floor half of the target's variance, and the rest to the positions


def name_band(band: BandEstimate) -> str:
    start, stop = format_hz(band.band.start_hz), format_hz(band.band.stop_hz)
    return start if start == stop else f"{start} to {stop}"


def advise(assessment: Assessment) -> list[Notice]:
    advice = []
    for index, (band, target) in enumerate(zip(assessment.estimates, assessment.goal.targets, strict=False)):
        match assessment.obstacle(index):
            case "noise":
                advice.append(_against_noise(band, target))
            case "frequencies":
                message = (
                    f"For {name_band(band)}, widen the band or give --k-bound, the largest K-factor that can occur."
                )
                advice.append(Notice(code="k_bound", message=message))
            case "floor":
                advice += _against_floor(assessment, index, "this plan cannot get below about")
            case None if assessment.exploration.complete and band.floor and band.floor.value >= target:
                advice += _against_floor(assessment, index, "the uncertainty seems to level off near")
    if not advice and assessment.positions and (needed := assessment.positions_needed()):
        advice.append(Notice(code="more_positions", message=f"About {needed} positions like these should meet it."))
    return advice


def _against_noise(band: BandEstimate, target: float) -> Notice:
    excess = noise_excess(band, target)
    gain = f" by {math.ceil(10 * math.log10(2 * excess))} dB" if excess < 30 else ""
    return Notice(code="raise_snr", message=f"Raise the signal-to-noise ratio in {name_band(band)}{gain}.")


def _against_floor(assessment: Assessment, index: int, verdict: str) -> Iterator[Notice]:
    band, target = assessment.estimates[index], assessment.goal.targets[index]
    assert band.floor and band.uncertainty
    floor, unstirred = band.floor.value, band.uncertainty.floor
    is_unstirred = unstirred**2 > floor**2 / 2
    if not is_unstirred:  # the extrapolation still feels the first turn, and so comes out low
        floor = (floor + band.uncertainty.value) / 2
    factor = _HEADROOM * (floor / target) ** 2
    best = f"In {name_band(band)} {verdict} {uncertainty_db(floor):.2f} dB"
    if is_unstirred:
        yield Notice(code="floor", message=f"{best}: {unstirred:.0%} of the power is not stirred.")
    else:
        yield Notice(code="floor", message=f"{best}: the stirrers have no new positions left.")
    if band.scatter is None:
        yield Notice(code="k_bound", message="Use a wider band, in which the K-factor is measured and not bounded.")
        return
    # A direct ray is the same at every frequency, so the mean power does not scatter by it.
    if band.scatter < 0.7 * band.uncertainty.value:
        yield Notice(code="direct_path", message="Much of it is a direct ray. Aim the antennas away from each other.")
        return
    yield Notice(
        code="turntable", message=f"Use about {math.ceil(factor)} times as many turntable or antenna positions."
    )
    if width_hz := assessment.estimator.bands[index].scatter_width_hz():
        needed_hz = float(f"{factor * max(width_hz, assessment.goal.quantity.stirring_hz):.2g}")
        message = f"Or stir over {format_hz(needed_hz)} with --frequency-stirring, in a band ten times as wide or more."
        yield Notice(code="frequency_stirring", message=message)
    # Both the unstirred share and the correlation between positions fall as 1/τ (Cozza, equation 21).
    if is_unstirred:
        yield Notice(
            code="absorbers",
            message=f"Or remove absorbers, until the decay time is {math.sqrt(factor):.1f} times as long.",
        )
    else:
        yield Notice(code="absorbers", message="Or remove absorbers, or add a stirrer.")
