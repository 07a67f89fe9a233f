"""Statistics along the run: where the uncertainty is heading, and whether the chamber has stayed the same."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stirwell.api import Floats, Values
from stirwell.statistics.fading import Fading
from stirwell.statistics.placements import TYPICAL_SPREAD
from stirwell.statistics.sums import BandSums, reciprocal, squared
from stirwell.statistics.uncertainty import GaussianEstimate, Uncertainty

_SETTLED = 0.08  # the share of the floor that may have decorrelated between the run's start and its end


@dataclass(frozen=True)
class Floor:
    """What the uncertainty tends to if the run goes on as it has."""

    value: float
    at_least: float
    """A lower bound. Only the placement term counts in it while a slow decay may be under way."""
    reducible: float | None
    """The part of u² that more positions can still remove. None as long as a slow decay may be under way."""


@dataclass(frozen=True)
class LevelStep:
    """The mean power after a position over that before it."""

    position: int
    ratio: float
    deviations: float
    """Its logarithm over the standard deviation that a steady chamber would give that."""


def extrapolate_floor(
    sums: BandSums, weights: Floats, now: Uncertainty, earlier: Mapping[int, GaussianEstimate], placements_recur: bool
) -> Floor:
    """Find the floor. `earlier` holds the estimates at some smaller numbers of positions.

    Unstirred power and the placement set a floor. So do stirrers with no new positions left, as shows in
    u² = floor² + A/N. Where the `placements_recur`, their slow change is no decay that could be waited for.
    """
    positions = sums.positions
    gaussian = now.gaussian
    variance = gaussian.variance
    placement = now.terms.placement or 0.0
    # What the other terms cannot give of the interval's lower end is surely due to the placement.
    surely_placement = max(0.0, min(placement, now.interval[0] ** 2 - variance.value - now.terms.few_modes))
    unsettled = Floor(math.sqrt(now.lasting), math.sqrt(surely_placement), None)
    half = max((count for count in earlier if 2 * count <= positions), default=0)
    if not half:
        return unsettled

    def intercept(late: float, early: float) -> float:
        return max(0.0, positions * late - half * early) / (positions - half)

    before = earlier[half].variance
    floor = min(variance.value, max(gaussian.unstirred, intercept(variance.value, before.value)))
    tolerated = _SETTLED * (math.sqrt(floor + placement) if sums.has_phase else 2 * (floor + placement))
    if not placements_recur and _slow_decay(sums, weights) > tolerated:
        return unsettled
    at_least = gaussian.evident_unstirred * (variance.low / variance.high) ** 1.5
    at_least = max(at_least, intercept(variance.low, before.high))
    value = min(now.value, math.sqrt(floor + now.lasting - now.terms.unstirred))
    reducible = (now.value**2 - now.lasting) * _falling_share(positions, gaussian, earlier)
    return Floor(value, min(value, math.sqrt(min(at_least, floor) + surely_placement)), reducible)


def _falling_share(positions: int, now: GaussianEstimate, earlier: Mapping[int, GaussianEstimate]) -> float:
    """The share of the stirred power's u² that has fallen as 1/N over the last third of the run."""
    before = max(count for count in earlier if 1.5 * count <= positions)
    fall = earlier[before].stirred_variance / now.stirred_variance - 1
    return min(1.0, max(0.0, fall / (positions / before - 1)))


def _slow_decay(sums: BandSums, weights: Floats) -> float:
    """By how much less stretches half the run apart correlate than neighbouring ones."""
    means = sums.stretches.complete_means * np.sqrt(weights / len(weights))
    products = (means @ means.conj().T).real
    changes = (products.diagonal() + products.diagonal()[:, None]) / 2 - products
    return float(changes[np.triu_indices(len(means), len(means) // 2)].mean() - changes.diagonal(1).mean())


def largest_level_step(sums: BandSums, fading: Fading, stirred_only: bool) -> LevelStep | None:
    """Find the most significant step in the band's level, with each frequency divided by its own mean power.

    A real step shows in both the total and the stirred power. A turntable's move can feign one in either.
    """
    before = np.cumsum(sums.stretches.counts)[:-1]
    after = sums.positions - before
    per_position = fading.stirred_variance * sums.positions * (1 + max(0.0, fading.excess)) / fading.frequencies
    variance = per_position * (1 / before + 1 / after) + _variance_from_placements(sums.stretches.counts_by_placement)

    mean, stirred = sums.mean[sums.probes], sums.variance[sums.probes]
    # Each power: what its amplitudes count from, its mean, and the variance that a slow path adds, whose ends lie
    # far from its mean.
    powers: list[tuple[Values | None, Floats, float]] = []
    if not sums.has_phase:
        powers.append((None, mean, 0.0))
    else:
        if not stirred_only:
            powers.append((np.zeros_like(mean), stirred + squared(mean), 0.0))
        powers.append((mean, stirred, fading.stirred_variance**2 / 4))

    ratios, deviations = [], []
    for about, power, path_variance in powers:
        levels = np.cumsum(sums.stretches.power_sums(sums.varies * reciprocal(power), about))
        early = levels[:-1] / before
        late = (levels[-1] - levels[:-1]) / after
        if min(early.min(), late.min()) <= 0:
            return None
        ratios.append(late / early)
        deviations.append(np.abs(np.log(late / early)) / np.sqrt(variance + path_variance))
    least = np.min(deviations, axis=0)
    split = int(least.argmax())
    return LevelStep(int(before[split]), float(ratios[0][split]), float(least[split]))


def _variance_from_placements(counts: Values) -> Floats:
    """What moving the antennas adds to the variance of a step after each stretch, from stretches × placements."""
    before = np.cumsum(counts, axis=0)[:-1]
    after = counts.sum(axis=0) - before
    change = after / after.sum(axis=1, keepdims=True) - before / before.sum(axis=1, keepdims=True)
    return np.asarray((2 * TYPICAL_SPREAD) ** 2 * np.sum(change**2, axis=1))
