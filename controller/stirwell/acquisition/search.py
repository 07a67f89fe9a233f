"""Finding where stirrers without a home switch stand, by comparing the field with the sweeps that a run has stored."""

import math
from collections.abc import Awaitable, Callable, Sequence
from itertools import product

import numpy as np

from stirwell.api import Complexes, Floats, shorter_way_deg
from stirwell.chamber.axes import Axes

Look = Callable[[Sequence[float]], Awaitable[Floats]]
"""Sweeps at these angles, and gives the field's correlation with each stored position."""

_STRIDE_DEG = 2.0
_REFINEMENTS_DEG = (4.0, 2.0, 1.0, 0.5, 0.25, 0.1)
_NEAR = 0.6
_EXACT = 0.9995
_MOST_CLIMBS = 12


def correlations(stored: Complexes, values: Complexes) -> Floats:
    """|ρ| between one sweep and each row."""
    norms = np.linalg.norm(stored, axis=1) * np.linalg.norm(values)
    return np.asarray(np.abs(stored @ values.conj()) / np.maximum(norms, 1e-30))


async def locate(axes: Axes, blind: list[int], stored_deg: Floats, next_deg: Floats, look: Look) -> None:
    """Give the `blind` axes, which have no switch, the angles that fit the field best. The caller checks the fit.

    The run was cut off up to two moves beyond its last stored position, so the way back from there passes close to it.
    """
    step_deg = np.zeros(len(next_deg))
    step_deg[blind] = shorter_way_deg(next_deg - stored_deg[-1])[blind]
    for axis in blind:
        axes.assume(axis, stored_deg[-1, axis] + 2 * step_deg[axis])
    best = -1.0
    match = 0
    here_deg = stored_deg[-1]
    for share in np.linspace(2, 0, 1 + 2 * math.ceil(np.abs(step_deg).max() / _STRIDE_DEG)):
        found = await look((angles_deg := stored_deg[-1] + share * step_deg).tolist())
        if found.max() > best:
            best = float(found.max())
            match = int(found.argmax())
            here_deg = angles_deg
        if best > _NEAR:
            break

    for stride_deg, _ in product(_REFINEMENTS_DEG, range(2)):
        for axis, sign in product(blind, (1, -1)):
            for _ in range(_MOST_CLIMBS if best < _EXACT else 0):
                angles_deg = here_deg + sign * stride_deg * np.eye(len(here_deg))[axis]
                if (found := await look(angles_deg.tolist()))[match] <= best:
                    break
                best = float(found[match])
                here_deg = angles_deg
    await look(here_deg.tolist())
    for axis in blind:
        axes.assume(axis, stored_deg[match, axis])
