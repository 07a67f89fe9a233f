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
    reference: Path | None = Field(default=None, description="the run with the reference antenna")
    port: int = Field(default=2, ge=1, le=2, description="the port of the antenna under test; 2")
    more_runs: Paths = Field(
        default=(), description="further cases of the antenna under test: eight for the nine-case procedure"
    )
    more_references: Paths = Field(default=(), description="the reference run of each of them")


def total_efficiency(power: Floats, reference_power: Floats, reference_efficiency: Floats | float) -> Floats:
    """Equation (6), from the two means of |S21|²."""
    return np.asarray(power / reference_power * reference_efficiency)


def k_factor_uncertainty(k_avg: float, reference_k_avg: float, stirrer_samples: float, source_samples: float) -> float:
    """Equation (9)."""
    return math.hypot(*(mean_power_uncertainty(k, stirrer_samples, source_samples) for k in (k_avg, reference_k_avg)))


def ideal_uncertainty(samples: float) -> float:
    """Equation (12), for that many independent samples in each run and no unstirred power."""
    return math.sqrt((2 * samples - 1) / (samples * (samples - 2))) if samples > 2 else math.nan


def empirical_uncertainty(efficiencies: Floats) -> Floats:
    """The relative standard deviation of cases × M efficiencies, at each frequency."""
    return np.asarray(efficiencies.std(axis=0, ddof=1) / efficiencies.mean(axis=0))


def _power(run: Measurement) -> Floats:
    assert run.power is not None
    return run.power


def _uncertainties(runs: tuple[Measurement, Measurement], index: int, own: float, options: Options) -> dict[str, Any]:
    stirring = math.hypot(*(run.uncertainties[index] or math.nan for run in runs))
    model = ideal = math.nan
    if all(run.has_phase for run in runs):
        ks = [band_k(run, run.bands[index], source_positions(run, options.table_axis)) for run in runs]
        model = math.hypot(*(k.uncertainty for k in ks))  # (9), with each run's own counts
        ideal = ideal_uncertainty(2 / sum(1 / (k.power_samples * len(k.stirred)) for k in ks))
    return {
        "uncertainty": math.hypot(stirring, own),
        "uncertainty_db": decibels(1 + math.hypot(stirring, own)),
        "model_uncertainty_db": decibels(1 + model),
        "ideal_uncertainty_db": decibels(1 + ideal),
    }


def analyze(measurement: Measurement, options: Options) -> Figures:
    if options.reference is None or len(options.more_runs) != len(options.more_references):
        raise NotApplicableError("it needs efficiency.reference, and as many more_references as more_runs.")
    assert measurement.open
    known, own_uncertainty = options.reference_curves(measurement.frequency_hz)
    reference = measurement.open(options.reference)
    total = total_efficiency(_power(measurement), _power(reference), known)
    cases = [
        total_efficiency(_power(measurement.open(run)), _power(measurement.open(its_reference)), known)
        for run, its_reference in zip(options.more_runs, options.more_references, strict=True)
    ]
    scatter = empirical_uncertainty(np.array([total, *cases])) if cases else np.nan * total
    accepted = port_share(measurement, options.port)
    radiated = np.nan * total if accepted is None else 1 / accepted

    rows = []
    for index, band in enumerate(measurement.bands):
        # The ratio of the sums: a mean of ratios would come out too high, by u².
        scale = (measurement.frequency_hz**2 * np.isfinite(total))[band.columns]
        weights = scale * _power(reference)[band.columns]
        weights /= weights.sum()
        mean, radiation = (np.nansum(weights * (total * factor)[band.columns]) or math.nan for factor in (1, radiated))
        rows.append(
            {"total": mean, "radiation": radiation}
            | _uncertainties((measurement, reference), index, finite_mean(own_uncertainty[band.columns]), options)
            | {"empirical_uncertainty_db": decibels(1 + math.sqrt(finite_mean(scatter[band.columns] ** 2)))}
        )
    notes = note_if(accepted is None, f"the radiation efficiency needs S{options.port}{options.port}.")
    curves = {"total_curve": total, "radiation_curve": total * radiated, "empirical_uncertainty_curve": scatter}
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
