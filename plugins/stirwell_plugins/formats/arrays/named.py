"""From the named arrays of an .npz, .mat or HDF5 file to a recording, under our names or anyone's."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise, product
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from stirwell.api import PARAMETERS, Floats, InputError, Recording, Traces, row_blocks
from stirwell_plugins.formats.about import IMPEDANCE_KEY, PLACEMENT_KEY, VERSION_KEY, check_version
from stirwell_plugins.formats.arrays.views import Array, Combined, Oriented, Stacked, whole
from stirwell_plugins.formats.forms import SECOND, Form, choose_form
from stirwell_plugins.formats.labels import Label, label_of, parameter_in
from stirwell_plugins.formats.limits import MOST_POINTS, check_shape
from stirwell_plugins.formats.numbering import angles_in, in_order, series_of
from stirwell_plugins.formats.reading import MeasurementOptions, Names, Reading, listed
from stirwell_plugins.formats.tables.columns import unnamed_parameter

_LOWEST_HZ = 1e5  # no room is large enough to reverberate below this
_Name = Annotated[str, BeforeValidator(str)]


class ArrayOptions(MeasurementOptions):
    frequency: _Name | None = Field(default=None, description="the name of the array of frequencies")
    data: Names = Field(default=(), description="that of the values, or those of their two parts")
    angles: Names = Field(default=(), description="that of the angles, or one for each axis")
    positions: Literal["rows", "columns"] | None = Field(default=None, description="rows or columns, of a square array")


def recording_of(arrays: Mapping[str, Array], stem: str, reading: Reading[ArrayOptions]) -> Recording:
    """The names of nested arrays are paths, such as `run/s21`. `stem` is the file's name."""
    check_version(whole(arrays[VERSION_KEY]) if VERSION_KEY in arrays else 0)
    arrays, angles_deg = _with_series_stacked(arrays)
    frequency_name = _frequency_name(arrays, reading)
    frequency_hz = _frequencies_hz(frequency_name, arrays[frequency_name], reading)
    others = {name: array for name, array in arrays.items() if name != frequency_name}
    names = _data_names(others, len(frequency_hz), reading)
    ours = frequency_name.lower() == "frequency_hz"
    groups = _by_parameter({name: others[name] for name in names}, len(frequency_hz), ours, stem, reading)
    measured = {new: _combined(new, groups[old], reading) for old, new in reading.two_port_names(groups).items()}
    positions = next(iter(measured.values())).shape[0]
    check_shape(positions, len(frequency_hz))
    rest = {name: array for name, array in others.items() if name not in names}
    named_deg = _angles_deg(rest, positions, reading)
    recording = Recording(frequency_hz, measured, angles_deg if named_deg is None else named_deg)
    if placements := [name for name in rest if name.lower() == PLACEMENT_KEY]:
        check_shape(math.prod(rest[placements[0]].shape), 1)
        recording = replace(recording, placement=whole(rest[placements[0]]))
    if IMPEDANCE_KEY in arrays:
        first, second = np.resize(whole(arrays[IMPEDANCE_KEY]).real, 2).tolist()
        recording = replace(recording, impedance_ohm=(first, second))
    return reading.finish(recording)


def _by_parameter(
    arrays: Mapping[str, Array], points: int, ours: bool, stem: str, reading: Reading[ArrayOptions]
) -> dict[str, dict[str, tuple[str, Traces]]]:
    """For each part of each parameter, the name of its array and its values."""
    groups: dict[str, dict[str, tuple[str, Traces]]] = defaultdict(dict)
    first = _label(next(iter(arrays)))
    for index, (name, array) in enumerate(arrays.items()):
        label = _label(name)
        if index == 1 and not label.parameter:  # the second part of the first
            label = replace(label, parameter=first.parameter, part=label.part or SECOND)
        along = _frequency_axis(name, array, points, ours, reading)
        if along is None or not (found := _traces(array, label, along)):
            raise InputError(
                f"{name} has the shape {array.shape}. Give it one row of {points} values for each position."
            )
        for parameter, part, traces in found:
            parts = groups[parameter := parameter or unnamed_parameter(parameter_in(stem), reading)]
            if part in parts:
                raise _undecided(f"{parts[part][0]} and {name} could both be {parameter}", "data", reading)
            parts[part] = name, traces
    return groups


def _label(name: str) -> Label:
    """The last part of a path says most: `S21/real` needs both, `power_sweep/freq` only one."""
    *folders, last = name.replace("#", "1").split("/")
    label, outer = label_of(last), label_of(folders[-1] if folders else "")
    inherits = label.role == "values" and not label.parameter and (outer.parameter or "").startswith("s")
    return replace(label, parameter=outer.parameter) if inherits else label


def _undecided(problem: str, key: str, reading: Reading[ArrayOptions]) -> InputError:
    return InputError(f"{problem}. Pick with {reading.flag(f'{key}=NAME')}.")


def _inventory(arrays: Mapping[str, Array]) -> str:
    return listed([f"{name} ({' × '.join(map(str, array.shape)) or 1})" for name, array in arrays.items()], 12)


def _named(name: str, arrays: Mapping[str, Array]) -> str:
    for found in arrays:
        if found.lower() == name.lower().strip("/"):
            return found
    raise InputError(f'it has no array of numbers "{name}". Pick one of {_inventory(arrays)}.')


def _length(array: Array) -> int | None:
    """Of a vector, which MATLAB keeps as a row or a column."""
    size = math.prod(array.shape)
    return size if size == max(array.shape, default=1) else None


def _with_series_stacked(arrays: Mapping[str, Array]) -> tuple[dict[str, Array], Floats | None]:
    """`pos1/s21`, `pos2/s21` … become `pos#/s21`, if each is one sweep. Their names may hold the angles."""
    stacked, angles_deg = dict(arrays), None
    for names in () if any(name.lower() in PARAMETERS for name in arrays) else series_of(arrays):
        if len(names) > 2 and _length(arrays[names[0]]) and (len(names) > 3 or not _label(names[0]).may_be_axis):
            names = in_order(names)
            for name in (name for name in names if arrays[name].shape != arrays[names[0]].shape):
                raise InputError(f"{_inventory({n: arrays[n] for n in (names[0], name)})} differ in size. Remove one.")
            common = re.sub(r"(?<![sS\d])-?\d+(\.\d+)?(?:_?deg)?|(?<=[a-z][sS])\d+", "#", names[0])
            stacked[common] = Stacked([stacked.pop(name) for name in names])
            angles_deg = angles_in(names) if angles_deg is None else angles_deg
    return stacked, angles_deg


def _frequency_name(arrays: Mapping[str, Array], reading: Reading[ArrayOptions]) -> str:
    if reading.options.frequency:
        return _named(reading.options.frequency, arrays)
    names = [name for name in arrays if name.lower() == "frequency_hz"]
    names = names or [name for name in arrays if _label(name).role == "frequency"]
    if len(names) > 1:
        names = [name for name in names if math.prod(arrays[name].shape) > 1]
    if not names:
        vectors = {
            name: whole(array).ravel() for name, array in arrays.items() if 1 < (_length(array) or 0) <= MOST_POINTS
        }
        names = [
            name for name, values in vectors.items() if values.real.min() > _LOWEST_HZ and _label(name).role != "other"
        ]
        if len(names) == 1:
            reading.guess(f"only {names[0]} can be the frequencies", "frequency")
    if len(names) != 1:
        found = f"it holds {_inventory(arrays)}" if arrays else "it holds no plain array of numbers"
        raise _undecided(f"{found}, and it is not clear which are the frequencies", "frequency", reading)
    return names[0]


def _frequencies_hz(name: str, array: Array, reading: Reading[ArrayOptions]) -> Floats:
    check_shape(1, math.prod(array.shape) // 100 if _length(array) is None else math.prod(array.shape))
    values = np.atleast_1d(whole(array).squeeze())
    if values.ndim == 2:  # the same again for each position
        values = (
            values[0] if np.all(values == values[0]) else values[:, 0] if np.all(values[:, 0] == values.T) else values
        )
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{name} must be one row of numbers, the same for all positions and without NaN.")
    frequency_hz = reading.in_hz(values, _label(name).unit)
    if frequency_hz.max() < _LOWEST_HZ and not reading.options.unit:
        raise InputError(f"{name} ends at {values.max():g}, which cannot be in Hz. Set {reading.flag('unit=GHz')}.")
    return frequency_hz


def _data_names(arrays: Mapping[str, Array], points: int, reading: Reading[ArrayOptions]) -> list[str]:
    if reading.options.data:
        return [_named(name, arrays) for name in reading.options.data]
    labels = {name: _label(name) for name, array in arrays.items() if points in array.shape and name != "angles_deg"}
    fitting = [name for name, label in labels.items() if label.role == "values"]
    exact = [name for name in arrays if name.lower() in PARAMETERS]
    if any(not _length(arrays[name]) for name in (*fitting, *exact)):  # beside sweeps, vectors are results or angles
        fitting = [name for name in fitting if not _length(arrays[name])]
    named = [name for name in fitting if labels[name].parameter]
    if exact:
        whole_ones = {name.lower() for name in exact if _is_complex(arrays[name])} | {"power"}
        return exact + [name for name in named if name not in exact and labels[name].parameter not in whole_ones]
    seconds = [name for name in fitting if name not in named and labels[name].part in ("phase", "imag")]
    if named and (not seconds or len(named) == len(seconds) == 1):
        return named + seconds
    parts = {labels[name].part for name in fitting}
    if len(fitting) == 1 or (not named and len(fitting) == len(parts - {""}) == 2):
        return fitting
    if fitting:
        found = _inventory({name: arrays[name] for name in fitting})
        raise _undecided(f"{found} could each be the sweeps", "data", reading)
    raise InputError(f"none of its arrays ({_inventory(arrays)}) has numbers for {points} frequencies. Add the sweeps.")


def _is_complex(array: Array) -> bool:
    return np.iscomplexobj(array[(slice(1),) * len(array.shape)])


def _frequency_axis(name: str, array: Array, points: int, ours: bool, reading: Reading[ArrayOptions]) -> int | None:
    if 0 in array.shape:
        raise InputError("it holds no sweep.")
    axes = [axis for axis, size in enumerate(array.shape) if size == points]
    if len(axes) < 2 or reading.options.positions == "columns":
        return axes[0] if axes else None
    if reading.options.positions or isinstance(array, Stacked) or points == 1 or (ours and name.lower() in PARAMETERS):
        return next(axis for axis in axes if axis)
    raise InputError(
        f"{name} is square, so either side could be the frequencies. "
        f"Say where the positions are, with {reading.flag('positions=rows')} or columns."
    )


def _traces(array: Array, label: Label, along: int) -> list[tuple[str | None, str, Traces]]:
    """The parameter, part and values of what one array holds; nothing if its shape is beyond guessing."""
    shape, parameter, part = array.shape, label.parameter, label.part
    rest = [axis for axis, size in enumerate(shape) if axis != along and size > 1]
    if parameter == "field" and len(shape) == 3 and along < 2 and not (along == 0 and len(rest) < 2):
        return [(parameter, part, Oriented(array, (1 - along, along, 2)))]
    if len(rest) < 2:
        return [(parameter, part, Oriented(array, (rest[0] if rest else None, along)))]
    matrices = [
        (row, column) for row, column in pairwise(rest) if column == row + 1 and shape[row] == shape[column] < 10
    ]
    if matrices and not parameter and len(rest) <= 3:  # as scikit-rf and MATLAB keep S
        row, column = matrices[-1 if along < matrices[0][0] else 0]
        axes = next((axis for axis in rest if axis not in (row, column)), None), along
        ports = product(range(shape[row]), repeat=2)
        return [(f"s{i + 1}{j + 1}", part, Oriented(array, axes, {row: i, column: j})) for i, j in ports]
    if len(rest) == 2 and shape[rest[1]] == 2 and not part and not _is_complex(array):
        halves = {"": 0, SECOND: 1}
        return [(parameter, part, Oriented(array, (rest[0], along), {rest[1]: half})) for part, half in halves.items()]
    return []


def _combined(parameter: str, parts: Mapping[str, tuple[str, Traces]], reading: Reading[ArrayOptions]) -> Traces:
    names = " and ".join(name for name, _ in parts.values())
    if len({traces.shape for _, traces in parts.values()}) > 1:
        raise InputError(f"{names} differ in shape. They must agree.")
    samples = {part: next(row_blocks(traces), np.empty((0, *traces.shape[1:]))) for part, (_, traces) in parts.items()}
    samples = {part: np.nan_to_num(sample, posinf=0, neginf=-400) for part, sample in samples.items()}
    if names.lower() == parameter and not reading.options.form and not np.any(samples[""].real < 0):
        form = Form(("",))  # our own name for linear values
    else:
        form = choose_form(samples, parameter, names, reading)
    return Combined(form, [parts[part][1] for part in form.parts])


def _angles_deg(arrays: Mapping[str, Array], positions: int, reading: Reading[ArrayOptions]) -> Floats | None:
    names = [_named(name, arrays) for name in reading.options.angles]
    names = names or [name for name in arrays if name.lower() == "angles_deg"]
    if not names:
        fitting = [name for name in arrays if positions in arrays[name].shape and len(arrays[name].shape) < 4]
        names = [
            name for name in fitting if _label(name).may_be_axis and math.prod(arrays[name].shape) <= 16 * positions
        ]
        if names:
            reading.guess(f"{' and '.join(names)} were taken for the angles of the positions", "angles")
    columns = []
    for name in names:
        check_shape(math.prod(arrays[name].shape) // 16, 1)
        values = whole(arrays[name]).real * (180 / np.pi if _label(name).part == "rad" else 1.0)
        values = values.T if values.shape[:1] != (positions,) else values
        if (values.shape[:1] or (1,)) != (positions,) or np.squeeze(values).ndim > 2:
            raise InputError(f"{name} must hold {positions} rows of angles, one for each position.")
        columns.append(values.reshape(positions, -1))
    return np.hstack(columns) if columns else None
