"""The running sums of one band. Their size, and the work to update them, do not depend on N."""

import math

import numpy as np

from stirwell.api import Floats, Values
from stirwell.statistics.pairs import PairSums

POSITION_LAGS = 32
PLACEMENT_GROUPS = 16
"""Further placements share the sums of earlier ones, which keeps their size fixed."""

_MOST_STRETCHES = 16
_STILL = 1e-20  # a variance this far below the mean's square is rounding error


def squared(values: Values) -> Floats:
    """|x|² of real or complex values."""
    if np.iscomplexobj(values):
        return np.asarray(values.real**2 + values.imag**2)
    return np.asarray(values**2)


class FourthMoment:
    """Running sums that give ⟨|x − mean|⁴⟩ of complex amplitudes x at each frequency.

    They are taken about the first sweep, so an antenna's large steady reflection costs no precision.
    """

    def __init__(self, points: int) -> None:
        self._positions = 0
        self._origin: Values = np.zeros(points, complex)
        self._squares: Values = np.zeros(points, complex)
        self._cubes: Values = np.zeros(points, complex)
        self._fourth_powers = np.zeros(points)

    def add(self, values: Values) -> None:
        if not self._positions:
            self._origin = values.copy()
        self._positions += 1
        offset = values - self._origin
        power = squared(offset)
        self._squares += offset**2
        self._cubes += power * offset
        self._fourth_powers += power**2

    def about(self, mean: Values, variance: Floats) -> Floats:
        shift = (mean - self._origin).conj()
        sums = self._fourth_powers - 4 * (self._cubes * shift).real + 2 * (self._squares * shift**2).real
        return np.asarray(sums / self._positions + 4 * variance * squared(shift) + squared(shift) ** 2)


class PlacementSums:
    """Sums over the positions of each placement of the antennas."""

    def __init__(self) -> None:
        self._sums: list[Values] = []
        self._squares: list[Floats] = []
        self._counts: list[int] = []

    def add(self, values: Values, group: int) -> None:
        """Groups are numbered in the order in which they first appear."""
        if group == len(self._counts):
            self._sums.append(np.zeros_like(values))
            self._squares.append(np.zeros(len(values)))
            self._counts.append(0)
        self._sums[group] += values
        self._squares[group] += squared(values)
        self._counts[group] += 1

    @property
    def counts(self) -> Values:
        return np.array(self._counts)

    @property
    def means(self) -> Values:
        """Groups × frequencies."""
        return np.asarray(np.array(self._sums) / self.counts[:, None])

    @property
    def powers(self) -> Floats:
        """The mean total power, groups × frequencies."""
        if np.iscomplexobj(self._sums[0]):
            return np.asarray(np.array(self._squares) / self.counts[:, None])
        return self.means


def reciprocal(power: Floats) -> Floats:
    """1/P, and 0 where there is no power. As a weight, it makes a fixed ripple over frequency cancel."""
    return np.divide(1, power, out=np.zeros(len(power)), where=power > 1e-140)


class Stretches:
    """The run so far as up to 16 consecutive stretches, which double in length as it grows."""

    def __init__(self, points: int, dtype: type) -> None:
        self._length = 1
        self._counts = np.zeros((_MOST_STRETCHES, PLACEMENT_GROUPS), int)
        self._sums: Values = np.zeros((_MOST_STRETCHES, points), dtype)
        self._squares = np.zeros((_MOST_STRETCHES, points))

    def add(self, values: Values, group: int) -> None:
        if self._counts[-1].sum() == self._length:
            self._length *= 2
            for array in (self._counts, self._sums, self._squares):
                array[:] = np.concatenate([array[::2] + array[1::2], np.zeros_like(array[::2])])
        index = self._counts.sum() // self._length
        self._counts[index, group] += 1
        self._sums[index] += values
        self._squares[index] += squared(values)

    @property
    def counts(self) -> Values:
        """The positions in each stretch."""
        return np.asarray(self.counts_by_placement.sum(axis=1))

    @property
    def counts_by_placement(self) -> Values:
        """Stretches × groups of placements."""
        return np.asarray(self._counts[self._counts.any(axis=1)])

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
        self.has_phase = has_phase
        self.window = window
        self.point_pairs = PairSums(points)
        self.window_pairs = PairSums(points, window) if window > 1 else None
        self.probes = self.point_pairs.probes
        probes = len(range(points)[self.probes])
        self.near_lags = np.unique(np.geomspace(1, max(1, points // 2), 32).round().astype(int))[: points - 1]
        self.stretches = Stretches(probes, dtype)
        self.placements = PlacementSums()
        self._fourth_moment = FourthMoment(probes)

        self.positions = 0
        self.mean: Values = np.zeros(points, dtype)
        self._squares = np.zeros(points)
        self._near_products = np.zeros(len(self.near_lags), dtype)
        self._recent = np.zeros((POSITION_LAGS, probes), dtype)
        self._changes = np.zeros((POSITION_LAGS, probes))

    def add(self, values: Values, group: int | None = None) -> None:
        """`group` is that of the sweep's placement, if the run has placements."""
        known = min(self.positions, POSITION_LAGS)
        self._changes[:known] += squared(self._recent[:known] - values[self.probes])
        self._recent[1:] = self._recent[:-1]
        self._recent[0] = values[self.probes]
        self.stretches.add(values[self.probes], group or 0)
        if group is not None:
            self.placements.add(values, group)
        if self.has_phase:
            self._fourth_moment.add(values[self.probes])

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
    def varies(self) -> Values:
        """For each probe, whether the sweeps differ there by more than rounding."""
        return np.asarray((self.variance > _STILL * squared(self.mean))[self.probes])

    @property
    def power_moment(self) -> float:
        """⟨P²⟩/⟨P⟩² over the positions, as a mean over the probes. With phase, P is the stirred power."""
        mean, variance, varies = self.mean[self.probes], self.variance[self.probes], self.varies
        if self.has_phase:
            return float(np.mean(self._fourth_moment.about(mean, variance)[varies] / variance[varies] ** 2))
        return float(1 + np.mean(variance[varies] / mean[varies] ** 2))

    @property
    def frequency_correlation(self) -> Floats:
        """Magnitude of the field's correlation between frequencies `near_lags` apart."""
        below = np.cumsum(self._squares)
        overlap = below[-1 - self.near_lags] * (below[-1] - below[self.near_lags - 1])
        correlation = np.abs(self._near_products) / np.sqrt(np.maximum(overlap, np.finfo(float).tiny))
        # Powers correlate as the square of the field's correlation (Pirkl et al., equation 14).
        return np.asarray(correlation if self.has_phase else np.sqrt(correlation))

    def position_autocovariance(self, weights: Floats) -> Floats:
        """The real part of the autocovariance over position, at lags 0, 1, 2 …, with these weights for the probes.

        It comes from the mean squared change between sweeps, which the unstirred part cannot enter.
        """
        lags = np.arange(1, min(self.positions // 2, POSITION_LAGS) + 1)
        variance = self._squares[self.probes] @ weights / (self.positions - 1)
        change = self._changes[: len(lags)] @ weights / (self.positions - lags)
        return np.concatenate([[1.0], 1 - change / (2 * variance)])
