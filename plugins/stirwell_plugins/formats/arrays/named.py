"""From the named arrays of an .npz, .mat or HDF5 file to a recording, under our names or anyone's."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from stirwell.api import PARAMETERS, Floats, InputError, Recording, Traces, Values, row_blocks
from stirwell_plugins.formats.about import DESCRIPTION_KEY, IMPEDANCE_KEY, PLACEMENT_KEY, VERSION_KEY, check_version
from stirwell_plugins.formats.account import origins
from stirwell_plugins.formats.arrays.angles import angle_names, read_angles_deg
from stirwell_plugins.formats.arrays.axes import Slice, slices_of
from stirwell_plugins.formats.arrays.matrices import is_table, read_matrices
from stirwell_plugins.formats.arrays.names import (
    LOWEST_HZ,
    NamedArrays,
    data_names,
    frequency_names,
    named_arrays,
    undecided,
    vectors_in,
)
from stirwell_plugins.formats.arrays.options import ArrayReading
from stirwell_plugins.formats.arrays.views import Array, Combined, is_vector, whole
from stirwell_plugins.formats.forms import SECOND, Form, choose_form, common_magnitude_form
from stirwell_plugins.formats.labels import other_sweep_in, parameter_in
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.options import as_pattern, matches
from stirwell_plugins.formats.series import named_angles_deg, split_into_placements, warn_of_second_number

_ByPart = dict[str, Slice]


def recording_of(found: Mapping[str, Array], others: Collection[str], stem: str, reading: ArrayReading) -> Recording:
    """Read a file's arrays of numbers. `others` names whatever else it holds, and `stem` is the file's name."""
    check_version(whole(found[VERSION_KEY]) if VERSION_KEY in found else 0)
    reading.leave_out("array", [name for name in others if name != DESCRIPTION_KEY], "hold no plain numbers")
    skipped = {name: None for name in found if matches(name, reading.options.skip)}
    reading.leave_out("array", skipped, "were not asked for")
    kept = {name: array for name, array in found.items() if name not in skipped}
    named = named_arrays(kept, reading)
    candidates = frequency_names(named, reading)
    has_own_frequencies = any(name in named.members or not is_table(kept[name]) for name in candidates)
    if not has_own_frequencies and (matrices := {name: array for name, array in kept.items() if is_table(array)}):
        reading.leave_out("array", [name for name in kept if name not in matrices], "are spare or not understood")
        return read_matrices(matrices, stem, reading)
    if len(candidates) != 1:
        raise _no_frequencies(named, candidates, reading)
    return reading.finish(_from_separate_arrays(named, candidates[0], stem, reading))


def _from_separate_arrays(named: NamedArrays, frequency_name: str, stem: str, reading: ArrayReading) -> Recording:
    frequency_hz = _frequencies_hz(named, frequency_name, reading)
    points = len(frequency_hz)
    groups = _by_parameter(named, frequency_name, points, stem, reading)
    groups = {new: groups[old] for old, new in reading.two_port_names(groups).items()}
    traces, slices = _combined(groups, reading)
    first = slices[0]
    check_shape(first.traces.shape[0], points)
    recording = Recording(frequency_hz, traces, placement=first.placement)
    if first.name in named.members:
        recording = _with_series(recording, named.members[first.name], reading)
    used = {frequency_name, VERSION_KEY, *(part.name for part in slices)}
    grid = first.traces.grid or (1,)
    if names := angle_names(named, [name for name in named.arrays if name not in used], grid, reading):
        recording = replace(recording, angles_deg=read_angles_deg(named, names, grid, reading))
        used.update(names)
    for name, array in named.arrays.items():
        if name.lower() == PLACEMENT_KEY:
            recording = replace(recording, placement=_placement(name, array, recording.positions, reading))
            used.add(name)
        elif name == IMPEDANCE_KEY:
            first_ohm, second_ohm = np.resize(whole(array).real, 2).tolist()
            recording = replace(recording, impedance_ohm=(first_ohm, second_ohm))
            used.add(name)
    _account_for_unused(named, used, points, reading)
    return recording


def _no_frequencies(named: NamedArrays, candidates: Sequence[str], reading: ArrayReading) -> InputError:
    if not named.arrays:
        return InputError("it holds no plain array of numbers. Save the frequencies and the sweeps as such.")
    problem = f"it holds {named.inventory(named.arrays)}"
    candidates = candidates or vectors_in(named)
    sweeps = {name: other_sweep_in(name) for name, array in named.arrays.items() if is_vector(array)}
    if not candidates and (axes := [name for name, sweep in sweeps.items() if sweep]):
        return InputError(
            f"{problem}. It looks like a {sweeps[axes[0]]} sweep, and Stirwell needs a sweep over frequency. "
            f"If {axes[0]} does hold the frequencies, add {reading.flag('frequency', as_pattern(axes[0]))}."
        )
    if not candidates:
        return InputError(f"{problem}, and none of these can be the frequencies. Add them as frequency_hz.")
    example = reading.flag("frequency", as_pattern(candidates[0]))
    return InputError(f"{problem}, and it is not clear which are the frequencies. Pick them, as with {example}.")


def _frequencies_hz(named: NamedArrays, name: str, reading: ArrayReading) -> Floats:
    array = named.arrays[name]
    size = math.prod(array.shape)
    check_shape(1, size if is_vector(array) else size // 100)
    values = np.atleast_1d(whole(array).squeeze())
    if values.ndim == 2 and np.all(values == values[0]):  # the same again for each position
        values = values[0]
    elif values.ndim == 2 and np.all(values[:, 0] == values.T):
        values = values[:, 0]
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{name} must be one row of numbers, the same for all positions and without NaN.")
    reading.chose("frequency", f"The frequencies are read from {name}.")
    frequency_hz = reading.in_hz(values, named.labels[name].unit)
    if frequency_hz.max() < LOWEST_HZ and not reading.options.unit:
        example = reading.flag("unit", "GHz" if values.real.max() < 100 else "MHz")
        raise InputError(f"{name} ends at {values.max():g}, which cannot be in Hz. Give its unit, such as {example}.")
    return frequency_hz


def _by_parameter(
    named: NamedArrays, frequency_name: str, points: int, stem: str, reading: ArrayReading
) -> dict[str, _ByPart]:
    names = data_names(named, frequency_name, points, reading)
    groups: dict[str, _ByPart] = defaultdict(dict)
    for index, name in enumerate(names):
        label = named.labels[name]
        if index == 1 and not label.parameter:  # the second part of the first
            label = replace(label, parameter=named.labels[names[0]].parameter, part=label.part or SECOND)
        is_ours = frequency_name.lower() == "frequency_hz" and name.lower() in PARAMETERS
        for found in slices_of(name, named.arrays[name], label, points, is_ours, reading):
            parameter = found.parameter or reading.unnamed_parameter(parameter_in(stem))
            if rival := groups[parameter].get(found.part):
                raise undecided(
                    f"{rival.name} and {name} could both be {parameter}", [rival.name, name], named, reading
                )
            groups[parameter][found.part] = found
    return groups


def _combined(groups: Mapping[str, _ByPart], reading: ArrayReading) -> tuple[dict[str, Traces], list[Slice]]:
    """Make each parameter's values from its parts. Return them, and the slices that they use."""
    samples = {name: {part: _sample(found.traces) for part, found in parts.items()} for name, parts in groups.items()}
    common = common_magnitude_form(parts for name, parts in samples.items() if name.startswith("s"))
    traces: dict[str, Traces] = {}
    used: list[Slice] = []
    for parameter, parts in groups.items():
        title = " and ".join(dict.fromkeys(found.name for found in parts.values()))
        has_our_name = list(parts) == [""] and title.lower() == parameter
        if has_our_name and not reading.options.form and not np.any(samples[parameter][""].real < 0):
            form = Form(("",))  # which stands for linear values
        else:
            _check_shapes(list(parts.values()), reading)
            form = choose_form(samples[parameter], parameter, title, reading, common)
        slices = [parts[part] for part in form.parts]
        traces[parameter] = Combined(form, [found.traces for found in slices])
        sources = " and ".join(dict.fromkeys(found.name for found in slices))
        reading.chose("data", f"{parameter} is read as {form}, from {sources}.")
        used += slices
    _check_shapes(used, reading)
    return traces, used


def _sample(traces: Traces) -> Values:
    return np.nan_to_num(next(row_blocks(traces)), posinf=0, neginf=-400)


def _check_shapes(slices: Sequence[Slice], reading: ArrayReading) -> None:
    first = slices[0]
    if odd := [found for found in slices if found.traces.shape[0] != first.traces.shape[0]]:
        remedy = reading.flag("skip", [*reading.options.skip, as_pattern(odd[0].name)])
        raise InputError(
            f"{odd[0].name} and {first.name} hold {odd[0].traces.shape[0]} and {first.traces.shape[0]} positions. "
            f"They must agree. To go on without {odd[0].name}, add {remedy}."
        )


def _with_series(recording: Recording, names: list[str], reading: ArrayReading) -> Recording:
    """Add what the names say, where each position has an array of its own."""
    if len(names) != recording.positions:
        return recording
    recording = replace(recording, angles_deg=named_angles_deg(names, reading), notes=origins(names))
    if not reading.options.placements:
        advice = f"If they are placements of the antennas, add {reading.flag('placements', 'true')}."
        warn_of_second_number(names, reading, lambda _: advice)
        return recording
    groups = split_into_placements(names, reading.options.placements)
    number_of = {name: number for number, group in enumerate(groups, 1) for name in group}
    if strays := [as_pattern(name) for name in names if name not in number_of]:
        remedy = reading.flag("skip", [*reading.options.skip, *strays])
        raise InputError(f"{strays[0]} belongs to no placement. To leave it out, add {remedy}.")
    return replace(recording, placement=np.array([number_of[name] for name in names]))


def _placement(name: str, array: Array, positions: int, reading: ArrayReading) -> Values:
    if math.prod(array.shape) != positions or not is_vector(array):
        raise InputError(
            f"placement must hold {positions} whole numbers, one for each position. "
            f"To go on without it, add {reading.flag('skip', [*reading.options.skip, name])}."
        )
    return whole(array).ravel()


def _account_for_unused(named: NamedArrays, used: Collection[str], points: int, reading: ArrayReading) -> None:
    unused = [name for name in named.arrays if name not in used]
    if VERSION_KEY in named.arrays:  # an export holds results beside the sweeps, which are worked out anew
        results = [name for name in unused if math.prod(named.arrays[name].shape) == points]
        reading.pass_over("array", results)
        unused = [name for name in unused if name not in results]
    reading.leave_out("array", unused, "are spare or not understood")
