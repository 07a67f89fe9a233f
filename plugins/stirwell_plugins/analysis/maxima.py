"""The local maxima of the power, and how they move as the stirrer turns (Oubaha et al., section III.C)."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import Field

from stirwell.api import Band, Figure, Figures, Floats, Measurement, Method, NotApplicableError, Settings, hookimpl
from stirwell_plugins.analysis.autocovariance import common_step_deg
from stirwell_plugins.analysis.averages import power_of
from stirwell_plugins.analysis.coherence_bandwidth import band_correlation, one_sided_width
from stirwell_plugins.analysis.figures import BAND, by_band, note_if

__all__ = ["local_maxima_hz", "maxima_spacing_hz", "shifts_hz"]

_FEWEST_STEPS = 4  # in a one-sided coherence bandwidth, which is about the distance between two maxima
_TRACKED = 0.75  # the share of the maxima that must be followed for their shifts to count
_SHOWN_POSITIONS = 100
_SHOWN_SPACINGS = 8
_VELOCITY_EDGES = np.linspace(-4, 4, 33)


class Options(Settings):
    smoothing: int | None = Field(
        default=None,
        ge=1,
        le=1000,
        description="points of the Hann filter; by default a quarter of the maxima's spacing",
    )


def local_maxima_hz(frequency_hz: Floats, power: Floats, smoothing: int = 1) -> Floats:
    """The frequencies of one sweep's local maxima, each placed by a parabola through its three points."""
    window = np.hanning(smoothing + 2)[1:-1]
    level = np.convolve(power, window, "valid")
    below, centre, above = level[:-2], level[1:-1], level[2:]
    peaks = np.flatnonzero((centre > below) & (centre >= above))
    offsets = (below - above)[peaks] / (2 * (below - 2 * centre + above)[peaks])
    return np.asarray(np.interp(peaks + offsets + (smoothing + 1) / 2, np.arange(len(power)), frequency_hz))


def shifts_hz(before_hz: Floats, after_hz: Floats, reach_hz: float) -> Floats:
    """How far each maximum moved from one position to the next, for those that are each other's nearest."""
    if min(len(before_hz), len(after_hz)) == 0:
        return np.empty(0)
    onward = np.searchsorted((after_hz[1:] + after_hz[:-1]) / 2, before_hz)
    back = np.searchsorted((before_hz[1:] + before_hz[:-1]) / 2, after_hz)
    shifts = after_hz[onward] - before_hz
    is_mutual = back[onward] == np.arange(len(before_hz))
    return np.asarray(shifts[is_mutual & (abs(shifts) < reach_hz)])


def maxima_spacing_hz(decay_time_s: Floats | float) -> Floats:
    """The mean spacing of the maxima, 1/(2√3·τ), for a modal overlap above 3 (Schroeder and Kuttruff 1962)."""
    return np.asarray(1 / (2 * math.sqrt(3) * decay_time_s))


def _band_figures(measurement: Measurement, band: Band, options: Options) -> dict[str, Any]:
    assert measurement.step_hz
    width = one_sided_width(band_correlation(measurement, band))
    if math.isnan(width) or width < _FEWEST_STEPS:
        raise NotApplicableError(
            f"it needs {_FEWEST_STEPS} frequency steps in a coherence bandwidth, and a wider band."
        )
    # τ follows from the coherence bandwidth, so that magnitudes are enough.
    decay_time_s = math.sqrt(3) / (2 * math.pi * width * measurement.step_hz)
    expected_hz = float(maxima_spacing_hz(decay_time_s))
    smoothing = options.smoothing or round(width / 4)
    frequency_hz = measurement.frequency_hz[band.columns]
    maxima = [local_maxima_hz(frequency_hz, power_of(sweep), smoothing) for sweep in measurement.sweeps(band.columns)]
    gaps = sum(max(0, len(found) - 1) for found in maxima)
    shifts = np.concatenate([shifts_hz(*pair, expected_hz / 4) for pair in pairwise(maxima)])
    tracked = len(shifts) / max(1, sum(map(len, maxima[:-1])))
    rms_hz = math.sqrt(np.mean(shifts**2)) if tracked >= _TRACKED else math.nan
    shown = [
        (position, maximum_hz)
        for position, found in enumerate(maxima[:_SHOWN_POSITIONS], 1)
        for maximum_hz in found[found < band.start_hz + _SHOWN_SPACINGS * expected_hz]
    ]
    return {
        "spacing_hz": sum(np.ptp(found) for found in maxima if found.size) / gaps if gaps else math.nan,
        "expected_spacing_hz": expected_hz,
        "tracked": tracked,
        "rms_shift_hz": rms_hz,
        "rms_velocity_hz_deg": rms_hz / common_step_deg(measurement),
        "velocity_density": np.histogram(shifts / rms_hz, _VELOCITY_EDGES, density=True)[0] if rms_hz > 0 else None,
        "track_position": [position for position, _ in shown],
        "track_hz": [frequency for _, frequency in shown],
        "notes": note_if(tracked < _TRACKED, "the steps are too large to follow the maxima from one to the next."),
    }


def analyze(measurement: Measurement, options: Options) -> Figures:
    velocity = (_VELOCITY_EDGES[1:] + _VELOCITY_EDGES[:-1]) / 2
    return by_band(measurement, lambda band: _band_figures(measurement, band, options)) | {"velocity": velocity}


_FIGURES = {
    "spacing_hz": Figure("mean spacing of the maxima", "Hz", BAND, "headline"),
    "expected_spacing_hz": Figure("1/(2√3·τ)", "Hz", BAND, "headline"),
    "tracked": Figure("share of the maxima followed to the next position", "", BAND),
    "rms_shift_hz": Figure("root mean square of their shift in one step", "Hz", BAND),
    "rms_velocity_hz_deg": Figure("root mean square of their velocity", "Hz/°", BAND, "headline"),
    "velocity": Figure("velocity over its root mean square"),
    "velocity_density": Figure("probability density", "", (*BAND, "velocity"), plot="velocity of the maxima"),
    "track_position": Figure("position", "", BAND),
    "track_hz": Figure("maxima near the band's start", "Hz", (*BAND, "track_position")),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "how the peaks of the response move with the stirrer"
    return [
        Method(
            "maxima", summary, analyze, Options, _FIGURES, needs=("even frequencies", "even angles"), by_default=False
        )
    ]
