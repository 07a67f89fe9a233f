"""The uncertainty where a band has too few independent frequencies to compare: from the sequence of positions.

The unstirred part then has one value and no scatter to be judged by, so the user must bound it.
"""

import math
from collections.abc import Iterator

import numpy as np

from stirwell.api import Floats, Values
from stirwell.statistics.over_frequency import independent_values
from stirwell.statistics.sums import squared
from stirwell.statistics.uncertainty import NORMAL_95, Uncertainty, from_variance, ray_share_squared

# The relative standard error of u² is this over √N_eff.
_ERROR_WITH_PHASE = 1.3
_ERROR_WITHOUT = 3.0


def from_positions(series: Values, angles_deg: Floats | None, frequencies: float, k_bound: float | None) -> Uncertainty:
    """`series` is N × a few frequencies, of which `frequencies` are independent. `k_bound` None means stirred power."""
    positions, has_phase = len(series), np.iscomplexobj(series)
    series = series[:, np.any(series != series[0], axis=0)]
    centred = series - series.mean(axis=0)
    spread = squared(centred).mean(axis=0)
    centred /= np.sqrt(spread)
    estimate = _from_spectrum if has_phase else _from_lobe
    stirred = max(1 / positions, *(estimate(centred[order]) for order in _orders(positions, angles_deg)))
    if has_phase:  # the spectrum takes the steps to be even, and the powers do not
        stirred = max(stirred, _from_lobe(squared(centred) - 1))
    error = (_ERROR_WITH_PHASE if has_phase else _ERROR_WITHOUT) * math.sqrt(stirred / frequencies)
    low, high = stirred * math.exp(-NORMAL_95 * error), stirred * math.exp(NORMAL_95 * error)

    share = 0.0
    if k_bound is not None:  # a mean that stands far above the bound overrules it
        if has_phase:
            mean_share = np.mean(1 - spread / squared(series).mean(axis=0))
            seen = float(mean_share) - 4 * stirred - 3 * k_bound / frequencies
        else:
            second_moment = np.mean(1 + spread / series.mean(axis=0) ** 2)
            seen = math.sqrt(ray_share_squared(float(second_moment), frequencies / stirred / 2))
        share = max(k_bound / (1 + k_bound), seen)

    def total(variance: float) -> float:
        """Xue et al., equation 8, for one source position and N_eff in place of N."""
        return from_variance(variance * (1 - share**2) + share**2, 1 / positions)

    return Uncertainty(total(stirred), (from_variance(low, 1 / positions), total(high)), None, share, stirred)


def _orders(positions: int, angles_deg: Floats | None) -> Iterator[Values]:
    """As measured, and along each axis: a later turn may have placed its positions between earlier ones."""
    yield np.arange(positions)
    for angles in () if angles_deg is None else angles_deg.T:
        if np.ptp(angles):
            yield np.argsort(angles % 360, kind="stable")


def _from_spectrum(amplitudes: Values) -> float:
    """u² = ΣS²/(ΣS)² for the spectrum S over position. A periodogram's square is on average twice the spectrum's."""
    periodogram = squared(np.fft.fft(amplitudes, axis=0))
    raw = float(np.mean(np.sum(periodogram**2, axis=0) / np.sum(periodogram, axis=0) ** 2))
    return raw / (2 - raw)


def _from_lobe(powers: Values) -> float:
    return float(np.mean([1 / independent_values(column) for column in powers.T]))
