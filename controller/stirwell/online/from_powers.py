"""The uncertainty from magnitude-only data. docs/stop-rule.md gives the reasons.

The mean power scatters about its trend over frequency by u itself. That needs no model, but it is rough, and a
direct ray adds nothing to it. So the autocovariance over position sets a lower limit, and a ray is looked for
in the spread of the powers.
"""

import math

import numpy as np

from stirwell.api import Floats
from stirwell.online.over_frequency import independent_values
from stirwell.online.sums import BandSums
from stirwell.online.uncertainty import Uncertainty, from_variance, variance_interval

_RAY_SIGNIFICANCE = 2.0


def from_powers(sums: BandSums, trend: Floats, trend_terms: int, frequencies: float) -> Uncertainty:
    """`frequencies` is the number of independent ones among the probes."""
    mean = sums.mean[sums.probes] / trend
    residual = mean - 1
    kept = 1 - trend_terms / frequencies  # the trend takes up the rest of the scatter
    scatter = float(np.mean(residual**2)) / kept
    # An unstirred part varies more slowly over frequency than the sweeps do, and so leaves less freedom.
    freedom = max(2.0, min(2 * frequencies, independent_values(residual, power=2)) * kept)
    low, high = variance_interval(scatter, freedom)

    least = _from_autocovariance(sums, trend)
    second_moment = float(np.mean(sums.variance[sums.probes] / trend**2 + mean**2))
    ray = _ray_share_squared(second_moment, samples=frequencies / max(scatter, least))

    interval = from_variance(low + ray, least), from_variance(max(high, least * high / (scatter or 1)) + ray, least)
    floor = math.sqrt(max(0.0, low - least) + ray)
    unstirred = math.sqrt(max(0.0, scatter - least) + ray)
    k_factor = unstirred / (1 - unstirred) if floor > 0 and unstirred < 1 else None
    return Uncertainty(from_variance(max(scatter, least) + ray, least), interval, k_factor, floor)


def _from_autocovariance(sums: BandSums, trend: Floats) -> float:
    """u² if only neighbouring positions were correlated (Pirkl et al., equation 13, for a Toeplitz matrix)."""
    autocovariance = np.append(sums.position_autocovariance(trend**-2.0), 0)
    lags = np.arange(1, np.argmax(autocovariance <= 0))
    return float(1 + 2 * np.sum((1 - lags / sums.positions) * autocovariance[lags])) / sums.positions


def _ray_share_squared(second_moment: float, samples: float) -> float:
    """(K/(1+K))² of a steady ray, or 0 if there is no sign of one. A Rician field has ⟨P²⟩/⟨P⟩² = 2 − (K/(1+K))²."""
    deficit = 2 - second_moment
    return deficit if deficit > _RAY_SIGNIFICANCE * 2 / math.sqrt(samples) else 0.0
