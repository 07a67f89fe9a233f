"""The rank-1 lattice whose closest two positions are furthest apart."""

import math
from collections.abc import Iterator

import numpy as np

from stirwell.api import Plan, PlanRequest, Settings, Values, hookimpl

_MOST_TRIALS = 2000


def best_generator(count: int, stirrers: int) -> Values:
    """(1, a, a², …) mod N. For two stirrers and up to 4000 positions the search covers every Latin rank-1 lattice."""
    multipliers = [a for a in range(1, count // 2 + 1) if math.gcd(a, count) == 1] or [1]
    trials = multipliers[:: math.ceil(len(multipliers) / _MOST_TRIALS)]
    generators = [np.array([pow(a, power, count) for power in range(stirrers)]) for a in trials]
    return max(generators, key=lambda generator: _closest_squared(generator, count))


def _closest_squared(generator: Values, count: int) -> int:
    """The squared distance of the closest two points.

    All points of a lattice have the same neighbours, the closest within √d·N^(1−1/d) steps of the first axis.
    """
    reach = min(count // 2, math.ceil(math.sqrt(len(generator)) * count ** (1 - 1 / len(generator))))
    offsets = np.outer(np.arange(1, reach + 1), generator) % count
    return int(np.min(np.sum(np.minimum(offsets, count - offsets) ** 2, axis=1), initial=count**2))


def positions(request: PlanRequest, options: Settings) -> Iterator[list[float]]:
    count = request.fixed_count("lattice")
    generator = best_generator(count, request.stirrers("lattice"))
    for n in range(count):
        yield request.turn_stirrers((n * generator % count / count).tolist())


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [
        Plan("lattice", "the best-spaced lattice for any number of stirrers; needs the number of positions", positions)
    ]
