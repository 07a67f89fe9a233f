"""CITIfiles, as the analysers of Keysight, Agilent and HP save them.

A file holds one or more packages. Each declares its swept variables (`VAR`) and its arrays (`DATA`), and then lists the
variables' values and the arrays in the same order. Where there are several variables, the last changes fastest.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from stirwell.api import FileFormat, Floats, InputError, ReadRequest, Recording, Values, hookimpl
from stirwell_plugins.formats import cells
from stirwell_plugins.formats.account import listed
from stirwell_plugins.formats.forms import RAD_PER_DEG, SECOND, choose_form
from stirwell_plugins.formats.labels import label_of, other_sweep_in, parameter_in
from stirwell_plugins.formats.limits import check_shape
from stirwell_plugins.formats.lines import LineError, refuse_missing_end, skipping_lines, text_of
from stirwell_plugins.formats.options import MeasurementOptions, Names
from stirwell_plugins.formats.parts import Parts
from stirwell_plugins.formats.reading import Reading

_PARTS = {
    "RI": ("real", "imag"),
    "MAGANGLE": ("linear", "deg"),
    "MA": ("linear", "deg"),
    "DBANGLE": ("db", "deg"),
    "DB": ("db", "deg"),
    "MAG": ("mag", "deg"),
}
_PORT_IMPEDANCE = re.compile(r"PORTZ\[([12])\]", re.IGNORECASE)
_ENDS = {"VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END", "BEGIN": "END"}

_Line = tuple[int, str]


class CitiOptions(MeasurementOptions):
    package: Names = Field(default=(), description="the packages to read, by their NAME; * is any text")


@dataclass
class _Package:
    name: str = ""
    counts: dict[str, int] = field(default_factory=dict)
    """How many values each variable has."""
    forms: list[tuple[str, str]] = field(default_factory=list)
    """The name and the form of each array."""
    variables: list[Floats] = field(default_factory=list)
    arrays: list[Floats] = field(default_factory=list)
    """Each is points × one or two numbers."""


def read(request: ReadRequest, options: CitiOptions) -> Recording:
    reading = Reading("citi", options)
    with skipping_lines(text_of(request.path), reading) as text:
        packages = _packages(text, reading)
    if not packages:
        raise InputError("it declares no DATA, so it is no CITIfile of a measurement. Save it again.")
    names = [package.name for package in packages]
    if len(set(names)) < len(names) or not all(names):
        names = [f"{name} {number}".strip() for number, name in enumerate(names, 1)]
    by_name = dict(zip(names, packages, strict=True))
    parts = Parts("package", "package", options.package, reading)
    return parts.together({name: _recording(by_name[name], request.path.stem, reading) for name in parts.wanted(names)})


def _packages(text: str, reading: Reading[CitiOptions]) -> list[_Package]:
    packages = [_Package()]
    lines = _filled_lines(text)
    for number, line in lines:
        keyword, *words = line.strip(",;").split() or [""]
        keyword = keyword.upper()
        package = packages[-1]
        if keyword == "CITIFILE":
            packages.append(_Package())
        elif keyword == "NAME":
            package.name = " ".join(words)
        elif keyword == "VAR":
            if len(words) < 2 or not words[-1].isdecimal() or not int(words[-1]):
                raise InputError(f'line {number} must be like "VAR Freq MAG 201". Mend that line.')
            package.counts[" ".join(words[:-2]) or words[0]] = int(words[-1])
            _check_size(package)
        elif keyword == "DATA":
            if len(words) < 2:
                raise InputError(f'line {number} must be like "DATA S[2,1] RI". Mend that line.')
            package.forms.append((" ".join(words[:-1]), words[-1].upper()))
        elif keyword == "BEGIN":
            package.arrays.append(_numbers(_block(lines, number, keyword, reading)))
        elif keyword == "VAR_LIST_BEGIN":
            package.variables.append(_numbers(_block(lines, number, keyword, reading))[:, 0])
        elif keyword == "SEG_LIST_BEGIN":
            package.variables.append(_segments(_block(lines, number, keyword, reading)))
        elif cells.is_number(keyword.partition(",")[0]):
            raise LineError(f"line {number} has numbers outside BEGIN and END. Mend the file.", [number])
    return [package for package in packages if package.forms]


def _filled_lines(text: str) -> Iterator[_Line]:
    for number, line in enumerate(cells.plain_text(text).replace('"', "").split("\n"), 1):
        line = line.partition("!")[0].strip()
        if line.strip(",;") and not line.startswith("#"):  # lines with # hold an instrument's settings
            yield number, line


def _check_size(package: _Package) -> None:
    points = math.prod(count for name, count in package.counts.items() if label_of(name).role == "frequency")
    others = math.prod(package.counts.values()) // points
    check_shape(*((1, others) if len(package.counts) == 1 and points == 1 else (others, points)))


def _block(lines: Iterator[_Line], start: int, keyword: str, reading: Reading[CitiOptions]) -> list[_Line]:
    """Take the lines up to the end of the list that `keyword` has begun."""
    block = []
    for number, line in lines:
        if line.strip(",;").upper() == _ENDS[keyword]:
            break
        block.append((number, line))
    else:
        refuse_missing_end(f"the {keyword} in line {start} is not followed by {_ENDS[keyword]}", reading)
    if not block:
        raise InputError(f"no values follow the {keyword} in line {start}. Save the file again.")
    return block


def _numbers(block: list[_Line]) -> Floats:
    """Return lines × their one or two numbers."""
    rows: list[list[float]] = []
    for number, line in block:
        try:
            row = [float(word) for word in re.split(r"[,;\s]+", line.strip(",;"))]
        except ValueError:
            row = [math.nan]
        if not all(value < math.inf for value in row) or len(row) > 2 or (rows and len(row) != len(rows[0])):
            raise InputError(f'line {number} has "{line[:30]}" where the next value is due. Mend that line.')
        rows.append(row)
    return np.array(rows)


def _segments(block: list[_Line]) -> Floats:
    segments = []
    total = 0
    for number, line in block:
        words = line.strip(",;").split()
        if len(words) != 4 or not all(map(cells.is_number, words[1:])) or not words[3].isdecimal():
            raise InputError(f'line {number} must be like "SEG 1e9 2e9 201". Mend that line.')
        total += int(words[3])
        check_shape(1, total)
        segments.append(np.linspace(cells.number(words[1]).real, cells.number(words[2]).real, int(words[3])))
    return np.concatenate(segments)


def _recording(package: _Package, stem: str, reading: Reading[CitiOptions]) -> Recording:
    _check_counts(package)
    names = list(package.counts)
    along = _frequency_variable(names, reading)
    frequency_hz = reading.in_hz(package.variables[along], label_of(names[along]).unit or "hz")
    impedance_ohm = [50.0, 50.0]
    traces: dict[str, Values] = {}
    unused = []
    for (name, form), numbers in zip(package.forms, package.arrays, strict=True):
        parameter = _parameter(name, len(package.forms), f"{package.name} {stem}", reading)
        if port := _PORT_IMPEDANCE.fullmatch(name):
            impedance_ohm[int(port[1]) - 1] = float(numbers[0, 0])
        elif parameter and parameter not in traces and form in _PARTS:
            by_variable = numbers.T.reshape(-1, *package.counts.values())
            parts = np.moveaxis(by_variable, along + 1, -1).reshape(len(by_variable), -1, len(frequency_hz))
            traces[parameter] = _values(parts, name, form, parameter, reading)
        else:
            unused.append(f"{name} ({form})")
    if not traces:
        raise InputError(f"none of its arrays ({listed(unused)}) is an S-parameter. Save the measured traces.")
    reading.leave_out("array", unused, "hold no further S-parameter")
    traces = {new: traces[old] for old, new in reading.two_port_names(traces).items()}
    angles_deg, placement = _angles_and_placement(package, along, reading)
    ports_ohm = (impedance_ohm[0], impedance_ohm[1])
    return Recording(frequency_hz, traces, angles_deg, impedance_ohm=ports_ohm, placement=placement)


def _check_counts(package: _Package) -> None:
    if not package.counts or len(package.variables) != len(package.counts):
        raise InputError("it does not list its frequencies. Save it again with them, or as a Touchstone file.")
    if len(package.arrays) != len(package.forms):
        raise InputError(f"it declares {len(package.forms)} arrays and holds {len(package.arrays)}. Copy it again.")
    for (name, count), values in zip(package.counts.items(), package.variables, strict=True):
        if len(values) != count:
            raise InputError(f"it declares {count} values of {name} and lists {len(values)}. Copy it again.")
    points = math.prod(package.counts.values())
    for (name, _), numbers in zip(package.forms, package.arrays, strict=True):
        if len(numbers) != points:
            raise InputError(f"{name} has {len(numbers)} values, where {points} are due. Copy the file again.")


def _frequency_variable(names: list[str], reading: Reading[CitiOptions]) -> int:
    for index, name in enumerate(names):
        if label_of(name).role == "frequency":
            return index
    if reading.options.unit:
        return len(names) - 1
    raise InputError(
        f"it holds a {other_sweep_in(names[-1]) or names[-1]} sweep, and Stirwell needs a sweep over frequency. Save "
        f"one of those. If {names[-1]} does hold frequencies, give their unit, such as {reading.flag('unit', 'Hz')}."
    )


def _parameter(name: str, arrays: int, title: str, reading: Reading[CitiOptions]) -> str | None:
    """Return the parameter that an array holds. An only array may have a name that says nothing, such as `S`."""
    label = label_of(name)
    if label.role != "values":
        return None
    if label.parameter or arrays > 1:
        return label.parameter
    return reading.unnamed_parameter(parameter_in(title))


def _values(parts: Values, name: str, stated: str, parameter: str, reading: Reading[CitiOptions]) -> Values:
    """`parts` is one or two numbers × positions × frequencies."""
    named_parts = dict(zip(_PARTS[stated], parts, strict=False))
    if reading.options.form:  # it overrules what the file states
        named_parts = dict(zip(("", SECOND), parts, strict=False))
    form = choose_form(named_parts, parameter, name, reading)
    reading.chose("form", f"The values are {form}.")
    return form.values(*(named_parts[part] for part in form.parts))


def _angles_and_placement(
    package: _Package, along: int, reading: Reading[CitiOptions]
) -> tuple[Floats | None, Values | None]:
    """Each combination of the variables other than the frequency is a position."""
    others = [pair for index, pair in enumerate(zip(package.counts, package.variables, strict=True)) if index != along]
    grids = np.meshgrid(*(values for _, values in others), indexing="ij")
    angles_deg = []
    placement = None
    for (name, values), grid in zip(others, grids, strict=True):
        label = label_of(name)
        if label.role == "placement":
            placement = grid.ravel()
        elif label.may_be_axis:
            angles_deg.append(grid.ravel() / RAD_PER_DEG if label.part == "rad" else grid.ravel())
        elif label.role != "position" and len(values) > 1:
            reading.warn("several_series", f"it also sweeps {name}, and each value of that was read as a position.")
    return (np.column_stack(angles_deg) if angles_deg else None), placement


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("citi", "a CITIfile, as a PNA saves it", (".cti", ".citi", ".cit"), read, options=CitiOptions)]
