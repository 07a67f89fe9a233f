"""The chamber's decay time, from its power delay profile (Cozza, equations 24 and 25)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from stirwell.api import (
    Complexes,
    Figure,
    Figures,
    Floats,
    Hertz,
    Measurement,
    Method,
    NotApplicableError,
    Settings,
    hookimpl,
)
from stirwell_plugins.analysis.averages import SPEED_OF_LIGHT, decibels
from stirwell_plugins.analysis.figures import CENTRE, WINDOW, gather, note_if

__all__ = ["Decay", "fit_decay", "impulse_responses", "modal_overlap", "power_delay_profile", "quality_factor"]

_FEWEST_POINTS = 24
_FEWEST_DECAYS = 3  # within 1/step, after which the profile wraps round
_TAPER_BINS = 2  # a Hann taper spreads each echo over this many bins to either side
_MOST_SHOWN = 200


class Options(Settings):
    window_hz: Hertz = Field(50e6, alias="window", description="the bandwidth of each estimate; 50 MHz")


@dataclass(frozen=True)
class Decay:
    """A fitted decay time, with the standard error of its regression."""

    time_s: float
    uncertainty_s: float = math.nan
    trouble: str = ""
    """Why the time is NaN."""


def impulse_responses(sweeps: Complexes) -> Complexes:
    """Transform N × M sweeps at evenly spaced frequencies, under a Hann taper, to M delays 1/(M·step) apart."""
    return np.fft.ifft(sweeps * np.hanning(sweeps.shape[1] + 2)[1:-1], axis=1)


def power_delay_profile(sweeps: Complexes) -> Floats:
    """The mean power of the impulse responses at each delay."""
    return np.asarray(np.mean(np.abs(impulse_responses(sweeps)) ** 2, axis=0))


def fit_decay(profile: Floats, step_hz: float) -> Decay:
    """Fit a line to the profile's logarithm, from past its peak to 25 dB down, or to 5 dB above its noise floor."""
    from scipy.ndimage import uniform_filter1d

    bin_s = 1 / (len(profile) * step_hz)
    smoothed = uniform_filter1d(profile, max(3, len(profile) // 40), mode="wrap")
    peak = int(smoothed.argmax())
    profile = np.roll(profile, -peak)
    smoothed = np.roll(smoothed, -peak)
    aliased = Decay(math.nan, trouble="the echoes outlast 1/step, or drown in noise. Use a finer frequency step.")
    if not smoothed[0] > 8 * smoothed.min() > 0:
        return aliased
    # The early echoes hold the direct path and the field's build-up.
    start = max(_TAPER_BINS + 1, int(np.argmax(smoothed < 0.7 * smoothed[0])))
    tail = profile[start : max(int(smoothed.argmin()), len(profile) * 3 // 4)]
    floor = _noise_floor(tail)
    level = smoothed[start : start + len(tail)] - floor
    lowest_level = max(3 * floor, 10**-2.5 * level[0])
    end = int(np.argmax(np.append(level, 0) <= lowest_level))
    if end < 5 or np.any(tail[:end] <= floor):
        return Decay(math.nan, trouble="too little of the decay stands above the noise. Try a wider window.")
    (slope, _), covariance = np.polyfit(np.arange(end), np.log(tail[:end] - floor), 1, cov=True)
    if -slope * len(profile) < _FEWEST_DECAYS:
        return aliased
    # The taper leaves about every second bin independent.
    return Decay(-bin_s / slope, bin_s * math.sqrt(2 * covariance[0, 0]) / slope**2)


def _noise_floor(tail: Floats) -> float:
    """Fit an exponential plus a constant, and return the constant. The tail's lowest value may still be echoes."""
    from scipy.optimize import least_squares

    bins = np.arange(len(tail))
    logs = np.log(np.maximum(tail, 1e-300))

    def misfit(parameters: Floats) -> Floats:
        log_start, rate_per_bin, log_floor = parameters
        return np.asarray(np.logaddexp(log_start - rate_per_bin * bins, log_floor) - logs)

    bins_per_decay = max(1, int(np.argmax(logs < logs[0] - 1)))
    fit = least_squares(misfit, [logs[0], 1 / bins_per_decay, logs.min() - 1], loss="soft_l1")
    return float(np.exp(fit.x[2]))


def quality_factor(frequency_hz: Floats, decay_time_s: Floats) -> Floats:
    """Q = 2π·f·τ."""
    return np.asarray(2 * np.pi * frequency_hz * decay_time_s)


def modal_overlap(frequency_hz: Floats, decay_time_s: Floats, volume_m3: float) -> Floats:
    """Modes within one modal bandwidth: 4V/(λ³·f·τ), which is (24) with its misprint mended."""
    return np.asarray(4 * volume_m3 * frequency_hz**2 / (SPEED_OF_LIGHT**3 * decay_time_s))


def windows(measurement: Measurement, width_hz: float) -> list[slice]:
    """Cut the span of the bands into windows of columns, equally wide and without overlap."""
    assert measurement.step_hz
    first = min(band.columns.start for band in measurement.bands)
    points = max(band.columns.stop for band in measurement.bands) - first
    size = min(points, round(width_hz / measurement.step_hz))
    if size < _FEWEST_POINTS:
        raise NotApplicableError(f"it needs {_FEWEST_POINTS} points in a window. Use a finer frequency step.")
    return [slice(start, start + size) for start in range(first, first + points - size + 1, size)]


def decays(measurement: Measurement, width_hz: float) -> dict[str, Any]:
    """Each window's centre, decay time and profile, as arrays. NotApplicableError if no window has a decay time."""
    assert measurement.step_hz
    rows = []
    for columns in windows(measurement, width_hz):
        profile = _summed_profile(measurement, columns)
        decay = fit_decay(profile, measurement.step_hz)
        rows.append(
            {
                "centre_hz": measurement.frequency_hz[columns].mean(),
                "decay_time_s": decay.time_s,
                "decay_time_uncertainty_s": decay.uncertainty_s,
                "profile_db": decibels(profile / np.max(profile)),
                "notes": note_if(decay.trouble, f"in some windows {decay.trouble}"),
            }
        )
    if all(row["notes"] for row in rows):
        raise NotApplicableError(decay.trouble)
    return {key: values if key == "notes" else np.array(values) for key, values in gather(rows).items()}


def _summed_profile(measurement: Measurement, columns: slice) -> Floats:
    """The power delay profile of one window, summed over the positions."""
    steady: Any = 0.0
    if measurement.parameter in ("s11", "s22"):
        # An antenna's own reflection rings too, but does not change with the stirrers.
        sums = [block.sum(axis=0) for block in measurement.row_blocks(columns)]
        steady = np.sum(sums, axis=0) / measurement.positions
    profiles = [len(block) * power_delay_profile(block - steady) for block in measurement.row_blocks(columns)]
    return np.asarray(np.sum(profiles, axis=0))


def analyze(measurement: Measurement, options: Options) -> Figures:
    figures = decays(measurement, options.window_hz)
    centre_hz = figures["centre_hz"]
    decay_time_s = figures["decay_time_s"]
    bins = figures["profile_db"].shape[1]
    shown = slice(None, None, math.ceil(bins / _MOST_SHOWN))
    return figures | {
        "q": quality_factor(centre_hz, decay_time_s),
        "modal_overlap": modal_overlap(centre_hz, decay_time_s, measurement.volume_m3 or math.nan),
        "profile_db": figures["profile_db"][:, shown].round(2),
        "delay_s": np.arange(bins)[shown] / (bins * (measurement.step_hz or math.nan)),
    }


_FIGURES = {
    "centre_hz": CENTRE,
    "decay_time_s": Figure("decay time", "s", WINDOW, "headline", plot="decay time"),
    "decay_time_uncertainty_s": Figure("standard error of its regression", "s", WINDOW),
    "q": Figure("Q from the decay time", "", WINDOW, "headline"),
    "modal_overlap": Figure("modal overlap", "", WINDOW, "headline"),
    "delay_s": Figure("delay", "s"),
    "profile_db": Figure("power delay profile", "dB", (*WINDOW, "delay_s"), plot="power delay profile"),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    summary = "how long the chamber rings, and its Q"
    return [Method("decay-time", summary, analyze, Options, _FIGURES, needs=("phase", "even frequencies"))]
