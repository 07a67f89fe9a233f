"""Putting a fixed plan in an order that travels little and is spread out early."""

from collections.abc import Sequence

import numpy as np

from stirwell.api import Axis, Floats, Values, shorter_way_deg

_COARSE_SHARE = 0.1
_PASSES = 3


def least_travel(axes: Sequence[Axis], angles_deg: Floats) -> Floats:
    """A short tour of the tenth of the positions that lie furthest apart, and then one of the rest."""
    coarse = _furthest_apart(axes, angles_deg, max(1, round(_COARSE_SHARE * len(angles_deg))))
    first = _tour(axes, angles_deg[coarse])
    rest = _tour(axes, np.vstack([first[-1], np.delete(angles_deg, coarse, axis=0)]))
    return np.vstack([first, rest[1:]])


def move_times_s(axes: Sequence[Axis], start_deg: Floats, ends_deg: Floats) -> Floats:
    """`Axis.move_time_s` for many moves at once, each lasting as long as its slowest axis."""
    offsets = ends_deg - start_deg
    distances = np.abs(np.where([axis.travel_deg is None for axis in axes], shorter_way_deg(offsets), offsets))
    speeds, accelerations = np.array([(axis.speed_deg_s, axis.acceleration_deg_s2) for axis in axes]).T
    peaks = np.minimum(speeds, np.sqrt(distances * accelerations))
    return np.asarray(np.max(distances / np.maximum(peaks, 1e-12) + peaks / accelerations, axis=-1))


def _furthest_apart(axes: Sequence[Axis], angles_deg: Floats, count: int) -> list[int]:
    chosen = [0]
    nearest_s = np.full(len(angles_deg), np.inf)
    while len(chosen) < count:
        nearest_s = np.minimum(nearest_s, move_times_s(axes, angles_deg[chosen[-1]], angles_deg))
        nearest_s[chosen[-1]] = -1
        chosen.append(int(nearest_s.argmax()))
    return chosen


def _tour(axes: Sequence[Axis], angles_deg: Floats) -> Values:
    """From the first position always to the nearest; then reverse each stretch whose reversal saves time (2-opt)."""
    tour = angles_deg.copy()
    for n in range(1, len(tour)):
        nearest = n + int(move_times_s(axes, tour[n - 1], tour[n:]).argmin())
        tour[[n, nearest]] = tour[[nearest, n]]
    for _ in range(_PASSES):
        legs_s = np.append(move_times_s(axes, tour[:-1], tour[1:]), 0)
        for n in np.flatnonzero(legs_s > 1.2 * np.median(legs_s)).tolist():
            onward_s = np.append(move_times_s(axes, tour[n + 1], tour[1:]), 0)
            savings_s = legs_s[n] + legs_s - move_times_s(axes, tour[n], tour) - onward_s
            savings_s[n] = 0
            if savings_s.max() > 1e-9:
                low, high = sorted([n, int(savings_s.argmax())])
                tour[low + 1 : high + 1] = tour[high:low:-1].copy()
                legs_s = np.append(move_times_s(axes, tour[:-1], tour[1:]), 0)
    return tour
