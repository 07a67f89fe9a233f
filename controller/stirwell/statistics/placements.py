"""The difference between placements of the antennas.

Each placement has its own mean power, which no stirring averages away. One placement cannot show that, since it looks
like antenna gain. Several placements show it directly: this is a one-way analysis of variance at each frequency, in
which a fixed ripple cancels. Labs know the effect as the lack of spatial uniformity.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stirwell.api import Band, Floats, Values
from stirwell.statistics.over_frequency import independent_values
from stirwell.statistics.pairs import moving_mean
from stirwell.statistics.sums import PLACEMENT_GROUPS, BandSums, reciprocal, squared
from stirwell.statistics.uncertainty import GaussianEstimate, Variance, chi_squared, significance, student_95

TYPICAL_SPREAD = 0.1
"""The relative standard deviation between placements in solved cavities. It guides warnings and plans, and never u."""

_PIECES = 4
_MOST_PROBES = 512
_OUTLIER_SHARE = 1 / 9  # of the variance, which is what is left of it without one outlier among four
_UNEQUAL_DEVIATIONS = 2.0
_NEIGHBOUR_DEVIATIONS = 1.2
_REACH = 1.1  # a characterisation holds up to this factor beyond its frequencies


@dataclass(frozen=True)
class PlacementSpread:
    """The relative variance between placements that stirring does not explain, in one band."""

    start_hz: float
    stop_hz: float
    variance: Variance
    placements: int
    """How many it was measured with."""


class PlacementCounts:
    """How many positions each placement has."""

    def __init__(self) -> None:
        self._groups: dict[int, int] = {}
        self._counts: Counter[int] = Counter()
        self._positions = 0
        self._squares = 0
        self._newest_at = 0

    def add(self, placement: int) -> int:
        """Count a position, and return the group whose sums it belongs to."""
        self._squares += 2 * self._counts[placement] + 1
        self._counts[placement] += 1
        self._positions += 1
        if self._counts[placement] == 1:
            self._newest_at = self._positions
        return self._groups.setdefault(placement, len(self._groups) % PLACEMENT_GROUPS)

    @property
    def number(self) -> int:
        return max(1, len(self._counts))

    @property
    def recur(self) -> bool:
        """Whether the run has several placements, and its later half has brought no new one."""
        return self.number > 1 and self._positions >= 2 * self._newest_at

    @property
    def effective(self) -> float:
        """The number of equally long placements that would average as well."""
        return self._positions**2 / self._squares if self._positions else 1.0


def known_spread(band: Band, characterised: Sequence[PlacementSpread]) -> PlacementSpread | None:
    """The largest of the characterised spreads that meet a band. None unless they cover it."""
    near = [each for each in characterised if each.start_hz <= band.stop_hz and band.start_hz <= each.stop_hz]
    if not near:
        return None
    lowest_hz = min(each.start_hz for each in near)
    highest_hz = max(each.stop_hz for each in near)
    if band.start_hz * _REACH < lowest_hz or band.stop_hz > highest_hz * _REACH:
        return None
    return max(near, key=lambda each: each.variance.value)


def placement_variance(
    sums: BandSums, gaussian: GaussianEstimate, expected: float, frequencies: float, stirred: bool
) -> Variance | None:
    """What the difference between the run's own placements adds to u², beyond the `expected` u² of the other terms.

    The interval may reach below zero, since the other terms also hold only for these few placements. The result is
    None unless two placements have a fair share of the positions.
    """
    all_counts = sums.placements.counts
    if len(all_counts) < 2:
        return None
    kept = all_counts >= np.median(all_counts) / 2  # a placement that has only just begun says little
    placements = int(kept.sum())
    if placements < 2:
        return None
    weights = all_counts[kept] / all_counts[kept].sum()
    concentration = float(np.sum(weights**2))

    own, offset = _deviations(sums, kept, weights, stirred)
    seen = _variance_between(own, offset, weights).scaled(1 / (1 - concentration))
    seen = seen.scaled(1 / max(0.5, 1 - seen.value * concentration))  # the mean that divides them scatters too
    seen = replace(seen, high=seen.high + _unseen_outlier(sums, kept, frequencies))

    # Power that is the same at every placement, such as a ray, is in u² and makes no difference between them.
    common = min(gaussian.unstirred, _common_share(sums, kept, weights) ** 2)
    whole_concentration = float(np.sum((all_counts / all_counts.sum()) ** 2))
    # The other terms fall with a placement's length only in part, which matters if the lengths differ.
    imbalance = (1 + (placements - 1) / (1 / concentration - 1)) / 2
    added = seen.scaled(whole_concentration).shifted(-imbalance * (expected - common))
    added = added.shifted(max(0.0, -added.value))
    return _with_correlation(added, _piecewise_means(own + offset))


def _with_correlation(added: Variance, levels: Floats) -> Variance:
    """Raise the term if successive placements are alike, as their levels of placements × frequencies show.

    The sectors of a turntable are correlated if the antenna travels less than about half a wavelength between them.
    The value counts a correlation only as far as it is evident. The interval's upper end counts all of it.
    """
    placements = len(levels)
    square = float(np.sum(levels**2))
    if not square:
        return added

    def repeats(correlation: float) -> float:
        """How many neighbours count as one."""
        correlation = min(max(0.0, correlation), (placements - 1) / (placements + 1))
        return (1 + correlation) / (1 - correlation)

    correlation = float(np.sum(levels[1:] * levels[:-1])) / square
    evident = correlation * significance(correlation * math.sqrt(placements), _NEIGHBOUR_DEVIATIONS)
    unbiased = correlation + (1 + 3 * correlation) / placements  # removing the mean lowers it by this much
    return Variance(added.value * repeats(evident), added.low, added.high * repeats(unbiased))


def _deviations(sums: BandSums, kept: Values, weights: Floats, stirred: bool) -> tuple[Floats, Floats]:
    """By how much each placement's measurand differs from that of the run, as two parts of placements × frequencies.

    The second part is zero but for the stirred power. There it comes from the placement's own mean amplitude, which
    differs from the run's and so counts as stirred.
    """
    stride = 1 + len(sums.mean) // _MOST_PROBES
    own = sums.placements.powers[kept]
    offset = np.zeros_like(own)
    if stirred:
        means = sums.placements.means[kept]
        own = own - squared(means)
        offset = squared(means - weights @ means)
    own, offset = (np.array([moving_mean(row, sums.window)[::stride] for row in part]) for part in (own, offset))
    scale = reciprocal(weights @ (own + offset))
    return (own - weights @ own) * scale, (offset - weights @ offset) * scale


def _variance_between(own: Floats, offset: Floats, weights: Floats) -> Variance:
    """The mean square of the deviations, in three parts, since the slowest have few degrees of freedom.

    The parts are a placement's level over the whole band, its level in each quarter of the band, and the rest.
    """
    effective = 1 / float(np.sum(weights**2))
    freedom = max(2.0, effective - 1)
    # A squared distance from the mean of P placements shows only (P − 2)/(P − 1) of how the placements differ.
    restored = freedom / (freedom - 1)
    level = (own + restored * offset).mean(axis=1, keepdims=True)
    rest = own + math.sqrt(restored) * offset  # where the differences are independent, that share is one of variance
    slow = _piecewise_means(rest) - rest.mean(axis=1, keepdims=True)
    fast = rest - _piecewise_means(rest)

    fast_squares = np.mean(fast**2, axis=1)
    fast_values = max(1.0, independent_values(fast[:_PIECES].ravel(), power=2) / len(fast[:_PIECES]))
    fast_part = chi_squared(float(weights @ fast_squares), freedom * fast_values)
    # Placements also differ in how much they scatter, mainly by their K-factors. A few are a rough sample of that.
    margin = restored * _student_margin(fast_squares, weights, freedom)
    total = (
        _rough_variance(float(weights @ level[:, 0] ** 2), freedom)
        + _rough_variance(float(weights @ np.mean(slow**2, axis=1)), freedom * (_PIECES - 1))
        + (fast_part + Variance(0.0, -min(margin, fast_part.value), margin))
    )
    # A single placement that is far from the others may be a rare one, so the lower end must not rest on it.
    squares = np.mean((level + slow + fast) ** 2, axis=1)
    without_outlier = max(_OUTLIER_SHARE * total.value, total.value - _student_margin(squares, weights, freedom))
    return replace(total, low=min(total.low, without_outlier))


def _student_margin(squares: Floats, weights: Floats, freedom: float) -> float:
    """The margin of the 90% interval for the weighted mean of one square for each placement."""
    return student_95(freedom) * float(np.std(weights * squares, ddof=1)) * math.sqrt(len(weights))


def _unseen_outlier(sums: BandSums, kept: Values, frequencies: float) -> float:
    """What rare placements could add to the variance between placements, although the run has met none.

    Where the unstirred power differs between placements, a few have far more than the others, as when the antennas
    face each other. One in P + 1 lies beyond all that were seen, and is taken to have three times the usual share.
    """
    if not sums.has_phase:
        return 0.0
    means = sums.placements.means[kept][:, sums.probes]
    powers = sums.placements.powers[kept][:, sums.probes]
    scale = reciprocal(powers.mean(axis=0))
    shares = squared(means) @ scale / (powers @ scale)
    chance = 1 / sums.placements.counts[kept]
    unstirred = float(np.median(shares - chance))
    if unstirred <= 0:
        return 0.0
    deviations = float(np.std(shares - chance, ddof=1) / shares.mean()) * math.sqrt(frequencies)
    return significance(deviations, _UNEQUAL_DEVIATIONS) * (2 * unstirred) ** 2 / (len(shares) + 1)


def _rough_variance(variance: float, freedom: float) -> Variance:
    """A variance with few degrees of freedom, raised so that its root is on average the true standard deviation."""
    return replace(chi_squared(variance, freedom), value=variance * (1 + 1 / (2 * freedom)))


def _piecewise_means(values: Floats) -> Floats:
    """Replace each value of placements × frequencies by the mean of its quarter of the band."""
    pieces = np.array_split(values, min(_PIECES, values.shape[1]), axis=1)
    return np.hstack([np.broadcast_to(piece.mean(axis=1, keepdims=True), piece.shape) for piece in pieces])


def _common_share(sums: BandSums, kept: Values, weights: Floats) -> float:
    """The share of the power that is coherent between placements. Without phase, any share may be."""
    if not sums.has_phase:
        return 1.0
    means = sums.placements.means[kept][:, sums.probes]
    coherent = (squared(weights @ means) - weights**2 @ squared(means)) / (1 - np.sum(weights**2))
    total = (sums.variance + squared(sums.mean))[sums.probes]
    return max(0.0, float(np.mean(coherent * reciprocal(total))))
