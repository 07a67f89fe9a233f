"""Which of a file's arrays are the frequencies and which the sweeps, going by their names and shapes."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from stirwell.api import PARAMETERS, InputError
from stirwell_plugins.formats.account import listed
from stirwell_plugins.formats.arrays.options import ArrayReading
from stirwell_plugins.formats.arrays.views import Array, Stacked, is_complex, is_vector, shape_text, whole
from stirwell_plugins.formats.labels import Label, label_of, labels_of
from stirwell_plugins.formats.limits import MOST_POINTS
from stirwell_plugins.formats.numbering import in_order, series_of
from stirwell_plugins.formats.options import as_pattern, matches
from stirwell_plugins.formats.series import pattern_for

LOWEST_HZ = 1e5  # no room is large enough to reverberate below this

_COUNTER = re.compile(r"(?<![sS\d])-?\d+(\.\d+)?(?:_?deg)?|(?<=[a-z][sS])\d+")  # not the digits of S21


@dataclass(frozen=True)
class NamedArrays:
    """A file's arrays of numbers. The names of nested ones are paths, such as `run/s21`."""

    arrays: Mapping[str, Array]
    members: Mapping[str, list[str]]
    """For each array that was stacked from a series, the names in that series."""
    labels: Mapping[str, Label]

    def find(self, name: str, key: str, reading: ArrayReading) -> str:
        """Return the array that the user has named in the option `key`."""
        exact = (found for found in self.arrays if found.lower() == name.lower().strip("/"))
        stacked = (found for found, names in self.members.items() if all(matches(each, [name]) for each in names))
        similar = (found for found in self.arrays if re.search(r"[*?]", name) and matches(found, [name]))
        if found := next(exact, None) or next(stacked, None) or next(similar, None):
            return found
        raise InputError(
            f'it has no array of numbers "{name}". Set {reading.flag(key)} to one of {self.inventory(self.arrays)}.'
        )

    def inventory(self, names: Iterable[str]) -> str:
        return listed([f"{name} ({shape_text(self.arrays[name])})" for name in names], 12)


def named_arrays(found: Mapping[str, Array], reading: ArrayReading) -> NamedArrays:
    """Label the arrays, and stack each series such as `pos1/s21`, `pos2/s21` … into one array `pos#/s21`."""
    arrays = dict(found)
    members = {}
    if not any(name.lower() in PARAMETERS for name in found):
        for series in series_of(found):
            if _should_stack(series, found, reading):
                names = in_order(series)
                _check_same_shape(names, found, reading)
                common = _COUNTER.sub("#", names[-1])
                arrays[common] = Stacked([arrays.pop(name) for name in names])
                members[common] = names
    return NamedArrays(arrays, members, _labels(list(arrays), reading))


def frequency_names(named: NamedArrays, reading: ArrayReading) -> list[str]:
    """Return the arrays that could be the frequencies."""
    arrays = named.arrays
    if reading.options.frequency:
        return [named.find(reading.options.frequency, "frequency", reading)]
    names = [name for name in arrays if name.lower() == "frequency_hz"]
    names = names or [name for name in arrays if named.labels[name].role == "frequency"]
    if len(names) > 1:
        names = [name for name in names if math.prod(arrays[name].shape) > 1]
    if not names:
        names = [name for name in vectors_in(named) if whole(arrays[name]).real.min() > LOWEST_HZ]
        if len(names) == 1:
            reading.guess(f"only {names[0]} can be the frequencies", "frequency", as_pattern(names[0]))
    return names


def vectors_in(named: NamedArrays) -> list[str]:
    """Return the arrays whose shape and name would allow them to be frequencies."""
    return [
        name
        for name, array in named.arrays.items()
        if is_vector(array) and 1 < math.prod(array.shape) <= MOST_POINTS and named.labels[name].role != "other"
    ]


def data_names(named: NamedArrays, frequency_name: str, points: int, reading: ArrayReading) -> list[str]:
    """Return the arrays that hold the sweeps."""
    if reading.options.data:
        return [named.find(name, "data", reading) for name in reading.options.data]
    labels = named.labels
    arrays = {name: array for name, array in named.arrays.items() if name not in (frequency_name, "angles_deg")}
    fitting = [name for name, array in arrays.items() if points in array.shape and labels[name].role == "values"]
    ours = [name for name in arrays if name.lower() in PARAMETERS]
    if not all(is_vector(arrays[name]) for name in (*fitting, *ours)):  # beside sweeps, vectors are results or angles
        fitting = [name for name in fitting if not is_vector(arrays[name])]
    telling = [name for name in fitting if labels[name].parameter]
    if ours:
        complete = {name.lower() for name in ours if is_complex(arrays[name])} | {"power"}
        return ours + [name for name in telling if name not in ours and labels[name].parameter not in complete]
    seconds = [name for name in fitting if name not in telling and labels[name].part in ("phase", "imag")]
    if telling and (not seconds or len(telling) == len(seconds) == 1):
        return telling + seconds
    parts = {labels[name].part for name in fitting} - {""}
    if len(fitting) == 1 or (not telling and len(fitting) == len(parts) == 2):
        return fitting
    if fitting:
        raise undecided(f"{named.inventory(fitting)} could each be the sweeps", fitting, named, reading)
    problem = f"none of its arrays ({named.inventory(arrays)}) has sweeps for {points} frequencies."
    if others := [name for name, array in arrays.items() if points in array.shape]:
        view = labels[others[0]].shown_as
        remedy = (
            reading.flag("form", "impedance") if view == "impedance" else reading.flag("data", as_pattern(others[0]))
        )
        raise InputError(f"{problem} To read {others[0]} even so, add {remedy}.")
    raise InputError(f"{problem} Add the sweeps.")


def undecided(problem: str, names: list[str], named: NamedArrays, reading: ArrayReading) -> InputError:
    """Make the refusal of several arrays that could be the sweeps, with an option for each thing that they could be."""
    first, second = (named.arrays[name] for name in names[:2])
    advice = [f"Pick with {reading.flag('data', as_pattern(names[0]))}."]
    if len(names) == 2 and first.shape == second.shape and not (is_complex(first) or is_complex(second)):
        both = reading.flag("data", [as_pattern(name) for name in names])
        advice.insert(0, f"If they are the two parts of the values, name both with {both}.")
    if len(series := series_of(names)[0]) > 1 and is_vector(first):
        advice.append(f"If they are positions, add {reading.flag('data', pattern_for(series))}.")
    elif len(series) > 1:
        advice.append(f"If they are placements of the antennas, add {reading.flag('placements', 'true')}.")
    return InputError(f"{problem}. {' '.join(advice)}")


def _should_stack(series: list[str], arrays: Mapping[str, Array], reading: ArrayReading) -> bool:
    """Two numbered vectors may be two parts, and three may be the angles of three axes. More are positions."""
    if len(series) < 2:
        return False
    patterns = [pattern for pattern in reading.options.data if "*" in pattern]
    if all(matches(name, patterns) for name in series):
        return True
    is_axis = _labels(series[:1], reading)[series[0]].may_be_axis
    if reading.options.placements and (not is_axis or "/" in series[0]):
        return True
    if patterns and "/" in series[0]:  # each position's frequencies and angle go with its sweep
        return is_vector(arrays[series[0]])
    return is_vector(arrays[series[0]]) and len(series) > (3 if is_axis else 2)


def _check_same_shape(names: list[str], arrays: Mapping[str, Array], reading: ArrayReading) -> None:
    shapes = [arrays[name].shape for name in names]
    usual = max(dict.fromkeys(shapes), key=shapes.count)
    if odd := [name for name in names if arrays[name].shape != usual]:
        normal = names[shapes.index(usual)]
        raise InputError(
            f"{odd[0]} ({shape_text(arrays[odd[0]])}) and {normal} ({shape_text(arrays[normal])}) differ in size. "
            f"To leave the odd ones out, add {reading.flag('skip', [*reading.options.skip, *map(as_pattern, odd)])}."
        )


def _labels(names: list[str], reading: ArrayReading) -> dict[str, Label]:
    last_parts = [name.replace("#", "1").rpartition("/")[2] for name in names]
    labels = labels_of(last_parts, reading.options.form == "impedance")
    return {name: _label(name, label) for name, label in zip(names, labels, strict=True)}


def _label(name: str, last: Label) -> Label:
    """The last part of a path says most: `S21/real` needs both parts, and `power_sweep/freq` only the last."""
    if name.lower() in PARAMETERS:
        return Label("values", name.lower())
    outer = label_of(name.replace("#", "1").rpartition("/")[0].rpartition("/")[2])
    if last.role == "values" and not last.parameter and (outer.parameter or "").startswith("s"):
        return replace(last, parameter=outer.parameter)
    return last
