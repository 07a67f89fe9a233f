"""The uncertainty from complex data. docs/stop-rule.md derives it.

With r_ij the correlation of positions i and j, mean left in, u² = Σ|r_ij|²/N² (Pirkl et al., equation 19).
Splitting each sweep into the running mean and the rest splits that sum exactly:

    u² = a² + 2b + c

a is the running mean's share of the power, which sees a direct ray as well as diffuse unstirred power.
c is the same sum for the centred sweeps, and b the cross term. By Isserlis' theorem, c is the variance over
frequency of the covariance between two distant frequencies, and b is its covariance with the product of
their means. Neither needs the N × N matrix.
"""

import math

import numpy as np

from stirwell.api import Floats
from stirwell.online.over_frequency import independent_values
from stirwell.online.sums import BandSums, FrequencyPairs, squared
from stirwell.online.uncertainty import Uncertainty, from_variance, student_95


def from_amplitudes(sums: BandSums, trend: Floats, stirred_only: bool) -> Uncertainty:
    """`trend` only weights the probe frequencies: every figure is a ratio of sums, which a misfit leaves unbiased."""
    pairs, least = sums.pairs, 1 / sums.positions
    scale = trend**-0.5
    mean = sums.mean[sums.probes] * scale
    stirred = sums.variance[sums.probes] / trend
    total = stirred + squared(mean)

    covariance = sums.pair_covariance * pairs.products(scale)
    halves = pairs.half_means(covariance)
    fluctuation = covariance - pairs.spread(halves.mean(axis=1))
    # Removing a lag's mean also removes that mean's own variance, which the difference of its halves restores.
    c_terms = squared(fluctuation) + pairs.spread(squared(halves[:, 0] - halves[:, 1]) / 4)
    b_terms = (fluctuation * pairs.products(mean).conj()).real

    a = float(squared(mean).sum() / total.sum())
    centred, centred_influence = _ratio_over_pairs(pairs, c_terms, stirred)
    # Centring costs one sample, which Pirkl et al. (20) add back.
    stirred_variance = max(least, centred / (1 + centred))
    k_factor = max(0.0, (a - stirred_variance) * float(total.sum() / stirred.sum()))

    if stirred_only:
        variance, influence, floor = centred / (1 + centred), centred_influence / (1 + centred) ** 2, 0.0
    else:
        rest, rest_influence = _ratio_over_pairs(pairs, 2 * b_terms + c_terms, total)
        a_influence = (squared(mean) - a * total) / total.mean()
        variance, influence, floor = a**2 + rest, 2 * a * a_influence + rest_influence, k_factor / (1 + k_factor)

    margin = _margin(max(variance, least), influence)
    interval = from_variance(variance / margin, least), from_variance(max(variance, least) * margin, least)
    return Uncertainty(from_variance(variance, least), interval, k_factor, floor)


def _ratio_over_pairs(pairs: FrequencyPairs, terms: Floats, power: Floats) -> tuple[float, Floats]:
    """Σ terms / Σ P(f)·P(f+l), and each probe's influence: to first order, the ratio's error is their mean."""
    norms = pairs.products(power)
    ratio = float(terms.sum() / norms.sum())
    return ratio, pairs.credit(terms - ratio * norms, len(power)) * len(power) / norms.sum()


def _margin(variance: float, influence: Floats) -> float:
    """The factor that spans the 90% interval of u², from the standard error of the influences' mean."""
    freedom = max(1.0, independent_values(influence) - 1)
    relative_error = math.sqrt(np.mean(influence**2) / freedom) / variance
    return math.exp(min(student_95(freedom) * relative_error, 20))
