"""The uncertainty of a Gaussian field, from complex data. docs/stop-rule.md derives it.

With r_ij the correlation of positions i and j, mean left in, u² = Σ|r_ij|²/N² (Pirkl et al., equation 19).
Splitting each sweep into the running mean and the rest splits that sum exactly:

    u² = a² + 2b + c

a is the running mean's share of the power, which sees a direct ray as well as diffuse unstirred power.
c is the same sum for the centred sweeps, and b the cross term. By Isserlis' theorem, c is the variance over
frequency of the covariance between two distant frequencies, and b is its covariance with the product of
their means. Neither needs the N × N matrix. Frequency stirring averages each such product over its window first.
"""

import math
from dataclasses import dataclass

import numpy as np

from stirwell.api import Floats
from stirwell.statistics.over_frequency import independent_values
from stirwell.statistics.pairs import FrequencyPairs, PairSums
from stirwell.statistics.sums import BandSums, squared
from stirwell.statistics.uncertainty import NORMAL_95, GaussianEstimate, Variance, student_95


@dataclass(frozen=True)
class _Term:
    value: float
    influence: Floats
    """Of each probe. To first order, the value's error is their mean."""


def from_amplitudes(sums: BandSums, trend: Floats, frequencies: float, stirred_only: bool) -> GaussianEstimate:
    """Estimate u² from the sums of complex sweeps, in a band of this many independent frequencies.

    `trend` only weights the frequencies: every figure is a ratio of sums, which a misfit leaves unbiased.
    """
    steady = (squared(sums.mean) / trend)[sums.probes]
    total = steady + (sums.variance / trend)[sums.probes]
    a = float(steady.sum() / total.sum())
    mean_term = _Term(a**2, 2 * a * (steady - a * total) / total.mean())
    centred, rest, _ = _terms(sums, sums.point_pairs, trend)

    # Stirred power alone would give the running mean a share of c/(1 + c) (Pirkl et al., equation 20).
    chance_share = max(1 / sums.positions, centred.value / (1 + centred.value))
    k_factor = max(0.0, (a - chance_share) / (1 - a)) if a < 1 else None
    unstirred = 1.0 if k_factor is None else (k_factor / (1 + k_factor)) ** 2
    stirred_variance = min(1.0, max(1 / (sums.positions - 1), centred.value))
    if sums.window_pairs:
        centred, rest, mean_term = _terms(sums, sums.window_pairs, trend)
        unstirred *= mean_term.value / (a**2 or 1)

    if stirred_only:
        term = centred
        unstirred = 0.0
        least = 1 / ((sums.positions - 1) * sums.window)  # removing the mean costs one sample
    else:
        term = _Term(mean_term.value + rest.value, mean_term.influence + rest.influence)
        least = 1 / (sums.positions * sums.window)
    value = max(term.value, least)
    margin = _margin(value, term.influence, frequencies)
    variance = Variance(value, term.value / margin, value * margin).within(least)
    return GaussianEstimate(variance, min(unstirred, variance.value), stirred_variance, k_factor)


def _terms(sums: BandSums, pair_sums: PairSums, trend: Floats) -> tuple[_Term, _Term, _Term]:
    """Three terms: c over the stirred power squared, and 2b + c and the pairs' own a² over the total power squared."""
    pairs = pair_sums.pairs
    scale = trend**-0.5
    stirred = pair_sums.window_means(sums.variance / trend)
    total = stirred + pair_sums.window_means(squared(sums.mean) / trend)
    mean_products = pair_sums.products(sums.mean * scale)

    covariance = pair_sums.sums(scale) / sums.positions
    halves = pairs.half_means(covariance)
    fluctuation = covariance - pairs.spread(halves.mean(axis=1))
    # Removing a lag's mean also removes that mean's own variance, which the difference of its halves restores.
    c = squared(fluctuation) + pairs.spread(squared(halves[:, 0] - halves[:, 1]) / 4)
    b = (fluctuation * mean_products.conj()).real
    return _ratio(pairs, c, stirred), _ratio(pairs, 2 * b + c, total), _ratio(pairs, squared(mean_products), total)


def _ratio(pairs: FrequencyPairs, terms: Floats, power: Floats) -> _Term:
    """Σ terms / Σ P(f)·P(f+l)."""
    norms = pairs.products(power)
    norm = max(float(norms.sum()), np.finfo(float).tiny)
    ratio = float(terms.sum()) / norm
    return _Term(ratio, pairs.credit(terms - ratio * norms, len(power)) * len(power) / norm)


def _margin(variance: float, influence: Floats, frequencies: float) -> float:
    """The factor that spans the 90% interval of u², from the standard error of the influences' mean."""
    freedom = max(1.0, independent_values(influence) - 1)
    relative_error = math.sqrt(np.mean(influence**2) / freedom) / variance
    # The first order misses the influences' long tails. This allowance is fitted, and `make validate` checks it.
    quantile = max(student_95(freedom), NORMAL_95 * (1.3 + 8 / frequencies))
    return math.exp(min(quantile * relative_error, 20))
