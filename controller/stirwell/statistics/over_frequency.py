"""Statistics along the frequency axis: the trend of a curve, and how many independent values it holds."""

import math

import numpy as np

from stirwell.api import Floats, Values
from stirwell.statistics.pairs import moving_mean
from stirwell.statistics.uncertainty import Variance, chi_squared

_MOST_TERMS = 8


def _trend_terms(independent_frequencies: float) -> int:
    """A straight line, and one more term for every 100 independent frequencies: too few to follow the fading."""
    return min(_MOST_TERMS, 2 + int(independent_frequencies / 100), math.ceil(independent_frequencies / 3))


class Trend:
    """Smooth curves through powers: polynomials fitted to their logarithm."""

    def __init__(self, frequency_hz: Floats) -> None:
        scaled = np.interp(frequency_hz, frequency_hz[[0, -1]], [-1, 1])
        self._basis = np.linalg.qr(np.polynomial.legendre.legvander(scaled, _MOST_TERMS - 1))[0].T.copy()

    def through(self, power: Floats, independent_frequencies: float) -> Floats:
        """The trend of these powers, scaled so that power / trend averages 1."""
        basis = self._basis[: _trend_terms(independent_frequencies)]
        shape = np.exp((basis @ np.log(np.maximum(power, 1e-12 * power.max()))) @ basis)
        return np.asarray(shape * np.mean(power / shape))


def scatter_about(trend: Floats, power: Floats, window: int, frequencies: float) -> Variance:
    """The relative variance about the trend of the power, averaged over `window` points."""
    residual = moving_mean(power / trend, window) - 1
    frequencies_left = min(frequencies, len(power) / window)
    kept = max(0.1, 1 - _trend_terms(frequencies) / frequencies_left)  # the trend takes up the rest of the scatter
    # An unstirred part varies more slowly over frequency than the sweeps do, and so leaves less freedom.
    values = independent_values(residual[:: max(1, int(len(power) / frequencies / 4))], power=2)
    return chi_squared(float(np.mean(residual**2)) / kept, max(2.0, min(2 * frequencies_left, values) * kept))


def half_width(lags: Values, correlation: Floats) -> float:
    """The lag, in frequency steps, at which the field's correlation falls to 0.5; infinite if it never does.

    It interpolates |ρ|⁻² − 1, which grows as the square of the lag when the chamber's echoes decay exponentially.
    """
    below = np.flatnonzero(correlation < 0.5)
    if not below.size:
        return math.inf
    end = below[0] + 1
    growth = np.sqrt(np.clip(correlation[:end], 1e-6, 1) ** -2.0 - 1)
    return float(np.interp(math.sqrt(3), np.r_[0, growth][-2:], np.r_[0, lags[:end]][-2:]))


def independent_frequencies(points: int, half_width_steps: float) -> float:
    """M′ = M / Σ|ρ(l)|² over all lags, for exponential decay: 2·τ·span on a fine grid, and M on a coarse one."""
    width = math.pi * half_width_steps / math.sqrt(3)
    return max(1.0, points * math.tanh(width) / width)


def autocorrelation_lobe(series: Floats) -> Floats:
    """The autocorrelation of a series with zero mean, from lag 0 until it first reaches zero."""
    size = 2 ** math.ceil(math.log2(2 * len(series)))
    autocovariance = np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2)[: len(series) + 1]
    autocovariance[-1] = 0
    return np.asarray(autocovariance[: np.argmax(autocovariance <= 0)] / (autocovariance[0] or 1))


def independent_values(series: Floats, power: int = 1) -> float:
    """How many independent values would fix the series' mean (`power` 1) or its variance (2) equally well."""
    return len(series) / max(1.0, 2 * float(np.sum(autocorrelation_lobe(series) ** power)) - 1)
