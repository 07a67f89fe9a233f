"""The uncertainty where a band has too few independent frequencies to compare: from the sequence of positions.

The unstirred part then has one value and no scatter to be judged by, so the user must bound it.
"""

import math
from collections.abc import Iterator

import numpy as np

from stirwell.api import Floats, Values
from stirwell.statistics.over_frequency import independent_values
from stirwell.statistics.sums import squared
from stirwell.statistics.uncertainty import NORMAL_95, GaussianEstimate, Variance

# The relative standard error of u² is this over √N_eff.
_ERROR_WITH_PHASE = 1.3
_ERROR_WITHOUT = 3.0


def from_positions(
    series: Values, angles_deg: Floats | None, frequencies: float, k_bound: float | None
) -> GaussianEstimate:
    """Estimate u² from N × a few frequencies, of which `frequencies` are independent.

    `k_bound` is None for the stirred power, which has no unstirred part.
    """
    positions = len(series)
    has_phase = np.iscomplexobj(series)
    series = series[:, np.any(series != series[0], axis=0)]
    centred = series - series.mean(axis=0)
    centred /= np.sqrt(squared(centred).mean(axis=0))
    estimate = _from_spectrum if has_phase else _from_lobe
    stirred = max(1 / positions, *(estimate(centred[order]) for order in _orders(positions, angles_deg)))
    if has_phase:  # the spectrum takes the steps to be even, and the powers do not
        stirred = max(stirred, _from_lobe(squared(centred) - 1))
    error = (_ERROR_WITH_PHASE if has_phase else _ERROR_WITHOUT) * math.sqrt(stirred / frequencies)
    margin = math.exp(NORMAL_95 * error)
    centred_variance = stirred / max(stirred, 1 - stirred)  # removing the mean costs one sample
    stirred_variance = centred_variance if has_phase else stirred

    if k_bound is None:
        variance = Variance(centred_variance, centred_variance / margin, centred_variance * margin)
        return GaussianEstimate(variance.within(1 / (positions - 1)), 0.0, stirred_variance, None)
    # Xue et al., equation 8, for one source position and N_eff in place of N. K may lie anywhere below its bound.
    unstirred = max(k_bound / (1 + k_bound), _evident_share(series, stirred, frequencies, k_bound)) ** 2
    value = stirred * (1 - unstirred) + unstirred
    high = stirred * margin * (1 - unstirred) + unstirred
    variance = Variance(value, stirred / margin, high).within(1 / positions)
    return GaussianEstimate(variance, unstirred, stirred_variance, None)


def _evident_share(series: Values, stirred: float, frequencies: float, k_bound: float) -> float:
    """The share of the power that is unstirred beyond doubt. It overrules a bound on K that is too low."""
    variance = series.var(axis=0)
    if np.iscomplexobj(series):
        mean_share = float(np.mean(1 - variance / squared(series).mean(axis=0)))
        return mean_share - 4 * stirred - 3 * k_bound / frequencies
    # A Rician field has ⟨P²⟩/⟨P⟩² = 2 − (K/(1+K))².
    deficit = float(np.mean(1 - variance / series.mean(axis=0) ** 2))
    error = 2 * math.sqrt(2 * stirred / frequencies)
    return math.sqrt(deficit) if deficit > 2 * error else 0.0


def _orders(positions: int, angles_deg: Floats | None) -> Iterator[Values]:
    """The positions in the order measured, and along each axis: a later turn may fall between earlier positions."""
    yield np.arange(positions)
    if angles_deg is None:
        return
    for angles in angles_deg.T:
        if np.ptp(angles):
            yield np.argsort(angles % 360, kind="stable")


def _from_spectrum(amplitudes: Values) -> float:
    """u² = ΣS²/(ΣS)² for the spectrum S over position. A periodogram's square is on average twice the spectrum's."""
    periodogram = squared(np.fft.fft(amplitudes, axis=0))
    raw = float(np.mean(np.sum(periodogram**2, axis=0) / np.sum(periodogram, axis=0) ** 2))
    return raw / (2 - raw)


def _from_lobe(powers: Values) -> float:
    """u² from the main lobe of the powers' autocorrelation over position."""
    return float(np.mean([1 / independent_values(column) for column in powers.T]))
