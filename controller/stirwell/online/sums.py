"""The running sums of one band. Their size, and the work to update them, do not depend on N."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stirwell.api import Floats, Values

Indices = NDArray[np.intp]

POSITION_LAGS = 32
_MOST_PROBES = 1024
_PAIRS_WANTED = 16_000
_PAIR_LAG_RANGE = (0.1, 0.7)  # of the band: beyond the coherence bandwidth, with pairs left at the widest lag


def squared(values: Values) -> Floats:
    return np.asarray(values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2)


@dataclass(frozen=True)
class FrequencyPairs:
    """Pairs of probe frequencies, lag after lag. Each lag's pairs form a lower and an upper half."""

    lower: Indices
    upper: Indices
    half_sizes: Indices
    """Lags × 2."""

    @classmethod
    def among(cls, probes: int) -> Self:
        lags = np.unique(np.ceil(np.linspace(*_PAIR_LAG_RANGE, min(64, _PAIRS_WANTED // probes)) * probes)).astype(int)
        lags = lags[lags <= probes - 2]
        sizes = probes - lags
        lower = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return cls(lower, lower + np.repeat(lags, sizes), np.column_stack([sizes // 2, sizes - sizes // 2]))

    def products(self, values: Values) -> Values:
        """x(f)·x*(f+l) for every pair."""
        return np.asarray(values[self.lower] * values[self.upper].conj())

    def half_means(self, per_pair: Values) -> Values:
        """Lags × 2."""
        sizes = self.half_sizes.ravel()
        return np.asarray(np.add.reduceat(per_pair, np.cumsum(sizes) - sizes) / sizes).reshape(-1, 2)

    def spread(self, per_lag: Values) -> Values:
        """Each lag's value, repeated for its pairs."""
        return np.repeat(per_lag, self.half_sizes.sum(axis=1))

    def credit(self, per_pair: Floats, probes: int) -> Floats:
        """For each probe, the sum over the pairs that it belongs to."""
        return np.asarray(np.bincount(self.lower, per_pair, probes) + np.bincount(self.upper, per_pair, probes), float)


class BandSums:
    """Sums over positions of complex amplitudes, or of powers where there is no phase.

    Products are taken about the running mean (Welford 1962), so an antenna's large steady reflection
    costs no precision. The costly sums are kept at up to 1024 evenly spaced frequencies, the probes.
    """

    def __init__(self, points: int, has_phase: bool) -> None:
        dtype = np.complex128 if has_phase else np.float64
        self.has_phase = has_phase
        self.probes = slice(None, None, math.ceil(points / _MOST_PROBES))
        probes = len(range(points)[self.probes])
        self.pairs = FrequencyPairs.among(probes)
        self.near_lags = np.unique(np.geomspace(1, max(1, points // 2), 32).round().astype(int))[: points - 1]

        self.positions = 0
        self.mean: Values = np.zeros(points, dtype)
        self._squares = np.zeros(points)
        self._near_products = np.zeros(len(self.near_lags), dtype)
        self._pair_products = np.zeros(len(self.pairs.lower), dtype)
        self._recent = np.zeros((POSITION_LAGS, probes), dtype)
        self._changes = np.zeros((POSITION_LAGS, probes))

    def add(self, values: Values) -> None:
        known = min(self.positions, POSITION_LAGS)
        self._changes[:known] += squared(self._recent[:known] - values[self.probes])
        self._recent[1:] = self._recent[:-1]
        self._recent[0] = values[self.probes]

        self.positions += 1
        deviation = values - self.mean
        self.mean += deviation / self.positions
        deviation *= math.sqrt(1 - 1 / self.positions)
        self._squares += squared(deviation)
        self._near_products += [np.vdot(deviation[lag:], deviation[:-lag]) for lag in self.near_lags]
        if self.has_phase:
            self._pair_products += self.pairs.products(deviation[self.probes])

    @property
    def variance(self) -> Floats:
        """Over positions, at each frequency, divided by N."""
        return self._squares / self.positions

    @property
    def pair_covariance(self) -> Values:
        return self._pair_products / self.positions

    @property
    def frequency_correlation(self) -> Floats:
        """Magnitude of the correlation between frequencies `near_lags` apart."""
        below = np.cumsum(self._squares)
        overlap = below[-1 - self.near_lags] * (below[-1] - below[self.near_lags - 1])
        return np.asarray(np.abs(self._near_products) / np.sqrt(np.maximum(overlap, np.finfo(float).tiny)))

    def position_autocovariance(self, weights: Floats) -> Floats:
        """Its real part at lags 0, 1, 2 …, from the mean squared change between sweeps, which the mean cannot enter."""
        lags = np.arange(1, min(self.positions // 2, POSITION_LAGS) + 1)
        variance = self._squares[self.probes] @ weights / (self.positions - 1)
        change = self._changes[: len(lags)] @ weights / (self.positions - lags)
        return np.concatenate([[1.0], 1 - change / (2 * variance)])
