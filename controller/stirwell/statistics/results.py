"""An assessment, put into the figures and words of a result."""

import math
from collections.abc import Collection
from typing import Any

from stirwell.statistics.advice import advise
from stirwell.statistics.assessment import Assessment
from stirwell.statistics.estimator import BandEstimate
from stirwell.statistics.limits import limits_of_the_data
from stirwell.statistics.target import uncertainty_db
from stirwell.statistics.uncertainty import Terms
from stirwell.statistics.verdict import verdict
from stirwell_protocol import BandFigures, Notice, Result
from stirwell_protocol.bands import PlacementFigures, UncertaintyTerms
from stirwell_protocol.messages import Outcome


def make_result(
    assessment: Assessment,
    outcome: Outcome | None,
    warnings: Collection[Notice],
    reason: str | None = None,
    **more: Any,
) -> Result:
    """Build the result of a run, a replay or an analysis. `more` holds its further keys."""
    goal = assessment.goal
    if not reason and outcome == "fault" and assessment.fault:
        reason = assessment.fault.message
    findings = [Notice(code=finding.code, message=finding.message) for finding in assessment.findings.values()]
    return Result(
        outcome=outcome,
        reason=reason or None,
        parameter=goal.parameter,
        measurand=goal.measurand,
        frequency_stirring_hz=goal.quantity.stirring_hz or None,
        k_bound=goal.quantity.k_bound,
        target=goal.target,
        positions=assessment.positions,
        points=assessment.points,
        bands=band_figures(assessment),
        warnings=[*findings, *limits_of_the_data(assessment), *warnings],
        advice=[] if outcome in (None, "target_met", "fault", "aborted") else advise(assessment),
        **more,
    )


def band_figures(assessment: Assessment) -> list[BandFigures]:
    """The figures of each band, as results and progress messages hold them."""
    goal = assessment.goal
    figures = []
    for index, band in enumerate(goal.bands):
        table: dict[str, Any] = {"start_hz": band.start_hz, "stop_hz": band.stop_hz}
        if goal.targets:
            table["target"] = goal.targets[index]
            table["met"] = assessment.positions > 0 and assessment.met(index)
        if assessment.positions:
            estimate = assessment.estimates[index]
            table |= _description(estimate)
            table |= _uncertainty(estimate, goal.coverage, assessment.exploration.complete)
            table["placements"] = assessment.estimator.placements.number
            table["verdict"] = verdict(assessment, index)
        figures.append(BandFigures.model_validate(table))
    return figures


def _description(band: BandEstimate) -> dict[str, Any]:
    return {
        "mean_power_db": _decibels(band.mean_power),
        "snr_db": _decibels(1 / band.noise_share - 1) if band.noise_share else None,
        "scatter": math.sqrt(band.scatter.value) if band.scatter else None,
        "coherence_bandwidth_hz": band.coherence_bandwidth_hz,
        "independent_frequencies": band.independent_frequencies,
        "autocovariance": band.autocovariance,
        "modal_overlap": band.overlap.value if band.overlap else None,
    }


def _uncertainty(band: BandEstimate, coverage: float | None, explored: bool) -> dict[str, Any]:
    uncertainty = band.uncertainty
    if uncertainty is None:
        return {}
    floor = band.floor.value if band.floor and explored else math.sqrt(uncertainty.lasting)
    return {
        "n_eff": uncertainty.value**-2,
        "uncertainty": uncertainty.value,
        "uncertainty_db": uncertainty_db(uncertainty.value),
        "expanded_uncertainty_db": uncertainty_db(coverage * uncertainty.value) if coverage else None,
        "uncertainty_interval": uncertainty.interval,
        "uncertainty_floor": min(floor, uncertainty.value),
        "uncertainty_terms": _terms(uncertainty.terms),
        "placement_spread": _placement_spread(band),
        "k_factor": uncertainty.gaussian.k_factor,
    }


def _terms(terms: Terms) -> UncertaintyTerms:
    return UncertaintyTerms(
        stirring=math.sqrt(terms.stirring),
        unstirred=math.sqrt(terms.unstirred),
        few_modes=math.sqrt(terms.few_modes),
        placement=None if terms.placement is None else math.sqrt(terms.placement),
    )


def _placement_spread(band: BandEstimate) -> PlacementFigures | None:
    spread = band.placement_spread
    if spread is None:
        return None
    return PlacementFigures(
        value=math.sqrt(spread.variance.value),
        interval=[math.sqrt(max(0.0, spread.variance.low)), math.sqrt(spread.variance.high)],
        placements=spread.placements,
        source="characterisation" if band.spread_is_characterised else "run",
    )


def _decibels(ratio: float) -> float | None:
    return 10 * math.log10(ratio) if ratio > 0 else None
