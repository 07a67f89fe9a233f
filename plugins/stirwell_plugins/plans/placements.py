"""When a plan should move the antennas to a new placement.

One part of u² falls with the number of positions, and another only with the number of placements.
"""

import math

import numpy as np

from stirwell.api import Axis, Feedback, Floats

FEWEST_POSITIONS_AT_A_PLACEMENT = 8


def most_placements(axis: Axis) -> int:
    """How many placements a turntable or a slide offers."""
    sector_deg = Feedback.placement_deg(axis)
    return min(round(360 / sector_deg), 1 + int(axis.span_deg / sector_deg))


def placements_passed(axis: Axis, travel_deg: Floats) -> Floats:
    """How many placements a turntable that moves at every position has averaged, after this much travel."""
    return np.clip(travel_deg / Feedback.placement_deg(axis), 1, most_placements(axis))


def positions_per_placement(axis: Axis, positions: float, position_s: float, share: float) -> int | None:
    """After how many positions a person should move the antenna, to reach the target soonest. None for never.

    Stirring alone would need `positions` of `position_s` each. At a single placement, the part of u² that only new
    placements lower takes up `share` of the target's variance.
    """
    move_s = axis.move_time_s(Feedback.placement_deg(axis))
    needed = {
        placements: positions / (1 - share / placements)
        for placements in range(1, most_placements(axis) + 1)
        if share < placements
    }
    if not needed:  # out of reach, it seems: the sooner the antenna has been all round, the sooner that is known
        return FEWEST_POSITIONS_AT_A_PLACEMENT
    best = min(needed, key=lambda placements: needed[placements] * position_s + (placements - 1) * move_s)
    if best == 1:
        return None
    return max(FEWEST_POSITIONS_AT_A_PLACEMENT, math.ceil(needed[best] / best))
