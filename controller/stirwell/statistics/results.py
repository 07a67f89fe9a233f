"""An assessment, put into the figures and words of a result."""

import math
from collections.abc import Collection, Iterator
from typing import Any

from stirwell.statistics.advice import advise, name_band
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.estimator import AMPLE_FREQUENCIES, FEWEST_FREQUENCIES, BandEstimate
from stirwell.statistics.stop_rule import noise_bias_db, noise_excess
from stirwell.statistics.target import uncertainty_db
from stirwell_protocol import BandFigures, Notice, Result
from stirwell_protocol.messages import Outcome

_UNCORRELATED = 0.3


def make_result(
    assessment: Assessment,
    outcome: Outcome | None,
    warnings: Collection[Notice],
    reason: str | None = None,
    **more: Any,
) -> Result:
    goal, fault = assessment.goal, assessment.fault
    findings = [Notice(code=finding.code, message=finding.message) for finding in assessment.findings.values()]
    return Result(
        outcome=outcome,
        reason=reason or (fault.message if fault and outcome == "fault" else None),
        parameter=goal.parameter,
        measurand=goal.measurand,
        frequency_stirring_hz=goal.quantity.stirring_hz or None,
        k_bound=goal.quantity.k_bound,
        target=goal.target,
        positions=assessment.positions,
        points=assessment.points,
        bands=band_figures(assessment),
        warnings=[*findings, *_limits_of_the_data(assessment), *warnings],
        advice=[] if outcome in (None, "target_met", "fault", "aborted") else advise(assessment),
        **more,
    )


def band_figures(assessment: Assessment) -> list[BandFigures]:
    goal, figures = assessment.goal, []
    for index, band in enumerate(goal.bands):
        table: dict[str, Any] = {"start_hz": band.start_hz, "stop_hz": band.stop_hz}
        if goal.targets:
            table |= {"target": goal.targets[index], "met": assessment.positions > 0 and assessment.met(index)}
        if assessment.positions:
            table |= _figures(assessment.estimates[index], goal.coverage, assessment.exploration.complete)
        figures.append(BandFigures.model_validate(table))
    return figures


def _figures(band: BandEstimate, coverage: float | None, explored: bool) -> dict[str, Any]:
    table = {
        "mean_power_db": _decibels(band.mean_power),
        "snr_db": _decibels(1 / band.noise_share - 1) if band.noise_share else None,
        "scatter": band.scatter,
        "coherence_bandwidth_hz": band.coherence_bandwidth_hz,
        "independent_frequencies": band.independent_frequencies,
        "autocovariance": band.autocovariance,
    }
    if (uncertainty := band.uncertainty) is None:
        return table
    return table | {
        "n_eff": uncertainty.value**-2,
        "uncertainty": uncertainty.value,
        "uncertainty_db": uncertainty_db(uncertainty.value),
        "expanded_uncertainty_db": coverage and uncertainty_db(coverage * uncertainty.value),
        "uncertainty_interval": uncertainty.interval,
        "uncertainty_floor": band.floor.value if band.floor and explored else min(uncertainty.floor, uncertainty.value),
        "k_factor": uncertainty.k_factor,
    }


def _decibels(ratio: float) -> float | None:
    return 10 * math.log10(ratio) if ratio > 0 else None


def _limits_of_the_data(assessment: Assessment) -> Iterator[Notice]:
    goal = assessment.goal
    for index, band in enumerate(assessment.estimates):
        if band.independent_frequencies is None:
            if assessment.positions > 1:
                message = f"the sweeps do not change in {name_band(band)}. Check that the stirrers turn."
                yield Notice(code="no_change", message=message)
            continue
        if band.independent_frequencies < AMPLE_FREQUENCIES:
            yield Notice(code="few_frequencies", message=_few_frequencies(band, band.independent_frequencies))
        if band.noise_share is None and (band.neighbour_correlation or 1) < _UNCORRELATED:
            message = (
                f"neighbouring frequencies are uncorrelated in {name_band(band)}, as they would be in noise, which "
                "these data cannot rule out. Compare two sweeps at one position, or use a finer frequency step."
            )
            yield Notice(code="noise_possible", message=message)
        if band.noise_share and noise_excess(band, assessment.tolerance(index)) > 1:
            yield Notice(code="low_snr", message=_low_snr(band, band.noise_share))
    if not goal.quantity.has_phase:
        message = "without phase the uncertainty is rough, and a weak direct ray is missed. --k-bound allows for one."
        yield Notice(code="magnitude_only", message=message)


def _few_frequencies(band: BandEstimate, count: float) -> str:
    holds = f"{name_band(band)} holds about {count:.0f} independent frequenc{'y' if count < 1.5 else 'ies'}"
    if count >= FEWEST_FREQUENCIES:
        return f"{holds}, so its interval is wide and a run takes longer. A wider band would help."
    if band.uncertainty:
        return (
            f"{holds}, so its uncertainty rests on the correlation over position, and for the total power on --k-bound."
        )
    return f"{holds}, too few to show the unstirred power. Widen the band, or bound the K-factor with --k-bound."


def _low_snr(band: BandEstimate, share: float) -> str:
    effect = f"adds {noise_bias_db(share):.2f} dB to the mean power" if share < 0.9 else "is all there is"
    return (
        f"noise {effect} in {name_band(band)}, and more positions do not lower that. "
        "Check the cables, then raise vna.power or lower vna.if_bandwidth."
    )
