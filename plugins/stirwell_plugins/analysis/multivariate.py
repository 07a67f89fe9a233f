"""Counting uncorrelated stirrer positions, frequencies and spatial points (Gradoni et al., section 2).

A strategy UX-YM counts the uncorrelated X, with a matrix filled by observations over Y: S for the stirrer, F for
frequency and P for spatial points.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from stirwell.api import Band, Figure, Figures, Measurement, Method, NotApplicableError, Paths, Values, hookimpl
from stirwell_plugins.analysis.autocovariance import circular_autocovariance, lobe_sum
from stirwell_plugins.analysis.correlation_matrix import FEWEST_OBSERVATIONS, pearson
from stirwell_plugins.analysis.figures import BAND, by_band, note_if
from stirwell_plugins.analysis.sources import SourceOptions, source_positions

__all__ = ["STRATEGIES", "Counts", "count", "matrix_threshold", "remove_bias", "threshold_count", "trace_ratio"]

STRATEGIES = ("US-PM", "US-FM", "UF-PM", "UF-SM", "UP-SM", "UP-FM")
_AXES = "SFP"
_MOST_SLICES = 8


class Options(SourceOptions):
    more_runs: Paths = Field(default=(), description="the same plan at further antenna positions, as spatial points")
    values: Literal["complex", "magnitude"] = Field(
        default="complex", description="complex, where there is phase, or magnitude"
    )
    total_field: bool = Field(default=False, description="join each three points, as x, y and z, into |E|")
    frequencies: int = Field(default=512, ge=2, le=2048, description="how many neighbouring ones, mid-band; 512")


@dataclass(frozen=True)
class Counts:
    """The uncorrelated variables by the trace ratio, by that without its bias, and by the threshold."""

    trace: float
    unbiased: float
    threshold: float


def trace_ratio(correlation: Values) -> float:
    """The count of uncorrelated variables as tr(R)²/tr(R²): equation (2)."""
    return float(np.trace(correlation).real ** 2 / np.vdot(correlation, correlation).real)


def remove_bias(estimate: float, independent_observations: float) -> float:
    """The trace ratio without the bias of a finite number of observations: equation (6), inverted.

    It is NaN where the estimate has reached the number of observations.
    """
    return estimate / (1 - estimate / independent_observations) if estimate < independent_observations else math.nan


def matrix_threshold(size: int) -> float:
    """The correlation threshold for a matrix of that size: equation (9).

    For fewer than 5 variables the equation is negative, and the result is NaN.
    """
    return float((1 - 7.22 / size**1.28) / math.e) if size >= 5 else math.nan


def threshold_count(correlation: Values) -> float:
    """The count of uncorrelated variables by the threshold, equation (10). Complex values count by magnitude."""
    above = (abs(correlation) if np.iscomplexobj(correlation) else correlation) > matrix_threshold(len(correlation))
    return correlation.size / np.count_nonzero(above) if above.any() else math.nan


def count(cube: Values, strategy: str) -> Counts:
    """Count by one strategy, in a cube of stirrer × frequency × point.

    The counts are means over up to 8 slices along the axis that the strategy does not use.
    """
    counted_axis = _AXES.index(strategy[1])
    observed_axis = _AXES.index(strategy[3])
    slices = np.moveaxis(cube, (counted_axis, observed_axis), (1, 2))
    if slices.shape[1] < 2 or slices.shape[2] < FEWEST_OBSERVATIONS:
        return Counts(math.nan, math.nan, math.nan)
    figures = []
    for variables in slices[:: math.ceil(len(slices) / _MOST_SLICES)]:
        correlation = pearson(variables)
        figures.append((trace_ratio(correlation), threshold_count(correlation), _independent_observations(variables)))
    trace, threshold, independent = np.mean(figures, axis=0).tolist()
    return Counts(trace, float(np.minimum(remove_bias(trace, independent), slices.shape[1])), threshold)


def _independent_observations(variables: Values) -> float:
    """How many of the columns are independent, judged by the correlation between neighbouring ones."""
    observations = variables.shape[1]
    correlation = np.nan_to_num(circular_autocovariance(variables.T)).mean(axis=1)[: observations // 2]
    squared = np.where(correlation.real > 0, abs(correlation) ** 2, 0)
    return float((observations - 1) / max(1.0, lobe_sum(squared)))


def _cube(runs: list[Measurement], band: Band, options: Options) -> Values:
    """The middle of the band as stirrer × frequency × point. The points are the runs, or one run's source positions."""
    middle = (band.columns.start + band.columns.stop) // 2
    half = options.frequencies // 2
    columns = slice(max(band.columns.start, middle - half), min(band.columns.stop, middle + half))
    positions = min(run.positions for run in runs)
    points = []
    for run in runs:
        values = run.recording.traces[run.parameter][:positions, columns]
        if run.parameter == "power":
            values = np.sqrt(values)
        sources = source_positions(run, options.table_axis) if len(runs) == 1 else [slice(0, positions)]
        complete = [rows for rows in sources if rows.stop - rows.start == sources[0].stop]
        points += [np.atleast_3d(values[rows]) for rows in complete]
    cube = np.concatenate(points, axis=2)
    if options.total_field:
        if cube.shape[2] % 3:
            raise NotApplicableError(
                f"the total field needs three components at each point, and there are {cube.shape[2]}."
            )
        return np.asarray(np.linalg.norm(cube.reshape(*cube.shape[:2], -1, 3), axis=3))
    return np.asarray(abs(cube) if options.values == "magnitude" else cube + 0.0)  # whole numbers become floats


def analyze(measurement: Measurement, options: Options) -> Figures:
    runs = [measurement, *(measurement.open(path) for path in options.more_runs if measurement.open)]

    def figures(band: Band) -> dict[str, Any]:
        cube = _cube(runs, band, options)
        found: dict[str, Any] = {}
        lacking = []
        for strategy in STRATEGIES:
            counts = count(cube, strategy)
            found |= {f"{_key(strategy)}_{kind}": value for kind, value in asdict(counts).items()}
            if math.isnan(counts.trace):
                lacking.append(strategy)
        needs = f"these need 2 to count and {FEWEST_OBSERVATIONS} to observe; here are too few points."
        return found | {"cube": cube.shape, "notes": note_if(lacking, f"{', '.join(lacking)}: {needs}")}

    return by_band(measurement, figures)


def _key(strategy: str) -> str:
    return strategy.lower().replace("-", "_")


_FIGURES = {"cube": Figure("stirrer positions, frequencies and points used", "", BAND)} | {
    f"{_key(strategy)}_{kind}": Figure(f"{strategy}, {label}", "", BAND, "count" if strategy[1] == "S" else "headline")
    for strategy in STRATEGIES
    for kind, label in (
        ("trace", "trace ratio"),
        ("unbiased", "trace ratio without its bias"),
        ("threshold", "threshold count"),
    )
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "uncorrelated stirrer positions, frequencies and points, by six strategies"
    return [Method("multivariate", summary, analyze, Options, _FIGURES, by_default=False, builds_matrix=True)]
