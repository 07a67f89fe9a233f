"""The efficiency of the measured antenna, by the reference antenna method (Xue et al., section II.B)."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from stirwell.api import Figure, Figures, Floats, Measurement, Method, NotApplicableError, Paths, hookimpl
from stirwell_plugins.analysis.averages import decibels, finite_mean
from stirwell_plugins.analysis.figures import BAND, FREQUENCY, gather, note_if
from stirwell_plugins.analysis.k_factor import band_k, mean_power_uncertainty
from stirwell_plugins.analysis.mismatch import port_share
from stirwell_plugins.analysis.reference_antenna import ReferenceAntenna
from stirwell_plugins.analysis.sources import SourceOptions, source_positions

__all__ = ["empirical_uncertainty", "ideal_uncertainty", "k_factor_uncertainty", "total_efficiency"]


class Options(ReferenceAntenna, SourceOptions):
    reference: Path | None = Field(
        default=None, title="Earlier reference run", description="the run with the reference antenna"
    )
    port: int = Field(default=2, ge=1, le=2, description="the port of the antenna under test; 2")
    more_runs: Paths = Field(
        default=(),
        description="further cases of the antenna under test: eight for the nine-case procedure",
        json_schema_extra={"on_form": False},
    )
    more_references: Paths = Field(
        default=(), description="the reference run of each of them", json_schema_extra={"on_form": False}
    )


def total_efficiency(power: Floats, reference_power: Floats, reference_efficiency: Floats | float) -> Floats:
    """The antenna's total efficiency, from the two means of |S21|²: equation (6)."""
    return np.asarray(power / reference_power * reference_efficiency)


def k_factor_uncertainty(k_avg: float, reference_k_avg: float, stirrer_samples: float, source_samples: float) -> float:
    """The efficiency's relative uncertainty by the K-factor model: equation (9)."""
    return math.hypot(*(mean_power_uncertainty(k, stirrer_samples, source_samples) for k in (k_avg, reference_k_avg)))


def ideal_uncertainty(samples: float) -> float:
    """The relative uncertainty with that many independent samples in each run and no unstirred power: equation (12)."""
    return math.sqrt((2 * samples - 1) / (samples * (samples - 2))) if samples > 2 else math.nan


def empirical_uncertainty(efficiencies: Floats) -> Floats:
    """The relative standard deviation of cases × M efficiencies, at each frequency."""
    return np.asarray(efficiencies.std(axis=0, ddof=1) / efficiencies.mean(axis=0))


def _power(run: Measurement) -> Floats:
    assert run.power is not None
    return run.power


def _uncertainties(
    runs: tuple[Measurement, Measurement], band_index: int, reference_uncertainty: float, options: Options
) -> dict[str, Any]:
    """The efficiency's uncertainty in one band: from the runs' own estimates, and by the paper's two models."""
    stirring = math.hypot(*(run.uncertainties[band_index] or math.nan for run in runs))
    combined = math.hypot(stirring, reference_uncertainty)
    model = math.nan
    ideal = math.nan
    if all(run.has_phase for run in runs):
        k_factors = [band_k(run, run.bands[band_index], source_positions(run, options.table_axis)) for run in runs]
        model = math.hypot(*(k.uncertainty for k in k_factors))  # (9), with each run's own counts
        samples = [k.power_samples * len(k.stirred) for k in k_factors]
        ideal = ideal_uncertainty(2 / sum(1 / count for count in samples))  # their harmonic mean
    return {
        "uncertainty": combined,
        "uncertainty_db": decibels(1 + combined),
        "model_uncertainty_db": decibels(1 + model),
        "ideal_uncertainty_db": decibels(1 + ideal),
    }


def _band_mean(efficiency: Floats, weights: Floats) -> float:
    """The weighted mean, or NaN if no frequency has a value."""
    return float(np.nansum(weights * efficiency)) or math.nan


def analyze(measurement: Measurement, options: Options) -> Figures:
    if options.reference is None or len(options.more_runs) != len(options.more_references):
        raise NotApplicableError("it needs efficiency.reference, and as many more_references as more_runs.")
    assert measurement.open
    reference_efficiency, reference_uncertainty = options.reference_curves(measurement.frequency_hz)
    reference = measurement.open(options.reference)
    total = total_efficiency(_power(measurement), _power(reference), reference_efficiency)
    cases = [
        total_efficiency(_power(measurement.open(run)), _power(measurement.open(its_reference)), reference_efficiency)
        for run, its_reference in zip(options.more_runs, options.more_references, strict=True)
    ]
    unknown = np.full_like(total, np.nan)
    scatter = empirical_uncertainty(np.array([total, *cases])) if cases else unknown
    accepted = port_share(measurement, options.port)
    radiation = unknown if accepted is None else total / accepted
    # These weights make a band's mean the ratio of the two runs' sums. A mean of ratios would be too high, by u².
    weights = np.where(np.isfinite(total), measurement.frequency_hz**2, 0) * _power(reference)

    rows = []
    for index, band in enumerate(measurement.bands):
        columns = band.columns
        shares = weights[columns] / weights[columns].sum()
        rows.append(
            {
                "total": _band_mean(total[columns], shares),
                "radiation": _band_mean(radiation[columns], shares),
                **_uncertainties((measurement, reference), index, finite_mean(reference_uncertainty[columns]), options),
                "empirical_uncertainty_db": decibels(1 + math.sqrt(finite_mean(scatter[columns] ** 2))),
            }
        )
    notes = note_if(accepted is None, f"the radiation efficiency needs S{options.port}{options.port}.")
    curves = {"total_curve": total, "radiation_curve": radiation, "empirical_uncertainty_curve": scatter}
    return gather(rows) | curves | {"notes": notes}


_FIGURES = {
    "total": Figure("total efficiency", "", BAND, "headline"),
    "radiation": Figure("radiation efficiency", "", BAND, "headline"),
    "total_curve": Figure("total efficiency", "", FREQUENCY),
    "radiation_curve": Figure("radiation efficiency", "", FREQUENCY),
    "uncertainty": Figure("relative standard uncertainty at one frequency: both runs and the reference", "", BAND),
    "uncertainty_db": Figure("its standard uncertainty at one frequency", "dB", BAND, "headline"),
    "model_uncertainty_db": Figure("that of the two runs by the K-factor model (9)", "dB", BAND),
    "ideal_uncertainty_db": Figure("that of the two runs in an ideal chamber (12)", "dB", BAND),
    "empirical_uncertainty_db": Figure("scatter between the cases", "dB", BAND, "headline"),
    "empirical_uncertainty_curve": Figure("relative scatter between the cases", "", FREQUENCY),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "antenna efficiency against a reference antenna"
    return [Method("efficiency", summary, analyze, Options, _FIGURES, needs=("second run",), by_default=False)]
