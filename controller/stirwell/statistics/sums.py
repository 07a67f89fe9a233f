"""The running sums of one band. Their size, and the work to update them, do not depend on N."""

import math

import numpy as np

from stirwell.api import Floats, Values
from stirwell.statistics.pairs import PairSums

POSITION_LAGS = 32
_MOST_STRETCHES = 16


def squared(values: Values) -> Floats:
    return np.asarray(values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2)


class Stretches:
    """The run so far as up to 16 consecutive stretches, which double in length as it grows."""

    def __init__(self, points: int, dtype: type) -> None:
        self._length = 1
        self._counts = np.zeros(_MOST_STRETCHES, int)
        self._sums: Values = np.zeros((_MOST_STRETCHES, points), dtype)
        self._squares = np.zeros((_MOST_STRETCHES, points))

    def add(self, values: Values) -> None:
        if self._counts[-1] == self._length:
            self._length *= 2
            for array in (self._counts, self._sums, self._squares):
                array[:] = np.concatenate([array[::2] + array[1::2], np.zeros_like(array[::2])])
        index = self._counts.sum() // self._length
        self._counts[index] += 1
        self._sums[index] += values
        self._squares[index] += squared(values)

    @property
    def counts(self) -> Values:
        return self._counts[self._counts > 0]

    @property
    def complete_means(self) -> Values:
        """Stretches × frequencies, without a last one that is still short."""
        return np.asarray(self._sums[: self._counts.sum() // self._length] / self._length)

    def power_sums(self, weights: Floats, about: Values | None) -> Floats:
        """For each stretch, Σ weights·power. Amplitudes count from `about`; without it, the values are powers."""
        used = len(self.counts)
        if about is None:
            return np.asarray(self._sums[:used] @ weights)
        cross = (self._sums[:used] @ (about.conj() * weights)).real
        return np.asarray(self._squares[:used] @ weights - 2 * cross + self.counts * (squared(about) @ weights))


class BandSums:
    """Sums over positions of complex amplitudes, or of powers where there is no phase.

    Products are taken about the running mean (Welford 1962), so an antenna's large steady reflection
    costs no precision. The costly sums are kept at up to 1024 evenly spaced frequencies, the probes.
    """

    def __init__(self, points: int, has_phase: bool, window: int = 1) -> None:
        """`window` is the number of points in the bandwidth of frequency stirring."""
        dtype = np.complex128 if has_phase else np.float64
        self.has_phase, self.window = has_phase, window
        self.point_pairs = PairSums(points)
        self.window_pairs = PairSums(points, window) if window > 1 else None
        self.probes = self.point_pairs.probes
        probes = len(range(points)[self.probes])
        self.near_lags = np.unique(np.geomspace(1, max(1, points // 2), 32).round().astype(int))[: points - 1]
        self.stretches = Stretches(probes, dtype)

        self.positions = 0
        self.mean: Values = np.zeros(points, dtype)
        self._squares = np.zeros(points)
        self._near_products = np.zeros(len(self.near_lags), dtype)
        self._recent = np.zeros((POSITION_LAGS, probes), dtype)
        self._changes = np.zeros((POSITION_LAGS, probes))

    def add(self, values: Values) -> None:
        known = min(self.positions, POSITION_LAGS)
        self._changes[:known] += squared(self._recent[:known] - values[self.probes])
        self._recent[1:] = self._recent[:-1]
        self._recent[0] = values[self.probes]
        self.stretches.add(values[self.probes])

        self.positions += 1
        deviation = values - self.mean
        self.mean += deviation / self.positions
        deviation *= math.sqrt(1 - 1 / self.positions)
        self._squares += squared(deviation)
        self._near_products += [np.vdot(deviation[lag:], deviation[:-lag]) for lag in self.near_lags]
        for pair_sums in (self.point_pairs, self.window_pairs):
            if pair_sums and self.has_phase:
                pair_sums.add(deviation)

    @property
    def variance(self) -> Floats:
        """Over positions, at each frequency, divided by N."""
        return self._squares / self.positions

    @property
    def frequency_correlation(self) -> Floats:
        """Magnitude of the field's correlation between frequencies `near_lags` apart."""
        below = np.cumsum(self._squares)
        overlap = below[-1 - self.near_lags] * (below[-1] - below[self.near_lags - 1])
        correlation = np.abs(self._near_products) / np.sqrt(np.maximum(overlap, np.finfo(float).tiny))
        # Powers correlate as the square of the field's correlation (Pirkl et al., equation 14).
        return np.asarray(correlation if self.has_phase else np.sqrt(correlation))

    def position_autocovariance(self, weights: Floats) -> Floats:
        """Its real part at lags 0, 1, 2 …, from the mean squared change between sweeps, which the mean cannot enter."""
        lags = np.arange(1, min(self.positions // 2, POSITION_LAGS) + 1)
        variance = self._squares[self.probes] @ weights / (self.positions - 1)
        change = self._changes[: len(lags)] @ weights / (self.positions - lags)
        return np.concatenate([[1.0], 1 - change / (2 * variance)])
