"""What each axis of an array of sweeps is. The roles are the words of the option `axes`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from stirwell.api import InputError, Values
from stirwell_plugins.formats.account import GUESSED
from stirwell_plugins.formats.arrays.options import ArrayReading
from stirwell_plugins.formats.arrays.views import Array, Oriented, Stacked, is_complex, shape_text
from stirwell_plugins.formats.forms import PAIRED_FORMS, SECOND, looks_like_pairs
from stirwell_plugins.formats.labels import Label
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.reading import parameter_between

_FIRST = "1"
_MOST_PORTS = 9


@dataclass(frozen=True)
class Slice:
    """One part of one parameter, within an array."""

    name: str
    parameter: str | None
    part: str
    traces: Oriented
    placement: Values | None


def slices_of(name: str, array: Array, label: Label, points: int, is_ours: bool, reading: ArrayReading) -> list[Slice]:
    """Cut an array into parameters and parts. `is_ours` says that it has the names, and so the order, of an export."""
    if 0 in array.shape:
        raise InputError("it holds no sweep.")
    if points not in array.shape:
        raise InputError(f"{name} has the shape {array.shape}. Give it one row of {points} values for each position.")
    roles = list(reading.options.axes)
    if not roles:
        along = _frequency_axis(name, array, points, is_ours, reading)
        roles = _likely_roles(name, array, label, along, reading)
    elif not _fit(roles, array.shape, points):
        example = ["position"] * len(array.shape)
        example[array.shape.index(points)] = "frequency"
        raise InputError(
            f"the axes {', '.join(roles)} do not fit {name} ({shape_text(array)}), with its {points} frequencies. "
            f"Name each axis, as in {reading.flag('axes', example)}."
        )
    reading.chose("axes", f"The axes of {name} ({shape_text(array)}) are: {', '.join(roles)}.")
    return _cut(name, array, label, roles)


def _frequency_axis(name: str, array: Array, points: int, is_ours: bool, reading: ArrayReading) -> int:
    axes = [axis for axis, size in enumerate(array.shape) if size == points]
    if len(axes) == 1 or reading.options.positions == "columns":
        return axes[0]
    if reading.options.positions or isinstance(array, Stacked) or points == 1 or is_ours:
        return next(axis for axis in axes if axis)
    raise InputError(
        f"{name} is square, so either side could be the frequencies. "
        f"Say where the positions are, with {reading.flag('positions', 'rows')} or columns."
    )


def _likely_roles(name: str, array: Array, label: Label, along: int, reading: ArrayReading) -> list[str]:
    shape = array.shape
    others = [axis for axis, size in enumerate(shape) if axis != along and size > 1]
    special = _special_axes(array, label, along, others, reading)
    roles = [special.get(axis, "position" if axis in others else _FIRST) for axis in range(len(shape))]
    roles[along] = "frequency"
    position_axes = [axis for axis, role in enumerate(roles) if role == "position"]
    if position_axes and position_axes[0] < along < position_axes[-1]:  # the later ones could be antennas or traces
        example = [_FIRST if axis > along and role == "position" else role for axis, role in enumerate(roles)]
        raise InputError(
            f"{name} has the shape {shape_text(array)}, and it is not clear what each axis is. Name them, as in "
            f"{reading.flag('axes', example)}, where a number picks one entry and position takes them all."
        )
    if len(position_axes) > 1 and reading.options.placements:
        roles[position_axes[0]] = "placement"
    elif len(position_axes) > 1:
        sizes = " × ".join(str(shape[axis]) for axis in position_axes)
        reading.warn(
            GUESSED,
            f"the {sizes} sweeps of {name} were read as positions, row by row. Confirm that with "
            f"{reading.flag('axes', roles)}. If the first of those axes counts placements of the antennas, "
            f"add {reading.flag('placements', 'true')}.",
        )
    is_cut = any(roles[axis] == _FIRST for axis in others)
    if is_cut and label.parameter == "field":
        message = f"{name} ({shape_text(array)}) was taken for a probe at several points. Only point 1 was read"
        reading.guess(f"{message}, and the statistics use its first axis", "axes", roles)
    elif is_cut:
        reading.guess(
            f"{name} ({shape_text(array)}) has two values at each point, and the first was read", "axes", roles
        )
    elif "port" in roles and not position_axes and name.lower().rpartition("/")[2] != "s":
        reading.guess(f"{name} ({shape_text(array)}) was taken for the S matrix of one sweep", "axes", roles)
    return roles


def _special_axes(
    array: Array, label: Label, along: int, others: Sequence[int], reading: ArrayReading
) -> dict[int, str]:
    """Find the axes that count no positions: a field's components, the ports of an S matrix, or a value's two parts."""
    shape = array.shape
    if label.parameter == "field" and len(shape) > 2:
        return _field_axes(shape, along, others)
    if len(others) < 2:
        return {}
    squares = [(i, j) for i, j in pairwise(others) if j == i + 1 and shape[i] == shape[j] <= _MOST_PORTS]
    if squares and not label.parameter:  # scikit-rf keeps the ports last, and MATLAB keeps them first
        return dict.fromkeys(squares[-1 if along < squares[0][0] else 0], "port")
    pairs = [axis for axis in others if shape[axis] == 2]
    if not pairs or label.part or is_complex(array):
        return {}
    axis = pairs[-1]
    form = reading.options.form
    if label.parameter == "power" or (form and form not in PAIRED_FORMS):  # only one part can count
        return {axis: _FIRST} if others[0] < along < axis else {}
    if form or _halves_are_parts(array, axis, along):
        return {axis: "part"}
    return {}


def _halves_are_parts(array: Array, axis: int, along: int) -> bool:
    """Tell a value's two parts from two steps of a stirrer, whose magnitudes would be alike."""
    index = [slice(1)] * len(array.shape)
    index[along] = index[axis] = slice(None)
    first, second = np.nan_to_num(np.moveaxis(array[tuple(index)], axis, 0), posinf=0, neginf=-400)
    second_is_radians = 0 < first.max() < 5 < second.max()  # from 0 to 2π, beside a linear magnitude
    return bool(second_is_radians) or looks_like_pairs(first, second) or looks_like_pairs(second, first)


def _field_axes(shape: tuple[int, ...], along: int, others: Sequence[int]) -> dict[int, str]:
    last = len(shape) - 1
    if along == last or (along == 0 and len(others) < 2):
        triples = [axis for axis in others if shape[axis] == 3]
        return {triples[-1]: "component"} if triples and len(others) > 1 else {}
    points = range(along + 1, last) if along else ()
    return {last: "component", **dict.fromkeys(points, _FIRST)}


def _fit(roles: Sequence[str], shape: tuple[int, ...], points: int) -> bool:
    if len(roles) != len(shape):
        return False
    sizes = {role: [size for other, size in zip(roles, shape, strict=True) if other == role] for role in roles}
    ports = sizes.get("port", [0, 0])
    return (
        sizes.get("frequency") == [points]
        and sizes.get("part", [2]) == [2]
        and len(ports) == 2
        and ports[0] == ports[1] < 100
        and len(sizes.get("component", [])) <= 1
        and len(sizes.get("placement", [])) <= 1
        and all(int(role) <= min(found) for role, found in sizes.items() if role.isdecimal())
    )


def _cut(name: str, array: Array, label: Label, roles: Sequence[str]) -> list[Slice]:
    def axes_of(*wanted: str) -> tuple[int, ...]:
        return tuple(axis for role in wanted for axis, found in enumerate(roles) if found == role)

    parameters: dict[str | None, dict[int, int]] = {label.parameter: {}}
    if port_axes := axes_of("port"):
        pairs = product(range(array.shape[port_axes[0]]), repeat=2)
        parameters = {parameter_between(i + 1, j + 1): {port_axes[0]: i, port_axes[1]: j} for i, j in pairs}
    parts: dict[str, dict[int, int]] = {label.part: {}}
    if part_axes := axes_of("part"):
        parts = {"": {part_axes[0]: 0}, SECOND: {part_axes[0]: 1}}
    picked = {axis: int(role) - 1 for axis, role in enumerate(roles) if role.isdecimal()}
    slices = []
    for (parameter, ports), (part, half) in product(parameters.items(), parts.items()):
        traces = Oriented(
            array, axes_of("placement", "position"), axes_of("frequency", "component"), picked | ports | half
        )
        check_shape(traces.shape[0], 1)
        placement = None
        if "placement" in roles:
            placement = np.arange(traces.shape[0]) // (traces.shape[0] // traces.grid[0]) + 1
        slices.append(Slice(name, parameter, part, traces, placement))
    return slices
