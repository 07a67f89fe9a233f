"""The effective number of measurements, from the entropy of their correlation (Pirkl et al., section V)."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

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
    shorter_way_deg,
)
from stirwell_plugins.analysis import covariance_estimators as estimators
from stirwell_plugins.analysis.correlation_matrix import observations, pearson, standardise
from stirwell_plugins.analysis.figures import BAND, by_band, note_if

__all__ = ["effective_number", "eigenvalues", "renyi_entropy"]

Estimator = Literal["sample", "ledoit-wolf", "toeplitz", "circulant", "block-circulant"]


class Options(Settings):
    order: float = Field(default=2, ge=0, description="of the Rényi entropy; N_eff always uses 2")
    estimator: Estimator | None = Field(
        default=None,
        description="sample, ledoit-wolf, toeplitz, circulant or block-circulant; by default after the plan",
    )


def eigenvalues(sweeps: Values, estimator: Estimator = "ledoit-wolf", inner: int | None = None) -> Floats:
    """The eigenvalues of the correlation matrix of N × M′ sweeps.

    For the block-circulant estimator, the grid's second stirrer takes `inner` positions, by default √N.
    """
    variables = standardise(sweeps)
    matrix = estimators.ledoit_wolf(variables) if estimator == "ledoit-wolf" else pearson(variables)
    if estimator == "toeplitz":
        matrix = estimators.toeplitz(matrix)
    elif estimator == "circulant":
        matrix = estimators.circulant(matrix)
    elif estimator == "block-circulant":
        matrix = estimators.block_circulant(matrix, inner or math.isqrt(len(matrix)))
    return estimators.semidefinite_spectrum(matrix)


def renyi_entropy(eigenvalues: Floats, order: float = 2) -> float:
    """The Rényi entropy of the eigenvalues in nats, equations (7) and (8). Order 1 is Shannon's."""
    shares = eigenvalues[eigenvalues > 1e-12 * eigenvalues.max()] / eigenvalues.sum()
    if order == 1:
        return float(-shares @ np.log(shares))
    largest = shares.max()  # taken out of the sum, which would underflow at a high order
    return float((order * np.log(largest) + np.log(np.sum((shares / largest) ** order))) / (1 - order))


def effective_number(eigenvalues: Floats) -> float:
    """The effective number of measurements: equation (10), plus the one that standardising took (20).

    Shrinkage can restore that one, so the number is limited to N.
    """
    return min(float(len(eigenvalues)), math.exp(renyi_entropy(eigenvalues)) + 1)


def _grid_rows(angles_deg: Floats | None) -> int | None:
    """The positions of the second stirrer, if two stirrers each take evenly spaced ones in every combination."""
    if angles_deg is None:
        return None
    moving_deg = angles_deg[:, np.ptp(angles_deg, axis=0) > 0]
    if moving_deg.shape[1] != 2:
        return None
    first_with_both_moved = int(np.argmax(np.all(moving_deg != moving_deg[0], axis=1)))
    inner = first_with_both_moved - 1
    if inner < 2 or len(moving_deg) % inner:
        return None
    indices = np.column_stack(np.divmod(np.arange(len(moving_deg)), inner))
    grid_deg = 360 * (indices / [len(moving_deg) // inner, inner])
    is_grid = np.allclose(_distances_deg(moving_deg - moving_deg[0]), _distances_deg(grid_deg), atol=0.6)
    return inner if is_grid else None


def _distances_deg(offsets_deg: Floats) -> Floats:
    """Each position's two distances from the start, sorted: neither the stirrers' order nor their direction matters."""
    return np.sort(np.abs(shorter_way_deg(offsets_deg)), axis=1)


def _estimator_for_plan(measurement: Measurement) -> Estimator:
    """The estimator that uses the most structure that the positions have."""
    steps_deg = measurement.steps_deg
    if steps_deg is None:
        return "block-circulant" if _grid_rows(measurement.angles_deg) else "ledoit-wolf"
    turns = measurement.positions * steps_deg / 360
    makes_whole_turns = np.all(np.abs(turns - turns.round()) <= 0.3 * steps_deg / 360)
    return "circulant" if makes_whole_turns else "toeplitz"


def analyze(measurement: Measurement, options: Options) -> Figures:
    estimator = options.estimator or _estimator_for_plan(measurement)
    positions = measurement.positions
    inner = _grid_rows(measurement.angles_deg) or math.isqrt(positions)
    if estimator == "block-circulant" and positions % inner:
        raise NotApplicableError("the block-circulant estimator needs a grid of positions.")
    # A part of a turn is no longer circulant, and a part of a grid has no structure left.
    for_a_part: dict[Estimator, Estimator] = {"circulant": "toeplitz", "block-circulant": "ledoit-wolf"}
    counts = np.unique(np.geomspace(4, positions, 10).round().astype(int))

    def figures(band: Band) -> dict[str, Any]:
        sweeps = observations(measurement, band)
        spectrum = eigenvalues(sweeps, estimator, inner)
        earlier = [
            effective_number(eigenvalues(sweeps[:count], for_a_part.get(estimator, estimator))) for count in counts[:-1]
        ]
        n_eff = np.array([*earlier, effective_number(spectrum)])
        few_frequencies = estimator in ("sample", "ledoit-wolf") and sweeps.shape[1] < n_eff[-1]
        return {
            "entropy": renyi_entropy(spectrum, options.order),
            "n_eff": n_eff[-1],
            "efficiency": n_eff[-1] / positions,  # equation (21)
            "relative_standard_error": n_eff[-1] ** -0.5,  # equation (19)
            "efficiency_curve": n_eff / counts,
            "relative_standard_error_curve": n_eff**-0.5,
            "frequencies": sweeps.shape[1],
            "notes": note_if(
                few_frequencies, "there are fewer uncorrelated frequencies than samples, so its N_eff is rough."
            ),
        }

    return by_band(measurement, figures) | {"estimator": estimator, "positions": counts}


_FIGURES = {
    "estimator": Figure("the estimator of the matrix"),
    "frequencies": Figure("uncorrelated frequencies used", "", BAND),
    "entropy": Figure("Rényi entropy", "nat", BAND),
    "n_eff": Figure("entropy, of the stirred part", "", BAND, "count"),
    "efficiency": Figure("N_eff over N", "", BAND),
    "relative_standard_error": Figure("1/√N_eff", "", BAND),
    "positions": Figure("positions"),
    "efficiency_curve": Figure("N_eff over N", "", (*BAND, "positions"), plot="stirring efficiency"),
    "relative_standard_error_curve": Figure("1/√N_eff", "", (*BAND, "positions")),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "N_eff of the stirred part, from the eigenvalues of the correlation matrix"
    return [Method("entropy", summary, analyze, Options, _FIGURES, needs=("phase",), builds_matrix=True)]
