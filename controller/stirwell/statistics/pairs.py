"""Running covariances between distant frequencies, which stand in for the N × N matrix between positions."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stirwell.api import Floats, Values

Indices = NDArray[np.intp]

_MOST_PROBES = 1024
_PAIRS_WANTED = 16_000
_LAG_RANGE = (0.1, 0.7)  # of the band: beyond the coherence bandwidth, with pairs left at the widest lag
_STIRRED_LAG_RANGE = (0.1, 0.5)  # each half of a lag's pairs must span several windows


@dataclass(frozen=True)
class FrequencyPairs:
    """Pairs of probe frequencies, lag after lag. Each lag's pairs form a lower and an upper half."""

    lower: Indices
    upper: Indices
    half_sizes: Indices
    """Lags × 2."""

    @classmethod
    def among(cls, probes: int, lags: Indices) -> Self:
        sizes = probes - lags
        lower = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return cls(lower, lower + np.repeat(lags, sizes), np.column_stack([sizes // 2, sizes - sizes // 2]))

    def products(self, values: Values) -> Values:
        """x(f)·x*(f+l) for every pair; of probes × points, its mean over each probe's points."""
        products = values.take(self.lower, axis=0) * values.conj().take(self.upper, axis=0)
        return np.asarray(products if values.ndim == 1 else products.mean(axis=1))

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


class PairSums:
    """Σ over positions of x(f)·x*(f+l), at up to about 1024 evenly spaced probes.

    For frequency stirring over `window` points, a probe is a cell of neighbouring points, and a window is a run of
    cells. `pairs` are then pairs of windows.
    """

    def __init__(self, points: int, window: int = 1) -> None:
        stride = math.ceil(points / _MOST_PROBES)
        self._run = max(1, window // stride)
        self._cell = window // self._run
        self.probes = slice(0, points, stride) if window == 1 else slice(0, points - points % self._cell, self._cell)
        probes = len(range(points)[self.probes])
        windows = probes - self._run + 1
        shares = np.linspace(
            *(_LAG_RANGE if window == 1 else _STIRRED_LAG_RANGE), np.clip(_PAIRS_WANTED // probes, 8, 64)
        )
        lags = np.unique(np.ceil(shares * windows)).astype(int)
        lags = lags[lags <= windows - 2]
        self.pairs = FrequencyPairs.among(windows, lags)
        self._cell_pairs = FrequencyPairs.among(probes, lags)
        self._first_cells = np.arange(len(self.pairs.lower)) + self.pairs.spread(np.arange(len(lags))) * (self._run - 1)
        self._sums = np.zeros(len(self._cell_pairs.lower), np.complex128)

    def add(self, values: Values) -> None:
        self._sums += self._cell_pairs.products(self._cells(values))

    def sums(self, scale: Floats) -> Values:
        """For each pair, as if every sweep had been multiplied by the smooth curve `scale`."""
        return self._pair_windows(self._sums * self._cell_pairs.products(scale[self.probes]))

    def products(self, values: Values) -> Values:
        """The same for one curve."""
        return self._pair_windows(self._cell_pairs.products(self._cells(values)))

    def window_means(self, power: Floats) -> Floats:
        cells = self._cells(power)
        return moving_mean(cells if cells.ndim == 1 else cells.mean(axis=1), self._run)

    def _cells(self, values: Values) -> Values:
        return values[self.probes] if self._cell == 1 else values[: self.probes.stop].reshape(-1, self._cell)

    def _pair_windows(self, per_cell_pair: Values) -> Values:
        return per_cell_pair if self._run == 1 else moving_mean(per_cell_pair, self._run)[self._first_cells]


def moving_mean(values: Values, width: int) -> Values:
    """Over every complete run of `width` values."""
    if width == 1:
        return values
    sums = np.concatenate([[0], np.cumsum(values)])
    return np.asarray((sums[width:] - sums[:-width]) / width)
