"""What repeated sweeps of a resting chamber tell of the sweep itself: its noise, its speed and its frequency step.

Each function takes M complex values for each sweep. `first` and `second` are taken with the same settings, so they
differ only by noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from stirwell.api import Complexes

_MOST_PARTS = 8
_LEAST_POINTS_IN_A_PART = 100
_NO_POWER = 1e-30
_DEVIATIONS = 4


def parts_of(points: int) -> list[slice]:
    """Up to eight equal parts of a sweep. A wide sweep's mean would hide its weak end."""
    count = min(_MOST_PARTS, max(1, points // _LEAST_POINTS_IN_A_PART))
    return [slice(points * part // count, points * (part + 1) // count) for part in range(count)]


def mean_power(sweep: Complexes) -> float:
    return max(_NO_POWER, float(np.mean(np.abs(sweep) ** 2)))


def noise_power(first: Complexes, second: Complexes) -> float:
    return mean_power(first - second) / 2


def noise_margin_db(first: Complexes, second: Complexes) -> float:
    """How far the received power lies above the noise."""
    return 10 * math.log10(mean_power(first) / noise_power(first, second))


@dataclass(frozen=True)
class SpeedLoss:
    """How much lower the sweep at the configured speed reads than the slow one. A negative loss is a gain."""

    loss_db: float
    doubt_db: float
    """How much of that the noise could explain."""

    def exceeds(self, tolerance_db: float) -> bool:
        return abs(self.loss_db) > tolerance_db + self.doubt_db


def speed_loss(first: Complexes, second: Complexes, slow: Complexes) -> SpeedLoss:
    """Compare the signal's power in two sweeps at the configured speed with that in a slow sweep."""
    signal = max(_NO_POWER, float(np.mean(first * second.conj()).real))  # their noises do not correlate
    noise_to_signal = noise_power(first, second) / signal
    # The slow sweep's own noise adds to its power, by the fast sweeps' noise at most.
    bias = noise_to_signal
    scatter = math.sqrt((3 * noise_to_signal + 2 * noise_to_signal**2) / len(first))
    return SpeedLoss(10 * math.log10(mean_power(slow) / signal), 10 * math.log10(1 + bias + _DEVIATIONS * scatter))


@dataclass(frozen=True)
class DecayInSteps:
    """The decay time τ times the frequency step δf."""

    estimate: float
    """Infinite if neighbouring points are too little alike to give one."""
    at_least: float


def decay_in_steps(sweep: Complexes, noise_share: float) -> DecayInSteps:
    """δf·τ from the correlation ρ of neighbouring points. For echoes that decay exponentially, |ρ|⁻² = 1 + (2π·δf·τ)².

    `noise_share` is the part of the sweep's power that is noise. A direct path makes the result too small.
    """
    levelled = np.concatenate([sweep[part] / math.sqrt(mean_power(sweep[part])) for part in parts_of(len(sweep))])
    correlation = float(abs(np.mean(levelled[1:] * levelled[:-1].conj()))) / (1 - noise_share)
    doubt = 2 / math.sqrt(len(sweep))  # what unrelated points exceed once in fifty sweeps
    estimate = _step_times_decay(correlation) if correlation > doubt else math.inf
    return DecayInSteps(estimate, _step_times_decay(correlation + doubt))


def _step_times_decay(correlation: float) -> float:
    return math.sqrt(max(0.0, correlation**-2 - 1)) / (2 * math.pi)
