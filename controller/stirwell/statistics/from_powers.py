"""The uncertainty from magnitude-only data. docs/stop-rule.md gives the reasons.

The autocovariance over position gives the stirring's part of u². Unstirred power adds to it, and leaves two traces:
the mean power scatters over frequency, and the powers fade less deeply over the positions. A fixed ripple leaves only
the first trace, and a direct ray only the second. So the scatter counts as far as the fading allows it.
"""

import math

import numpy as np

from stirwell.statistics.fading import Fading
from stirwell.statistics.sums import BandSums, reciprocal
from stirwell.statistics.uncertainty import NORMAL_95, GaussianEstimate, Variance, significance

_RIPPLE_DEVIATIONS = 2.5
_RAY_DEVIATIONS = 2.0
_DEFICIT_MISFIT = 0.25  # the deficit of diffuse power is known to about this share, since it depends on K


def from_powers(
    fading: Fading, point_scatter: float, scatter: Variance, in_window: float, k_bound: float | None
) -> GaussianEstimate:
    """Estimate u² of powers.

    `scatter` is the measurand's relative variance over frequency, and `point_scatter` the same before frequency
    stirring, which averages `in_window` independent frequencies.
    """
    stirring = fading.stirred_variance / in_window
    few_modes = fading.evident_excess.value * stirring  # the scatter holds it, and it gets a term of its own
    is_ripple = _ripple_weight(fading, point_scatter)
    diffuse = (1 - is_ripple) * max(0.0, scatter.value - stirring - few_modes)

    deficit = fading.deficit(fading.stirred_variance + diffuse * in_window)
    seen_ray = deficit * significance(deficit / fading.error, _RAY_DEVIATIONS) if deficit > 0 else 0.0
    ray = seen_ray
    hidden = max(0.0, max(0.0, deficit) + NORMAL_95 * fading.error - seen_ray)
    if k_bound is not None:
        ray = max(seen_ray, (k_bound / (1 + k_bound)) ** 2)
        hidden = 0.0

    # Where the scatter is believed, it sets the interval. Under a ripple, only the fading limits the unstirred power,
    # and diffuse power adds half of its deficit to u².
    value = stirring + diffuse
    relative = scatter.scaled(1 / scatter.value) if scatter.value else Variance(1.0, 1.0, 1.0)
    surely_diffuse = max(0.0, value * relative.low - stirring)
    # Unstirred power is exponentially distributed over frequency, so its scatter is less sure than χ² has it.
    kurtosis = 6 * (surely_diffuse / (value * relative.low)) ** 2
    above_by_scatter = (value + few_modes) * (relative.high - 1) * math.sqrt(1 + kurtosis / 2)
    above_under_ripple = value * NORMAL_95 * math.sqrt(2 / fading.frequencies) + hidden / 2 / in_window
    high = value + (1 - is_ripple) * above_by_scatter + is_ripple * above_under_ripple
    variance = Variance(value + ray, value * relative.low + seen_ray, high + ray).within(0.0)

    share = math.sqrt(diffuse * in_window + seen_ray)
    is_evident = surely_diffuse > 0 or deficit > _RAY_DEVIATIONS * fading.error
    k_factor = share / (1 - share) if is_evident and share < 1 else None
    unstirred = min(diffuse + ray, variance.value)
    return GaussianEstimate(variance, unstirred, fading.stirred_variance, k_factor, hidden, diffuse - surely_diffuse)


def _ripple_weight(fading: Fading, point_scatter: float) -> float:
    """Near 0 if unstirred power can explain the scatter over frequency, and near 1 if the fading is too deep for it."""
    deficit = min(0.99, max(0.0, fading.deficit(fading.stirred_variance)))
    allowed = fading.stirred_variance * (1 + fading.evident_excess.value) + deficit / (1 - deficit)
    error = math.hypot(fading.error, _DEFICIT_MISFIT * deficit, allowed * math.sqrt(2 / fading.frequencies))
    return significance((point_scatter - allowed) / error, _RIPPLE_DEVIATIONS)


def variance_from_autocovariance(sums: BandSums) -> float:
    """u² if only neighbouring positions were correlated (Pirkl et al., equation 13, for a Toeplitz matrix)."""
    weights = reciprocal(sums.mean[sums.probes]) ** 2
    autocovariance = np.append(sums.position_autocovariance(weights), 0)
    lags = np.arange(1, np.argmax(autocovariance <= 0))
    return float(1 + 2 * np.sum((1 - lags / sums.positions) * autocovariance[lags])) / sums.positions
