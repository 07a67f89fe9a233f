"""How fast the field decorrelates from one position to the next (Pirkl et al., section III)."""

import math
from typing import Any

import numpy as np

from stirwell.api import Band, Figures, Floats, Measurement, Method, NotApplicableError, Settings, Values, hookimpl

_FEWEST_POSITIONS = 4
_BATCHES = 8  # neighbouring frequencies are correlated, so the error of their mean comes from stretches of the band


def circular_autocovariance(sweeps: Values) -> Values:
    """Equation (2): N × M in, lags 0 … N−1 × M out. NaN at a frequency that never changes."""
    spectrum = np.fft.fft(sweeps - sweeps.mean(axis=0), axis=0)
    covariance = np.fft.ifft(np.abs(spectrum) ** 2, axis=0).conj()
    changes = np.any(sweeps != sweeps[0], axis=0)
    return np.asarray(covariance * np.where(changes, 1 / np.where(changes, covariance[0].real, 1), np.nan))


def full_width(correlation: Floats, error: Floats) -> tuple[float, float] | None:
    """The full width at half maximum in lags, and its uncertainty. None unless at least one lag lies above half."""
    below = np.flatnonzero(correlation < 0.5)
    if not below.size or (lag := int(below[0])) < 2:
        return None
    drop = correlation[lag - 1] - correlation[lag]
    share = (correlation[lag - 1] - 0.5) / drop
    return 2 * (lag - 1 + share), 2 * ((1 - share) * error[lag - 1] + share * error[lag]) / drop


def even_step_deg(angles_deg: Floats | None) -> float | None:
    """The step of a plan that turns all its moving axes by one fixed angle, give or take the motors' resolution."""
    if angles_deg is None:
        return None
    steps = np.abs((np.diff(angles_deg, axis=0) + 180) % 360 - 180)
    steps = steps[:, steps.any(axis=0)]
    return float(steps.mean()) if steps.size and np.ptp(steps) <= 0.12 * steps.mean() else None


def _averaged(measurement: Measurement, band: Band) -> tuple[Values, Floats]:
    """Equation (3) up to lag N/2, and its standard error."""
    lags, points = measurement.positions // 2 + 1, band.columns.stop - band.columns.start
    batch_of = np.arange(points) * _BATCHES // points
    sums, counts, done = np.zeros((lags, _BATCHES), complex), np.zeros(_BATCHES), 0
    for block in measurement.blocks(band):
        autocovariance = circular_autocovariance(block)[:lags]
        member = np.eye(_BATCHES)[batch_of[done : done + block.shape[1]]] * np.isfinite(autocovariance[0])[:, None]
        sums += np.nan_to_num(autocovariance) @ member
        counts += member.sum(axis=0)
        done += block.shape[1]
    if not counts.any():
        raise NotApplicableError("the sweeps are all alike, so they have no autocovariance.")
    batches = sums[:, counts > 0] / counts[counts > 0]
    spread = batches.real.std(axis=1, ddof=1) if batches.shape[1] > 1 else np.full(lags, np.nan)
    return sums.sum(axis=1) / counts.sum(), spread / math.sqrt(batches.shape[1])


def _band_figures(measurement: Measurement, band: Band, step_deg: float | None) -> dict[str, Any]:
    autocovariance, error = _averaged(measurement, band)
    width = full_width(np.abs(autocovariance) if measurement.has_phase else autocovariance.real, error)
    lags, relative_error = (width[0], width[1] / width[0]) if width else (math.nan, math.nan)
    angle_deg = lags * (step_deg or math.nan)
    return {
        "start_hz": band.start_hz,
        "stop_hz": band.stop_hz,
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
    if measurement.positions < _FEWEST_POSITIONS:
        raise NotApplicableError(f"it needs {_FEWEST_POSITIONS} positions, and there are {measurement.positions}.")
    step_deg = even_step_deg(measurement.angles_deg)
    return {
        "of": "field" if measurement.has_phase else "power",
        "step_deg": step_deg,
        "bands": [_band_figures(measurement, band, step_deg) for band in measurement.bands],
    }


@hookimpl
def stirwell_methods() -> list[Method]:
    return [Method("autocovariance", "circular autocovariance over position, coherence angle and N_est", analyze)]
