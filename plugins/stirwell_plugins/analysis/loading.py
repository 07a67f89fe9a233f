"""What a load will do to the correlation between positions, foreseen from the empty chamber (Cozza, section V)."""

import math
from pathlib import Path

import numpy as np
from pydantic import Field

from stirwell.api import Figure, Figures, Floats, Measurement, Method, Seconds, hookimpl
from stirwell_plugins.analysis import decay_time
from stirwell_plugins.analysis.absorption import absorption_cross_section_m2
from stirwell_plugins.analysis.figures import CENTRE, WINDOW
from stirwell_plugins.analysis.stirring_coherence import CoherenceOptions, coherences

__all__ = ["independent_samples", "loaded_correlation", "shortest_decay_time_s"]


class Options(CoherenceOptions):
    decay_time_s: Seconds | None = Field(None, alias="decay_time", gt=0, description="of the load to foresee")
    loaded: Path | None = Field(default=None, description="a run with the load, to take that from and compare with")
    max_correlation: float = Field(default=0.37, gt=0, lt=1, description="the largest acceptable; 0.37")
    max_increase: float = Field(default=0.5, gt=0, description="the largest acceptable (N − N_e)/N_e; 0.5")


def loaded_correlation(initial: Floats, coherence_time_s: Floats, decay_time_s: Floats) -> Floats:
    """The correlation between two positions in a chamber with that decay time: equation (21)."""
    return np.asarray(initial * coherence_time_s / (decay_time_s + coherence_time_s))


def shortest_decay_time_s(initial: Floats, coherence_time_s: Floats, max_correlation: float) -> Floats:
    """The shortest decay time that keeps the correlation acceptable, equation (26). It is 0 if any load will do.

    For equation (30), pass p/(2 + p) as the largest correlation.
    """
    return np.asarray(np.maximum(0, coherence_time_s * (initial / max_correlation - 1)))


def independent_samples(positions: int, correlation: Floats) -> Floats:
    """The independent samples of the field, equation (28). For those of the power, pass the correlation's square."""
    return np.asarray(positions * (1 - correlation) / (1 + correlation))


def analyze(measurement: Measurement, options: Options) -> Figures:
    empty = coherences(measurement, options, range(1, 2))
    initial = empty["initial_coherence"][:, 0]
    coherence_s = empty["coherence_time_s"][:, 0]
    centre_hz = empty["centre_hz"]
    loaded_s = np.full(len(centre_hz), options.decay_time_s or math.nan)
    measured = None
    if options.loaded and measurement.open:
        loaded = coherences(measurement.open(options.loaded), options, range(1, 2))
        loaded_s = loaded["decay_time_s"]
        measured = loaded["correlation"][:, 0]
    correlation = loaded_correlation(initial, coherence_s, loaded_s)
    shortest_s = shortest_decay_time_s(initial, coherence_s, options.max_correlation)
    any_load_s = np.geomspace(0.03, 1, 24) * np.nanmax(empty["decay_time_s"])
    volume_m3 = measurement.volume_m3 or math.nan
    increase = options.max_increase
    return {
        "centre_hz": centre_hz,
        "decay_time_s": any_load_s,
        "correlation_curve": loaded_correlation(initial[:, None], coherence_s[:, None], any_load_s),
        "shortest_decay_time_s": shortest_s,
        "lowest_q": decay_time.quality_factor(centre_hz, shortest_s),  # equation (27)
        "largest_absorption_m2": np.maximum(
            0, absorption_cross_section_m2(shortest_s, empty["decay_time_s"], volume_m3)
        ),
        "shortest_decay_time_for_increase_s": shortest_decay_time_s(initial, coherence_s, increase / (2 + increase)),
        "correlation": correlation,
        "measured_correlation": measured,
        "field_samples": independent_samples(measurement.positions, correlation),
        "power_samples": independent_samples(measurement.positions, correlation**2),
        "notes": empty["notes"],
    }


_FIGURES = {
    "centre_hz": CENTRE,
    "decay_time_s": Figure("decay time under load", "s"),
    "correlation_curve": Figure(
        "foreseen correlation at one step", "", (*WINDOW, "decay_time_s"), plot="correlation under load"
    ),
    "shortest_decay_time_s": Figure("shortest decay time for max_correlation", "s", WINDOW, "headline"),
    "lowest_q": Figure("lowest Q for it", "", WINDOW),
    "largest_absorption_m2": Figure("largest added absorption for it", "m²", WINDOW, "headline"),
    "shortest_decay_time_for_increase_s": Figure("shortest decay time for max_increase", "s", WINDOW),
    "correlation": Figure("foreseen correlation under the load", "", WINDOW, "headline"),
    "measured_correlation": Figure("measured in the loaded run", "", WINDOW, "headline"),
    "field_samples": Figure("independent field samples under the load", "", WINDOW),
    "power_samples": Figure("independent power samples under the load", "", WINDOW, "headline"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "how much load the stirring can bear"
    return [
        Method(
            "loading",
            summary,
            analyze,
            Options,
            _FIGURES,
            needs=("phase", "even angles", "even frequencies"),
            fewest_positions=12,
            by_default=False,
        )
    ]
