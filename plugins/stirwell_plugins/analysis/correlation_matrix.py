"""The correlation of every two positions (Pirkl et al., section IV)."""

import math
from typing import Any

import numpy as np

from stirwell.api import (
    Band,
    Figure,
    Figures,
    Floats,
    Measurement,
    Method,
    NotApplicableError,
    Settings,
    Values,
    hookimpl,
)
from stirwell_plugins.analysis.coherence_bandwidth import uncorrelated_sweeps
from stirwell_plugins.analysis.figures import BAND, by_band, note_if

__all__ = ["correlation_matrix", "element_uncertainty", "pearson", "standardise"]

FEWEST_OBSERVATIONS = 8
_LARGEST_SHOWN = 256


def standardise(sweeps: Values) -> Values:
    """Scale each frequency to zero mean and unit variance. That removes the unstirred part and the antennas' gain."""
    centred = sweeps - sweeps.mean(axis=0)
    centred /= centred.std(axis=0)
    return np.asarray(centred)


def pearson(variables: Values) -> Values:
    """The correlation between the rows, with the columns as observations: equations (5) and (6)."""
    centred = variables - variables.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    return np.asarray(centred @ centred.conj().T)


def correlation_matrix(sweeps: Values) -> Values:
    """The N × N correlation between positions, from N × M′ sweeps at uncorrelated frequencies."""
    return pearson(standardise(sweeps))


def element_uncertainty(correlation: Values, frequencies: int) -> Floats:
    """The standard uncertainty of each element, if it was estimated from that many uncorrelated frequencies."""
    return np.asarray((1 - np.minimum(1, np.abs(correlation) ** 2)) / math.sqrt(frequencies - 1))


def observations(measurement: Measurement, band: Band) -> Values:
    """The band's sweeps at uncorrelated frequencies, N × M′. NotApplicableError if those are too few."""
    sweeps = uncorrelated_sweeps(measurement, band)
    if sweeps.shape[1] < FEWEST_OBSERVATIONS:
        raise NotApplicableError(f"it needs {FEWEST_OBSERVATIONS} uncorrelated frequencies in each band.")
    return sweeps


def analyze(measurement: Measurement, options: Settings) -> Figures:
    shown = slice(None, None, math.ceil(measurement.positions / _LARGEST_SHOWN))

    def figures(band: Band) -> dict[str, Any]:
        sweeps = observations(measurement, band)
        correlation = pearson(standardise(sweeps)[shown])
        return {
            "magnitude": np.abs(correlation).round(4),
            "uncertainty": element_uncertainty(correlation, sweeps.shape[1]).round(4),
            "frequencies": sweeps.shape[1],
            "notes": note_if(shown.step > 1, f"the matrix holds one position in {shown.step}."),
        }

    return by_band(measurement, figures) | {"position": np.arange(1, measurement.positions + 1)[shown]}


_FIGURES = {
    "position": Figure("position"),
    "magnitude": Figure(
        "magnitude of the correlation", "", (*BAND, "position", "position"), plot="correlation between positions"
    ),
    "uncertainty": Figure("its standard uncertainty", "", (*BAND, "position", "position")),
    "frequencies": Figure("uncorrelated frequencies used", "", BAND, "headline"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "which positions are correlated with which"
    return [Method("correlation-matrix", summary, analyze, figures=_FIGURES, by_default=False, builds_matrix=True)]
