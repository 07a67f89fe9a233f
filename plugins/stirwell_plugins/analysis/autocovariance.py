"""How fast the field decorrelates from one position to the next (Pirkl et al., section III)."""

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
from stirwell_plugins.analysis.figures import BAND, by_band

__all__ = ["circular_autocovariance", "full_width"]

_BATCHES = 8  # neighbouring frequencies are correlated, so the error of their mean comes from stretches of the band


def circular_autocovariance(sweeps: Values) -> Values:
    """The normalised autocovariance over position at each frequency, equation (2).

    N × M sweeps give N lags × M values. They are NaN at a frequency that never changes.
    """
    sweeps = np.asfortranarray(sweeps)  # all that follows runs down the columns
    centred = sweeps - sweeps.mean(axis=0)
    covariance: Values
    if np.iscomplexobj(sweeps):
        spectrum = np.fft.fft(centred, axis=0)
        covariance = np.fft.ifft(spectrum * spectrum.conj(), axis=0).conj()
    else:
        spectrum = np.fft.rfft(centred, axis=0)
        covariance = np.fft.irfft(spectrum * spectrum.conj(), len(sweeps), axis=0)
    changes = np.any(sweeps != sweeps[0], axis=0)
    variance = np.where(changes, covariance[0].real, 1)
    return np.asarray(covariance * np.where(changes, 1 / variance, np.nan))


def full_width(correlation: Floats, error: Floats) -> tuple[float, float] | None:
    """The full width at half maximum in lags, and its uncertainty. None unless at least one lag lies above half."""
    below = np.flatnonzero(correlation < 0.5)
    if not below.size or below[0] < 2:
        return None
    lag = int(below[0])
    drop = correlation[lag - 1] - correlation[lag]
    share = (correlation[lag - 1] - 0.5) / drop
    width = 2 * (lag - 1 + share)
    uncertainty = 2 * ((1 - share) * error[lag - 1] + share * error[lag]) / drop
    return width, uncertainty


def lobe_sum(correlation: Floats) -> float:
    """How many successive values make one independent value.

    This is the sum of the correlation over lags of both signs, until it reaches zero or stops falling.
    """
    padded = np.append(correlation, 0)
    end = 1 + int(np.argmax((padded[1:] <= 0) | (padded[1:] >= padded[:-1])))
    return float(2 * padded[:end].sum() - 1)


def common_step_deg(measurement: Measurement) -> float:
    """The step of a plan that turns all its moving axes by one angle; else NaN."""
    steps_deg = measurement.steps_deg
    if steps_deg is None:
        return math.nan
    moving_deg = steps_deg[steps_deg > 0]
    return float(moving_deg.mean()) if np.ptp(moving_deg) < 0.02 * moving_deg.mean() else math.nan


def _averaged(measurement: Measurement, band: Band) -> tuple[Values, Floats]:
    """The band's mean autocovariance up to lag N/2, equation (3), and its standard error."""
    lags = measurement.positions // 2 + 1
    batch_of = np.arange(band.points) * _BATCHES // band.points
    sums = np.zeros((lags, _BATCHES), complex)
    counts = np.zeros(_BATCHES)
    done = 0
    for block in measurement.blocks(band):
        autocovariance = circular_autocovariance(block)[:lags]
        member = np.eye(_BATCHES)[batch_of[done : done + block.shape[1]]]  # frequencies × batches
        member[~np.isfinite(autocovariance[0])] = 0
        sums += np.nan_to_num(autocovariance) @ member
        counts += member.sum(axis=0)
        done += block.shape[1]
    if not counts.any():
        raise NotApplicableError("the sweeps are all alike.")
    batches = sums[:, counts > 0] / counts[counts > 0]
    spread = batches.real.std(axis=1, ddof=1) if batches.shape[1] > 1 else np.full(lags, np.nan)
    return sums.sum(axis=1) / counts.sum(), spread / math.sqrt(batches.shape[1])


def _band_figures(measurement: Measurement, band: Band) -> dict[str, Any]:
    autocovariance, error = _averaged(measurement, band)
    width = full_width(np.abs(autocovariance) if measurement.has_phase else autocovariance.real, error)
    lags, lags_error = width or (math.nan, math.nan)
    relative_error = lags_error / lags
    angle_deg = lags * common_step_deg(measurement)
    return {
        "real": autocovariance.real,
        "imaginary": autocovariance.imag,
        "uncertainty": error,
        "coherence_positions": lags,
        "coherence_angle_deg": angle_deg,
        "coherence_angle_uncertainty_deg": angle_deg * relative_error,
        "n_est": 360 / angle_deg,  # equation (4)
        "n_est_uncertainty": 360 / angle_deg * relative_error,
    }


def analyze(measurement: Measurement, options: Settings) -> Figures:
    figures = by_band(measurement, lambda band: _band_figures(measurement, band))
    return figures | {
        "lag": np.arange(measurement.positions // 2 + 1),
        "of": "field" if measurement.has_phase else "power",
    }


_FIGURES = {
    "lag": Figure("lag", "positions"),
    "real": Figure("autocovariance, real part", "", (*BAND, "lag"), plot="autocovariance"),
    "imaginary": Figure("autocovariance, imaginary part", "", (*BAND, "lag"), plot="autocovariance"),
    "uncertainty": Figure("standard error of the autocovariance", "", (*BAND, "lag")),
    "of": Figure("the field, or the power if there is no phase"),
    "coherence_positions": Figure("full width at half maximum, if lag 1 is above half", "positions", BAND),
    "coherence_angle_deg": Figure("coherence angle, full width", "°", BAND, "headline"),
    "coherence_angle_uncertainty_deg": Figure("its standard error", "°", BAND),
    "n_est": Figure("360° over the coherence angle", "", BAND, "count"),
    "n_est_uncertainty": Figure("its standard error", "", BAND),
}


@hookimpl
def stirwell_methods() -> list[Method]:
    return [Method("autocovariance", "how far a stirrer must turn to decorrelate", analyze, figures=_FIGURES)]
