"""Faults that show in the sweeps themselves. Each would make the statistics describe something other than stirring."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stirwell.api import Floats, Values, shorter_way_deg
from stirwell.statistics.over_frequency import independent_values
from stirwell.statistics.over_time import LevelStep
from stirwell.statistics.sums import squared

STALL_REMEDY = "Look at the driver's power, the pins and the coupling. A lower speed helps a motor that stalls."

_PROBES = 512


@dataclass(frozen=True)
class Finding:
    """What a guard has found. A fatal finding ends the run."""

    code: str
    message: str
    fatal: bool = False


def thinned(values: Values) -> Values:
    """Enough of a sweep for a guard."""
    return values[:: math.ceil(len(values) / _PROBES)].copy()


def level(values: Values) -> float:
    """The mean square of a sweep."""
    return float(np.mean(squared(values)))


def change(first: Values, second: Values) -> float:
    """The mean square of the difference between two sweeps."""
    return level(first - second)


class DeadSweeps:
    """Finds a sweep far below its neighbours, as when the source had not settled or a cable let go."""

    REFERENCES = 9
    _DROP = math.log(10)
    _LOG_POWER_DEVIATION = math.pi / math.sqrt(6)

    def __init__(self) -> None:
        self._references: deque[Floats] = deque(maxlen=self.REFERENCES)

    def accept(self, values: Values) -> None:
        self._references.append(self._log_power(values))

    def is_dead(self, values: Values) -> bool:
        """Whether it lies 10 dB low, and lower still by eight deviations of the fading, as a narrow band needs."""
        if not self._references:
            return False
        log_power = self._log_power(values)
        if np.mean(log_power) - np.median([reference.mean() for reference in self._references]) > -self._DROP:
            return False
        ratio = log_power - np.median(self._references, axis=0)
        fading = self._LOG_POWER_DEVIATION / math.sqrt(independent_values(ratio - ratio.mean()))
        return bool(ratio.mean() < -self._DROP - 8 * fading)

    @staticmethod
    def _log_power(values: Values) -> Floats:
        values = thinned(values)
        return np.asarray(np.log(np.maximum(squared(values) if np.iscomplexobj(values) else values, 1e-100)))


def signal_lost(position: int) -> Finding:
    message = f"the signal is gone at position {position}. Check the cables, the antennas, and that the VNA's RF is on."
    return Finding("signal_lost", message, fatal=True)


class Standstill:
    """Finds sweeps that stay the same, within the noise, though the stirrers were told to move."""

    _POSITIONS = 8
    _TRAVEL_DEG = 20.0
    _FEWEST_POINTS = 16

    def __init__(self, reflection: bool) -> None:
        self.noise: float | None = None
        """The change between two sweeps at one position, if it was measured."""
        self._reflection = reflection
        self._positions = 0
        self._moves = 0
        self._usual_change = 0.0
        self._still: list[Values] = []
        self._first_angles_deg: Sequence[float] | None = None
        self._angles_deg: Sequence[float] | None = None

    @property
    def suspected(self) -> bool:
        return len(self._still) > 1

    def add(self, values: Values, angles_deg: Sequence[float] | None) -> Finding | None:
        self._positions += 1
        values = thinned(values)
        last_angles_deg = self._angles_deg
        self._angles_deg = angles_deg
        if not self._still or change(self._still[0], values) > self._limit(values):
            if self._still:
                self._moves += 1
                self._usual_change += (change(self._still[-1], values) - self._usual_change) / self._moves
            self._still = [values]
            self._first_angles_deg = angles_deg
            return None
        frozen = np.array_equal(values, self._still[-1]) and (angles_deg is None or angles_deg != last_angles_deg)
        self._still = [self._still[0], *self._still[1:][1 - self._POSITIONS :], values]
        if not self._travelled(angles_deg) or len(self._still) <= self._POSITIONS:
            return frozen_trace(self._positions, fatal=False) if frozen else None
        steps = np.mean([change(*pair) for pair in pairwise(self._still[1:])])
        if steps == 0:
            return frozen_trace(self._positions, fatal=True)
        # Small steps add up, and noise does not.
        if len(values) < self._FEWEST_POINTS or change(self._still[0], values) > 2 * steps:
            return None
        message = (
            f"the field has not changed in the {self._POSITIONS} moves up to position {self._positions}. "
            f"Check that the stirrers turn. {STALL_REMEDY}"
        )
        return Finding("stirrer_stalled", message, fatal=True)

    def _limit(self, values: Values) -> float:
        """The largest change that counts as none."""
        if self.noise is not None:  # with no signal above the noise, it is not the stirrers that are at fault
            return min(3 * self.noise, 0.5 * level(values))
        if self._moves >= self._POSITIONS:
            return 0.1 * self._usual_change
        # A strong steady part is natural in a reflection or a direct ray, but not in a sweep that fades deeply.
        if self._reflection:
            return 1e-4 * level(values)
        power = squared(values) if np.iscomplexobj(values) else values
        fades = power.var() > 0.6 * power.mean() ** 2
        return (0.25 if fades else 0.02) * level(values)

    def _travelled(self, angles_deg: Sequence[float] | None) -> bool:
        if angles_deg is None or self._first_angles_deg is None:
            return True
        offsets_deg = shorter_way_deg(np.subtract(angles_deg, self._first_angles_deg))
        return bool(np.abs(offsets_deg).max() >= self._TRAVEL_DEG)


def frozen_trace(position: int, fatal: bool) -> Finding:
    message = (
        f"the trace at position {position} is exactly the one before it. Check that the VNA sweeps when triggered, "
        "that its trace shows data and not memory, and that the stirrers turn."
    )
    return Finding("frozen_trace", message, fatal)


class Revisits:
    """Finds a plan that comes back to its own positions, and so gains nothing by them."""

    def __init__(self) -> None:
        self._visited: set[tuple[float | None, ...]] = set()
        self._positions = 0
        self._in_a_row = 0

    def add(self, angles_deg: Sequence[float], placement: int | None) -> Finding | None:
        """The same angles at another placement are a new position."""
        position = (placement, *(round(angle % 360, 3) % 360 for angle in angles_deg))
        self._positions += 1
        self._in_a_row = self._in_a_row + 1 if position in self._visited else 0
        self._visited.add(position)
        repeats = self._positions - len(self._visited)
        if self._in_a_row < 5 and repeats < max(5, self._positions / 4):  # whole motor steps can meet by chance
            return None
        message = (
            f"by position {self._positions} the plan had returned to {repeats} of its positions, which adds nothing. "
            'Use steps that do not divide 360°, or the plan "auto".'
        )
        return Finding("plan_revisits", message)


def level_changed(step: LevelStep, tolerance: float, deviations: float = 6) -> Finding | None:
    """A step in the band's mean power that stirring cannot explain, and that would matter beside `tolerance`."""
    if step.deviations < deviations or abs(math.log(step.ratio)) < 2 / 3 * math.log1p(tolerance):
        return None
    return chamber_changed(
        f"the mean power moved by {10 * math.log10(step.ratio):+.2f} dB around position {step.position}"
    )


def chamber_changed(evidence: str, fatal: bool = True) -> Finding:
    remedy = "Check the door, the absorbers and the cables, let the VNA warm up, and measure again."
    return Finding("chamber_changed", f"the chamber drifted or changed: {evidence}. {remedy}", fatal)
