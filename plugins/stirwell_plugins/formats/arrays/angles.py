"""The angles of the positions, among a file's other arrays."""

import math
from collections.abc import Sequence

import numpy as np

from stirwell.api import Floats, InputError
from stirwell_plugins.formats.arrays.names import NamedArrays
from stirwell_plugins.formats.arrays.options import ArrayReading
from stirwell_plugins.formats.arrays.views import whole
from stirwell_plugins.formats.forms import RAD_PER_DEG
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.options import as_pattern

_MOST_AXES = 16


def angle_names(named: NamedArrays, unused: Sequence[str], grid: tuple[int, ...], reading: ArrayReading) -> list[str]:
    """Return the arrays that hold angles. `grid` is the shape in which the sweeps' array holds its positions."""
    if reading.options.angles:
        return [named.find(name, "angles", reading) for name in reading.options.angles]
    if ours := [name for name in unused if name.lower() == "angles_deg"]:
        return ours
    positions = math.prod(grid)
    names = []
    for name in unused:
        shape = named.arrays[name].shape
        fits = not {positions, *grid}.isdisjoint(shape) and len(shape) < 4
        if fits and named.labels[name].may_be_axis and math.prod(shape) <= _MOST_AXES * positions:
            names.append(name)
    if names:
        patterns = [as_pattern(name) for name in names]
        reading.guess(f"{' and '.join(names)} were taken for the angles of the positions", "angles", patterns)
    return names


def read_angles_deg(named: NamedArrays, names: Sequence[str], grid: tuple[int, ...], reading: ArrayReading) -> Floats:
    """Return positions × axes. An array has a row for each position, or for each step along one axis of the grid."""
    positions = math.prod(grid)
    free_axes = list(range(len(grid)))
    columns = []
    for name in names:
        check_shape(math.prod(named.arrays[name].shape) // _MOST_AXES, 1)
        values = np.atleast_1d(whole(named.arrays[name]).real)
        if named.labels[name].part == "rad":
            values = values / RAD_PER_DEG
        if positions in (values.shape[0], values.shape[-1]) and values.squeeze().ndim <= 2:
            values = values if values.shape[0] == positions else values.T
        elif len(grid) < 2 or values.shape[: len(grid)] != grid:
            values = values.T if values.shape[0] == 1 else values
            fitting = [axis for axis in free_axes if grid[axis] == len(values)]
            if not fitting:
                raise InputError(
                    f"{name} must hold {positions} rows of angles, one for each position. "
                    f"To go on without it, add {reading.flag('skip', [*reading.options.skip, as_pattern(name)])}."
                )
            axis = fitting[0] if len(names) > 1 else fitting[-1]
            free_axes.remove(axis)
            values = values[np.unravel_index(np.arange(positions), grid)[axis]]
        columns.append(values.reshape(positions, -1))
    reading.chose("angles", f"The angles are read from {' and '.join(names)}.")
    return np.hstack(columns)
