"""The heuristic Latin design for two stirrers of Pirkl et al., appendix A, in the paper's order."""

import math
from collections.abc import Iterator

from stirwell.api import InputError, Plan, PlanRequest, Settings, hookimpl


def stride(count: int) -> int:
    """K: the nearest integer to √N, or the other neighbour of √N in the appendix's three special cases."""
    root = math.sqrt(count)
    k = round(root)
    special = count % k == 0 if k % 2 == 0 else (2 * count - k - 1) % (2 * k) == 0
    if special and count not in (1, 2, 4, 8):
        return k + 1 - 2 * round(root % 1)
    return k


def second_axis_indices(count: int) -> list[int]:
    """For each position of the first stirrer, the multiple of 360°/N at which the second stands."""
    k = stride(count)
    starts = [index // 2 + index % 2 * math.ceil(k / 2) for index in range(k)]
    visits = [position for start in starts for position in range(start, count, k)]
    return sorted(range(count), key=visits.__getitem__)


def positions(request: PlanRequest, options: Settings) -> Iterator[list[float]]:
    count = request.fixed_count("maximin")
    stirrers = request.stirrers("maximin")
    if stirrers > 2:
        raise InputError(f'the maximin plan is made for two stirrers, not {stirrers}. Use the plan "spread".')
    for first, second in enumerate(second_axis_indices(count)):
        yield request.turn_stirrers([first / count, second / count][:stirrers])


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [Plan("maximin", "Pirkl's design for two stirrers; needs the number of positions", positions)]
