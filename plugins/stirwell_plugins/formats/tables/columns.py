"""From the columns of a table to the values of each parameter. A wide table has several columns for each."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stirwell.api import Floats, InputError, Values
from stirwell_plugins.formats.forms import SECOND, choose_form, looks_like_pairs
from stirwell_plugins.formats.labels import Label, label_of
from stirwell_plugins.formats.numbering import NUMBER, angles_in, count_up, in_order, series_of
from stirwell_plugins.formats.reading import Options, Reading, listed
from stirwell_plugins.formats.tables.grid import Grid

_ANGLE = re.compile(rf"[-+]?{NUMBER}[ _]?(?:°|deg[a-z]*)|(?<![a-z])angle[ _=:]?[-+]?{NUMBER}", re.IGNORECASE)
_MOST_TRACES = 4  # as many columns may be the S-parameters of one sweep


@dataclass(frozen=True)
class Columns:
    traces: dict[str, Values]
    """By parameter: its columns × the table's rows."""
    angles_deg: Floats | None
    """Of those columns."""
    used: set[int]


def unnamed_parameter(hint: str | None, reading: Reading[Options]) -> str:
    """`hint` is what a title or the file's name says."""
    if reading.options.form == "power":
        return "power"
    if not (reading.options.parameter or hint):
        reading.guess("it does not name the parameter, which was taken to be S21", "parameter")
    return reading.options.parameter or hint or "s21"


def read_columns(grid: Grid, columns: Sequence[int], hint: str | None, reading: Reading[Options]) -> Columns:
    headings = {column: grid.headings[column] for column in columns}
    marks = {column: match[0] for column, text in headings.items() if (match := _ANGLE.search(text))}
    if len(marks) == len(columns) > 1:  # else `pos1_deg` may be a phase
        labels = {column: label_of(_ANGLE.sub(" ", text)) for column, text in headings.items()}
    else:
        labels, marks = {column: label_of(text) for column, text in headings.items()}, {}
    groups = _grouped(labels, headings)
    if None in groups:
        groups[unnamed_parameter(hint, reading)] = groups.pop(None)
    used: set[int] = set()
    traces, angles_deg = {}, None
    for parameter, name in reading.two_port_names([name for name in groups if name]).items():
        parts = groups[parameter]
        if list(parts) == [""]:
            parts = _unnamed_parts(grid, parts[""], reading)
        parts = {part: _positions(found, grid, labels, reading) for part, found in parts.items()}
        values = {part: grid.numbers(found) for part, found in parts.items()}
        first = next(iter(parts.values()))
        heading = re.sub(r"(?i)^s\d\d[ _]+(?=\w)", "", headings[first[0]])  # one note then serves all parameters
        title = f'"{heading}"' if heading else f"column {first[0] + 1}"
        if 1 < len(first) <= _MOST_TRACES and not any(headings.values()):
            _refuse_few_unnamed(len(first), reading)
        form = choose_form(values, name, title, reading)
        if len({len(parts[part]) for part in form.parts}) > 1:
            counts = " and ".join(f"{len(parts[part])} for {part or 'values'}" for part in form.parts)
            raise InputError(f"{parameter} has unequal numbers of columns: {counts}. Give each position both.")
        _check_pairs([[labels[column].rest for column in parts[part]] for part in form.parts], parameter)
        traces[name] = form.values(*(values[part] for part in form.parts))
        used.update(*parts.values())
        angles_deg = angles_in([headings[column] for column in parts[form.parts[0]]]) if marks else None
    return Columns(traces, angles_deg, used)


def _grouped(labels: Mapping[int, Label], headings: Mapping[int, str]) -> dict[str | None, dict[str, list[int]]]:
    """Columns by parameter and part. Where some say what they hold, the others are somebody's remarks."""
    groups: dict[str | None, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    parameters = {label.parameter for label in labels.values() if label.parameter}
    telling, parameter = bool(parameters) or any(label.part for label in labels.values()), None
    for column, label in labels.items():
        if label.parameter or not parameters:
            parameter = label.parameter
        elif not (parameter and label.part in ("imag", "phase", "angle", "deg", "rad")) and headings[column]:
            continue  # but a plain "Phase" belongs to the magnitude before it
        if label.parameter or label.part or not telling:
            groups[parameter][label.part].append(column)
        elif not headings[column] and list(groups.get(parameter, ())) == [""]:
            groups[parameter][""].append(column)  # one name over two columns
    return dict(groups)


def _unnamed_parts(grid: Grid, columns: list[int], reading: Reading[Options]) -> dict[str, list[int]]:
    """One column for each value, or two."""
    firsts, seconds, form = columns[::2], columns[1::2], reading.options.form
    if form:
        paired = "-" in form
        if paired and len(columns) % 2:
            raise InputError(f"the form {form} takes pairs of columns, and there are {len(columns)}. Check the form.")
    else:
        names = [grid.headings[column] for column in columns]
        numbered = len(set(names)) == len(names) > 2 and all(names)
        paired = len(firsts) == len(seconds) and not numbered and not np.iscomplexobj(grid.numbers(columns))
        paired = paired and looks_like_pairs(grid.numbers(firsts), grid.numbers(seconds))
    return {"": firsts, SECOND: seconds} if paired else {"": columns}


def _positions(columns: list[int], grid: Grid, labels: Mapping[int, Label], reading: Reading[Options]) -> list[int]:
    """Of several columns with the same part of the same parameter, those that are positions, in their order."""
    series = series_of(labels[column].rest for column in columns)
    if len(series[0]) > max(1, len(columns) / 2):
        columns = [column for column in columns if labels[column].rest in set(series[0])]
    elif 1 < len(columns) <= _MOST_TRACES and not reading.options.parameter:
        raise InputError(
            f"it is not clear what the columns {listed([repr(grid.headings[column]) for column in columns])} hold. "
            f"Name all columns, such as {reading.flag('columns=frequency,s21_db,skip')}."
        )
    by_name = {grid.headings[column]: column for column in columns}
    names = list(by_name)
    if len(names) == len(columns) and (names == sorted(names) or count_up(in_order(names))):
        return [by_name[name] for name in in_order(names)]  # a program may have put pos10 before pos2
    return columns


def _check_pairs(rests: list[list[str]], parameter: str) -> None:
    if len(rests) == 2 and rests[0] != rests[1] and sorted(rests[0]) == sorted(rests[1]):
        raise InputError(f"the two parts of {parameter} have their positions in different orders. Sort the columns.")


def _refuse_few_unnamed(count: int, reading: Reading[Options]) -> None:
    if not reading.options.parameter:
        raise InputError(
            f"it has no headings, and its {count} traces could be parameters or positions. Name the columns, such as "
            f"{reading.flag('columns=frequency,s11_db,s21_db')}, or set {reading.flag('parameter=s21')} for positions."
        )
