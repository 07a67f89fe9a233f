"""When to stop, and how far off that is."""

import math
from collections.abc import Sequence

from stirwell.online.estimator import BandEstimate

FEWEST_POSITIONS = 10
"""Below this the intervals themselves are too rough to stop on."""


def target_met(bands: Sequence[BandEstimate], positions: int, target: float) -> bool:
    """True once the upper end of every band's 90% interval is within the target."""
    return positions >= FEWEST_POSITIONS and all(
        band.uncertainty is not None and band.uncertainty.interval[1] <= target for band in bands
    )


def positions_needed(bands: Sequence[BandEstimate], positions: int, target: float) -> int | None:
    """A forecast, taking the part of u² above its floor to fall as 1/N. None if the target is not in sight."""
    needed = float(max(positions, FEWEST_POSITIONS))
    for band in bands:
        if (uncertainty := band.uncertainty) is None or uncertainty.floor >= target:
            return None
        floor = uncertainty.floor**2
        needed = max(needed, positions * (uncertainty.interval[1] ** 2 - floor) / (target**2 - floor))
    return math.ceil(needed)
