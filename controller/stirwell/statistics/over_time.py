"""Statistics along the run: where the uncertainty is heading, and whether the chamber has stayed the same."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stirwell.api import Floats
from stirwell.statistics.sums import BandSums
from stirwell.statistics.uncertainty import Uncertainty

_SETTLED = 0.08  # the share of the floor that may have decorrelated between the run's start and its end


@dataclass(frozen=True)
class Floor:
    """What the uncertainty tends to if the run goes on as it has."""

    value: float
    at_least: float
    """Zero while distant positions still differ more than near ones do: the floor may then be a slow decay."""


@dataclass(frozen=True)
class LevelStep:
    """The mean power after a position over that before it."""

    position: int
    ratio: float
    deviations: float
    """Its logarithm over the standard deviation that stirring alone would give that."""


def extrapolate_floor(sums: BandSums, weights: Floats, now: Uncertainty, earlier: Mapping[int, Uncertainty]) -> Floor:
    """Unstirred power sets a floor. So do stirrers with no new positions left, as shows in u² = floor² + A/N."""
    positions, (low, high) = sums.positions, now.interval
    value, at_least = now.floor, now.floor * (low / high) ** 1.5
    if half := max((n for n in earlier if 2 * n <= positions), default=0):

        def intercept(late: float, early: float) -> float:
            return math.sqrt(max(0.0, positions * late**2 - half * early**2) / (positions - half))

        value = max(value, intercept(now.value, earlier[half].value))
        at_least = max(at_least, intercept(low, earlier[half].interval[1]))
    value = min(value, now.value)
    if half and _slow_decay(sums, weights) <= _SETTLED * (value if sums.has_phase else 2 * value**2):
        return Floor(value, min(at_least, value))
    return Floor(now.floor, 0.0)


def _slow_decay(sums: BandSums, weights: Floats) -> float:
    """By how much less stretches half the run apart correlate than neighbouring ones."""
    means = sums.stretches.complete_means * np.sqrt(weights / len(weights))
    products = (means @ means.conj().T).real
    changes = (products.diagonal() + products.diagonal()[:, None]) / 2 - products
    return float(changes[np.triu_indices(len(means), len(means) // 2)].mean() - changes.diagonal(1).mean())


def largest_level_step(
    sums: BandSums, trend: Floats, uncertainty: Uncertainty, frequencies: float, stirred_only: bool
) -> LevelStep | None:
    """A real step shows in both the total and the stirred power. A turntable's move can feign one in either."""
    counts, weights, mean = np.cumsum(sums.stretches.counts), 1 / trend[sums.probes], sums.mean[sums.probes]
    before, after = counts[:-1], sums.positions - counts[:-1]
    variance = uncertainty.stirred_variance * sums.positions * (1 / before + 1 / after) / min(frequencies, len(mean))
    ratios, deviations = [], []
    for about in ([mean] if stirred_only else [0 * mean, mean]) if sums.has_phase else [None]:
        levels = np.cumsum(sums.stretches.power_sums(weights, about))
        early, late = levels[:-1] / before, (levels[-1] - levels[:-1]) / after
        if min(early.min(), late.min()) <= 0:
            return None
        ends = uncertainty.stirred_variance**2 / 4 if about is mean else 0  # those of a slow path lie far from its mean
        ratios.append(late / early)
        deviations.append(np.abs(np.log(late / early)) / np.sqrt(variance + ends))
    least = np.min(deviations, axis=0)
    split = int(least.argmax())
    return LevelStep(int(before[split]), float(ratios[0][split]), float(least[split]))
