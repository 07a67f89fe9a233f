"""The count of independent positions of IEC 61000-4-21, and its interpolation (Oubaha et al., section III)."""

import math

import numpy as np
from pydantic import Field

from stirwell.api import Band, Figure, Figures, Floats, Hertz, Measurement, Method, Settings, Values, hookimpl
from stirwell_plugins.analysis.autocovariance import circular_autocovariance
from stirwell_plugins.analysis.averages import finite_mean, power_of, smooth
from stirwell_plugins.analysis.figures import BAND, FREQUENCY

__all__ = ["THRESHOLD_2003", "independent_positions", "threshold_2011"]

THRESHOLD_2003 = 1 / math.e
_FEWEST_FOR_2011 = 100
_CACHED_VALUES = 24_000  # few enough frequencies at a time for the processor's cache


class Options(Settings):
    smoothing_hz: Hertz = Field(10e6, alias="smoothing", description="the width of the smoothed curves; 10 MHz")


def threshold_2011(positions: int) -> float:
    """The correlation threshold of the 2011 edition, equation (6).

    The standard states it from 100 positions up, and below 22 it is negative.
    """
    return float(0.37 * (1 - 7.22 / positions**0.64))


def independent_positions(sweeps: Values, threshold: float = THRESHOLD_2003) -> tuple[Floats, Floats]:
    """N over the lag at which the power's correlation falls to the threshold: whole (7), and interpolated (9)."""
    whole, interpolated = _curves(sweeps, [threshold])[0]
    return whole, interpolated


def _curves(sweeps: Values, thresholds: list[float]) -> Floats:
    """The counts of N × M sweeps, as an array of thresholds × (whole, interpolated) × M."""
    step = max(1, _CACHED_VALUES // len(sweeps))
    parts = (power_of(sweeps[:, start : start + step]) for start in range(0, sweeps.shape[1], step))
    correlations = map(circular_autocovariance, parts)
    return np.concatenate([[_counts(part, threshold) for threshold in thresholds] for part in correlations], axis=2)


def _counts(correlation: Floats, threshold: float) -> tuple[Floats, Floats]:
    """The whole and the interpolated count at each frequency, from N lags × M correlations."""
    positions, points = correlation.shape
    lag = np.argmax(correlation <= threshold, axis=0)
    below = correlation[lag, np.arange(points)]
    above = correlation[lag - 1, np.arange(points)]
    whole_lag = np.where(lag > 0, lag, np.nan)
    interpolated_lag = whole_lag - (threshold - below) / (above - below)  # equation (8)
    return positions / whole_lag, positions / interpolated_lag


def curves(measurement: Measurement, thresholds: list[float]) -> Floats:
    """The counts over the whole sweep, as an array of thresholds × (whole, interpolated) × M."""
    sweep = Band(0, 0, slice(0, len(measurement.frequency_hz)))
    return np.concatenate([_curves(block, thresholds) for block in measurement.blocks(sweep)], axis=2)


def is_one_turn(measurement: Measurement) -> bool:
    """Whether the stirrers made one turn in even steps. Data without angles are taken to have."""
    steps_deg = measurement.steps_deg
    if steps_deg is None:
        return measurement.angles_deg is None
    return bool(np.allclose(measurement.positions * steps_deg[steps_deg > 0], 360, rtol=0.02))


def analyze(measurement: Measurement, options: Options) -> Figures:
    notes = []
    editions = {2003: THRESHOLD_2003}
    if measurement.positions >= _FEWEST_FOR_2011:
        editions[2011] = threshold_2011(measurement.positions)
    else:
        notes.append("the 2011 threshold is stated from 100 positions up, and is negative below 22.")
    if not is_one_turn(measurement):
        notes.append("the standard asks for one turn in even steps, and this is not one.")
    figures: dict[str, object] = dict.fromkeys(_FIGURES)
    for (year, threshold), pair in zip(editions.items(), curves(measurement, list(editions.values())), strict=True):
        figures[f"threshold_{year}"] = threshold
        for kind, curve in zip(("count", "interpolated"), pair, strict=True):
            figures[f"{kind}_{year}"] = curve
            figures[f"smoothed_{kind}_{year}"] = smooth(curve, measurement.frequency_hz, options.smoothing_hz)
            figures[f"mean_{kind}_{year}"] = [finite_mean(curve[band.columns]) for band in measurement.bands]
    return figures | {"notes": notes}


def _describe_edition(year: int) -> dict[str, Figure]:
    figures = {f"threshold_{year}": Figure(f"threshold of {year}")}
    for kind, label in (("count", f"IEC {year}"), ("interpolated", f"IEC {year}, interpolated")):
        figures[f"{kind}_{year}"] = Figure(label, "", FREQUENCY)
        figures[f"smoothed_{kind}_{year}"] = Figure(f"{label}, smoothed", "", FREQUENCY, plot="independent samples")
        figures[f"mean_{kind}_{year}"] = Figure(label, "", BAND, "count")
    return figures


_FIGURES = _describe_edition(2003) | _describe_edition(2011)


@hookimpl
def stirwell_methods() -> list[Method]:
    return [Method("iec", "the standard's count of independent positions", analyze, Options, _FIGURES)]
