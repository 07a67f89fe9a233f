"""Warnings about what the data cannot show, band by band."""

import math
from collections.abc import Iterator

from stirwell.statistics.assessment import Assessment
from stirwell.statistics.bands import WIDEST_RATIO, name_band
from stirwell.statistics.estimator import AMPLE_FREQUENCIES, FEWEST_FREQUENCIES, BandEstimate
from stirwell.statistics.modes import ENOUGH_OVERLAP, Overlap
from stirwell.statistics.placements import TYPICAL_SPREAD
from stirwell.statistics.stop_rule import noise_bias_db, noise_excess
from stirwell.statistics.target import format_db
from stirwell.statistics.uncertainty import Uncertainty
from stirwell_protocol import Notice

_UNCORRELATED = 0.3
_FEWEST_FOR_SIGNS = 5  # positions. With fewer, chance alone looks like unstirred power
_SIGNS = {
    "volume": "the volume gives a modal overlap of {overlap:.2g}",
    "fading": "the power fades as deeply as at a modal overlap of {overlap:.2g}",
    "transmission": "so strong a transmission needs a modal overlap of {overlap:.2g} or less",
}


def limits_of_the_data(assessment: Assessment) -> Iterator[Notice]:
    for index, band in enumerate(assessment.estimates):
        yield from _limits_of_band(assessment, index, band)
    if not assessment.goal.quantity.has_phase:
        yield Notice(code="magnitude_only", message=_magnitude_only(assessment))


def is_too_wide(band: BandEstimate) -> bool:
    """Whether the correlation between positions may differ much between the band's two ends."""
    return band.band.stop_hz > 1.01 * WIDEST_RATIO * band.band.start_hz


def _limits_of_band(assessment: Assessment, index: int, band: BandEstimate) -> Iterator[Notice]:
    name = name_band(band.band)
    if band.independent_frequencies is None:
        if assessment.positions > 1:
            yield Notice(code="no_change", message=f"the sweeps do not change in {name}. Check that the stirrers turn.")
        return
    if band.independent_frequencies < AMPLE_FREQUENCIES:
        yield Notice(code="few_frequencies", message=_few_frequencies(band, band.independent_frequencies))
    is_sound = assessment.fault is None  # a fault can feign the signs of the next two
    if is_sound and band.overlap and band.overlap.is_low:
        yield Notice(code="few_modes", message=_few_modes(name, band.overlap))
    has_signs = is_sound and assessment.positions >= _FEWEST_FOR_SIGNS
    if has_signs and band.uncertainty and assessment.misses_placement(index):
        yield Notice(code="placement_unmeasured", message=_placement_unmeasured(name, band.uncertainty))
    if assessment.has_few_placements(index):
        message = (
            f"the placement term in {name} rests on about two placements, so the uncertainty may be too low and its "
            "interval too narrow. Measure at four placements or more."
        )
        yield Notice(code="few_placements", message=message)
    if band.uncertainty and is_too_wide(band):
        yield Notice(code="wide_band", message=_wide_band(band))
    if band.noise_share is None and (band.neighbour_correlation or 1) < _UNCORRELATED:
        message = (
            f"neighbouring frequencies are uncorrelated in {name}, as they would be in noise, which "
            "these data cannot rule out. Compare two sweeps at one position, or use a finer frequency step."
        )
        yield Notice(code="noise_possible", message=message)
    if band.noise_share and noise_excess(band, assessment.tolerance(index)) > 1:
        yield Notice(code="low_snr", message=_low_snr(name, band.noise_share))


def _few_frequencies(band: BandEstimate, count: float) -> str:
    noun = "frequency" if count < 1.5 else "frequencies"
    holds = f"{name_band(band.band)} holds about {count:.0f} independent {noun}"
    if count >= FEWEST_FREQUENCIES:
        message = f"{holds}, so its interval is wide and a run takes longer."
        if band.band.stop_hz < 0.9 * WIDEST_RATIO * band.band.start_hz:
            message += " A wider band would help."
        return message
    if band.uncertainty:
        return (
            f"{holds}, so its uncertainty rests on the correlation over position, and for the total power on "
            "--k-bound. Few modes are hard to see in such a band, and with them the uncertainty may be too low."
        )
    if is_too_wide(band):
        return f"{holds}, too few to show the unstirred power. Bound the K-factor with --k-bound."
    return f"{holds}, too few to show the unstirred power. Widen the band, or bound the K-factor with --k-bound."


def _few_modes(name: str, overlap: Overlap) -> str:
    sign = _SIGNS[overlap.sign].format(overlap=overlap.value)
    return (
        f"{name} has few modes: {sign}, where a Gaussian field needs {ENOUGH_OVERLAP:g}. "
        "The uncertainty may be too low there, and its interval is widened to allow for that."
    )


def _wide_band(band: BandEstimate) -> str:
    message = (
        f"{name_band(band.band)} spans a frequency ratio of {band.band.stop_hz / band.band.start_hz:.2g}, where the "
        f"estimate assumes {WIDEST_RATIO:g} at most. The uncertainty is a mean over the band, and may be too low at "
        "its lower end."
    )
    if (band.independent_frequencies or 0) >= AMPLE_FREQUENCIES:
        message += " Split it with --bands."
    return message


def _placement_unmeasured(name: str, uncertainty: Uncertainty) -> str:
    with_typical = format_db(math.hypot(uncertainty.value, TYPICAL_SPREAD))
    return (
        f"the uncertainty in {name} leaves out the difference between placements of the antennas, and may be too low. "
        f"A difference of {TYPICAL_SPREAD:.0%} would raise it to {with_typical}. "
        "Measure at several placements, or let `stirwell characterise` measure the term."
    )


def _low_snr(name: str, share: float) -> str:
    effect = f"adds {noise_bias_db(share):.2f} dB to the mean power" if share < 0.9 else "is all there is"
    return (
        f"noise {effect} in {name}, and more positions do not lower that. "
        "Check the cables, then raise vna.power or lower vna.if_bandwidth."
    )


def _magnitude_only(assessment: Assessment) -> str:
    if assessment.goal.quantity.k_bound is not None:
        return "without phase the uncertainty is rough, and a weak direct ray counts only as far as --k-bound allows."
    message = "without phase the uncertainty is rough, and may be too low: a weak direct ray can hide in these data."
    exposed = [(band, band.uncertainty) for band in assessment.estimates if band.uncertainty]
    if exposed:
        band, uncertainty = max(exposed, key=lambda pair: pair[1].gaussian.hidden_ray / pair[1].value ** 2)
        at_most = math.sqrt(min(1.0, uncertainty.value**2 + uncertainty.gaussian.hidden_ray))
        message += f" In {name_band(band.band)} it could raise the uncertainty to {format_db(at_most)}."
    return f"{message} If you know the largest K-factor that can occur, give it with --k-bound."
