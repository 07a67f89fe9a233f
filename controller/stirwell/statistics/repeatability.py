"""Judging sweeps that were taken on purpose as checks."""

import math
from dataclasses import dataclass

import numpy as np

from stirwell.api import Complexes
from stirwell.statistics.estimator import FEWEST_FREQUENCIES, BandEstimate
from stirwell.statistics.guards import Finding, chamber_changed, change, level, level_changed
from stirwell.statistics.sums import squared

SAME_FIELD = 0.9
_LARGEST_TURN_DEG = 45.0


@dataclass(frozen=True)
class Likeness:
    """How alike two sweeps at one position are, in one band."""

    correlation: float
    """With the noise taken out."""
    turn_deg: float
    power_ratio: float
    deviation: float
    """Of the ratio's logarithm, if the chamber is as it was."""

    @property
    def same_field(self) -> bool:
        return self.correlation >= SAME_FIELD


def can_compare(band: BandEstimate) -> bool:
    """Whether a band can show a drift. At a few frequencies, a slightly different angle looks just like one."""
    return (band.independent_frequencies or 0) >= FEWEST_FREQUENCIES and (band.noise_share or 0) < 0.5


def likeness(earlier: Complexes, later: Complexes, band: BandEstimate) -> Likeness:
    before, after = (max(float(squared(values).sum()), 1e-150) for values in (earlier, later))
    product = complex(np.vdot(earlier, later)) / math.sqrt(before * after)
    deviation = math.sqrt(2 * max(0.0, 1 - abs(product) ** 2) / (band.independent_frequencies or 1))
    return Likeness(
        abs(product) / (1 - (band.noise_share or 0)), math.degrees(np.angle(product)), after / before, deviation
    )


def same_sweep(earlier: Complexes, later: Complexes, noise: float, target: float) -> bool:
    """Whether two sweeps show the same field at the same level, for any number of frequencies and positions.

    `noise` is the change between two sweeps that differ by noise alone.
    """
    product = complex(np.vdot(later, earlier))
    before, after = level(earlier), level(later)
    aligned = later * np.exp(1j * np.angle(product))
    spread = math.sqrt(16 * noise / max(before, 1e-150) / len(earlier))
    same_level = abs(math.log(max(after, 1e-150) / max(before, 1e-150))) <= 2 / 3 * math.log1p(target) + spread
    return same_level and change(earlier, aligned) <= 2 * noise + (1 - SAME_FIELD) * (before + after)


def judge_revisit(seen: Likeness, band: BandEstimate, position: int, target: float) -> Finding | None:
    """Judge a return to an early position. Only the same field at the same level clears a step in the run's level."""
    # A change of two thirds of the target, halfway through the run, moves its mean by one third.
    suspected = band.level_step and level_changed(band.level_step, target)
    tolerance = math.log1p(target) * (1 if suspected else 2) / 3
    if abs(math.log(seen.power_ratio)) > max(tolerance, 4 * seen.deviation):
        return chamber_changed(f"position {position} now gives {10 * math.log10(seen.power_ratio):+.2f} dB")
    if seen.same_field:  # a turning phase would hide a direct ray
        if abs(seen.turn_deg) > _LARGEST_TURN_DEG:
            return chamber_changed(f"the phase at position {position} has turned by {seen.turn_deg:.0f}°")
        return None
    if band.level_step and (stepped := level_changed(band.level_step, target, deviations=3.5)):
        return stepped
    if seen.correlation < 0.5:  # warming by a kelvin can do this, and leaves the mean power as it was
        evidence = f"position {position} now gives another field of the same power, or an axis lost steps"
        return chamber_changed(evidence, fatal=False)
    return None
