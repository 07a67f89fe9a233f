"""A plan that is open-ended, and evenly spread wherever the run stops.

Every axis advances by a fixed fraction of its span, so the closest two of the first N positions are as close as
position 0 is to one of the others. The fractions are chosen to keep that distance large for every N, both in the
space of all angles and on each axis alone. They are small, since travel is most of a run's time.
"""

import functools
from collections.abc import Iterator
from itertools import count

import numpy as np

from stirwell.api import Floats, Plan, PlanRequest, Settings, hookimpl

_STEP_RANGE_DEG = (18.0, 36.0)
_RETURNS = np.arange(8, 2048)  # no axis comes round again sooner
_CANDIDATES = 3000


@functools.cache
def spread_steps(axes: int) -> Floats:
    """One step per axis, in turns."""
    if axes == 1:
        # The continued fraction [0; 12, 1, 1, 1, …]: from the first turn on, no gap is 2.62 times another.
        return np.array([1 / (12 + (5**0.5 - 1) / 2)])
    low, high = np.divide(_STEP_RANGE_DEG, 360)
    candidates = low + (high - low) * (np.outer(np.arange(1, _CANDIDATES + 1), generalised_golden(axes)) % 1)
    return np.asarray(max(candidates, key=_separation))


def generalised_golden(axes: int) -> Floats:
    """Powers of the root of x^(d+1) = x + 1, whose multiples fill a d-dimensional cube evenly."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (axes + 1))
    return np.asarray(root ** -np.arange(1.0, axes + 1))


def _separation(steps: Floats) -> float:
    """The closest return to the start, against the spacing of evenly spread points: jointly, and on the worst axis."""
    turns = np.outer(steps, _RETURNS)
    offsets = np.abs(turns - np.rint(turns))
    joint = np.min(np.sum(offsets**2, axis=0) * _RETURNS ** (2 / len(steps)))
    return float(joint * np.min(offsets * _RETURNS))


def positions(request: PlanRequest, options: Settings) -> Iterator[list[float]]:
    steps = spread_steps(len(request.axes)).tolist()
    for n in count():
        yield [axis.wrap(n * step * axis.span_deg) for axis, step in zip(request.axes, steps, strict=True)]


@hookimpl
def stirwell_plans() -> list[Plan]:
    return [Plan("spread", "open-ended, evenly spread wherever it stops; turns every axis", positions)]
