"""The uncertainty from magnitude-only data. docs/stop-rule.md gives the reasons.

The mean power scatters about its trend over frequency by u itself. That needs no model, but it is rough, and a
direct ray adds nothing to it. So the autocovariance over position sets a lower limit, and a ray is looked for
in the spread of the powers.
"""

import math

import numpy as np

from stirwell.api import Floats
from stirwell.statistics.over_frequency import scatter_about
from stirwell.statistics.sums import BandSums
from stirwell.statistics.uncertainty import Uncertainty, from_variance, ray_share_squared, variance_interval


def from_powers(sums: BandSums, trend: Floats, frequencies: float, in_window: float, k_bound: float) -> Uncertainty:
    """`frequencies` counts the independent ones in the band, and `in_window` those that are stirred together."""
    scatter, freedom = scatter_about(trend, sums.mean, sums.window, frequencies)
    low, high = variance_interval(scatter, freedom)

    stirred_variance = _from_autocovariance(sums, trend[sums.probes])
    least = stirred_variance / in_window
    second_moment = float(np.mean((sums.variance + sums.mean**2) / trend**2))
    seen = ray_share_squared(second_moment, samples=frequencies / max(scatter * in_window, stirred_variance))
    ray = max(seen, (k_bound / (1 + k_bound)) ** 2)

    value = max(scatter, least)
    interval = (
        math.sqrt(min(1.0, max(low, least * low / value) + seen)),
        from_variance(value * high / (scatter or 1) + ray, least),
    )
    floor = math.sqrt(max(0.0, low - least) + ray)
    unstirred = math.sqrt((value - least) * in_window + seen)
    k_factor = unstirred / (1 - unstirred) if (low > least or seen) and unstirred < 1 else None
    return Uncertainty(from_variance(value + ray, least), interval, k_factor, floor, stirred_variance)


def _from_autocovariance(sums: BandSums, trend: Floats) -> float:
    """u² if only neighbouring positions were correlated (Pirkl et al., equation 13, for a Toeplitz matrix)."""
    autocovariance = np.append(sums.position_autocovariance(trend**-2.0), 0)
    lags = np.arange(1, np.argmax(autocovariance <= 0))
    return float(1 + 2 * np.sum((1 - lags / sums.positions) * autocovariance[lags])) / sums.positions
