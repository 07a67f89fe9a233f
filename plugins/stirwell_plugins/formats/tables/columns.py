"""From the columns of a table to the values of each parameter. A wide table has several columns for each."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stirwell.api import InputError, Values
from stirwell_plugins.formats.account import listed
from stirwell_plugins.formats.forms import (
    PAIRED_FORMS,
    SECOND,
    choose_form,
    common_magnitude_form,
    looks_like_degrees,
    looks_like_pairs,
    useful_parts,
)
from stirwell_plugins.formats.labels import Label, labels_of
from stirwell_plugins.formats.numbering import NUMBER, count_up, in_order, series_of
from stirwell_plugins.formats.options import TableOptions
from stirwell_plugins.formats.reading import Reading
from stirwell_plugins.formats.series import has_rival
from stirwell_plugins.formats.tables.grid import Grid

_ANGLE = re.compile(rf"[-+]?{NUMBER}[ _]?(?:°|deg[a-z]*)|(?<![a-z])angle[ _=:]?[-+]?{NUMBER}", re.IGNORECASE)
_FOLLOWING_PARTS = ("imag", "phase", "angle", "deg", "rad")
_MOST_TRACES = 4  # this many columns may be the traces of one sweep, and not positions

_ByPart = dict[str, list[int]]
"""The columns of one parameter, by the part of its values that they hold."""


@dataclass(frozen=True)
class Columns:
    traces: dict[str, Values]
    """For each parameter, its positions × the table's rows."""
    positions: list[list[int]]
    """For each position, all its columns."""
    marks_angles: bool
    """Whether each heading holds the angle of its position."""


def read_columns(grid: Grid, columns: Sequence[int], hint: str | None, reading: Reading[TableOptions]) -> Columns:
    """Read those columns that may hold values. `hint` is the parameter that a title or the file's name mentions."""
    headings = [grid.headings[column] for column in columns]
    marks_angles = len(columns) > 1 and all(map(_ANGLE.search, headings))  # else `pos1_deg` may be a phase
    if marks_angles:
        headings = [_ANGLE.sub(" ", heading) for heading in headings]
    labels = dict(zip(columns, labels_of(headings, reading.options.form == "impedance"), strict=True))
    table = _Table(grid, labels, marks_angles, reading)
    groups = table.by_parameter(hint)
    chosen = {new: table.useful_columns(groups[old]) for old, new in reading.two_port_names(groups).items()}
    values = {name: {part: grid.numbers(found) for part, found in parts.items()} for name, parts in chosen.items()}
    common = common_magnitude_form(parts for name, parts in values.items() if name.startswith("s"))
    traces = {}
    used: list[list[int]] = []
    for name, parts in chosen.items():
        form = choose_form(values[name], name, table.title(next(iter(parts.values()))[0]), reading, common)
        found = [parts[part] for part in form.parts]
        used += found
        table.check_counts(used)
        traces[name] = form.values(*(values[name][part] for part in form.parts))
        titles = [grid.title_of(column) for position in zip(*found, strict=True) for column in position]
        reading.chose("columns", f"{name} is read as {form}, from these columns: {listed(titles, 4)}.")
    return Columns(traces, [list(position) for position in zip(*used, strict=True)], marks_angles)


@dataclass(frozen=True)
class _Table:
    grid: Grid
    labels: Mapping[int, Label]
    """Those of the columns that may hold values."""
    marks_angles: bool
    reading: Reading[TableOptions]

    def by_parameter(self, hint: str | None) -> dict[str, _ByPart]:
        """Group the columns. Where some say what they hold, the others are somebody's remarks."""
        groups: dict[str | None, _ByPart] = defaultdict(lambda: defaultdict(list))
        some_name_parameter = any(label.parameter for label in self.labels.values())
        some_tell = some_name_parameter or any(label.part for label in self.labels.values())
        parameter = None
        for column, label in self.labels.items():
            heading = self.grid.headings[column]
            if label.parameter or not some_name_parameter:
                parameter = label.parameter
            elif heading and not (parameter and label.part in _FOLLOWING_PARTS):
                continue  # but a plain "Phase" belongs to the magnitude before it
            if label.parameter or label.part or not some_tell:
                groups[parameter][label.part].append(column)
            elif not heading and list(groups.get(parameter, ())) == [""]:
                groups[parameter][""].append(column)  # one name over two columns
        return {name or self.reading.unnamed_parameter(hint): parts for name, parts in groups.items()}

    def useful_columns(self, parts: _ByPart) -> _ByPart:
        """Of one parameter's columns, keep those of the one or two parts that give its values, one a position."""
        complex_parts = [part for part, found in parts.items() if self.grid.values[:, found].imag.any()]
        if complex_parts:
            parts = {complex_parts[0]: parts[complex_parts[0]]}
        elif list(parts) == [""]:
            parts = self._unnamed_parts(parts[""])
        parts = {part: parts[part] for part in useful_parts(parts)}
        is_one_sweep = min(map(len, parts.values())) == 1 < len(parts)
        parts = {part: self._in_order(self._positions(found, is_one_sweep)) for part, found in parts.items()}
        parts = self._paired_by_name(parts)
        counts = {len(found) for found in parts.values()}
        if len(counts) == 1 and 1 < counts.pop() <= _MOST_TRACES:
            return self._traces_or_positions(parts)
        return parts

    def title(self, column: int) -> str:
        """Name a column without its parameter, so that one note serves all parameters."""
        heading = re.sub(r"(?i)^s\d\d[ _]+(?=\w)", "", self.grid.headings[column])
        return f'"{heading}"' if heading else f"column {column + 1}"

    def check_counts(self, used: Sequence[list[int]]) -> None:
        """Check that each part that is used has a column for every position."""
        if len({len(columns) for columns in used}) > 1:
            counts = " and ".join(f"{len(columns)} like {self.title(columns[0])}" for columns in used)
            fewest = min(map(len, used))
            spare = [column for columns in used for column in columns[fewest:]]
            raise InputError(
                f"it has unequal numbers of columns: {counts}. Give each position all of them, "
                f"or leave the spare ones out with {self._without(spare)}."
            )

    def _paired_by_name(self, parts: _ByPart) -> _ByPart:
        """Put the second part's columns in the order of the first's, where both name the same positions."""
        if len(parts) != 2:
            return parts
        (first, firsts), (second, seconds) = parts.items()
        names = [self.labels[column].rest for column in firsts]
        by_name = {self.labels[column].rest: column for column in seconds}
        if len(by_name) == len(seconds) and sorted(by_name) == sorted(names):
            return {first: firsts, second: [by_name[name] for name in names]}
        return parts

    def _without(self, columns: Collection[int]) -> str:
        return self.reading.flag("columns", self.grid.renamed(dict.fromkeys(columns, "skip")))

    def _unnamed_parts(self, columns: list[int]) -> _ByPart:
        """Decide whether columns that do not name their part hold one value each, or one for each two."""
        form = self.reading.options.form
        pairs = {"": columns[::2], SECOND: columns[1::2]}
        if len(columns) % 2:
            if form in PAIRED_FORMS:
                raise InputError(
                    f"the form {form} takes pairs of columns, and there are {len(columns)}. "
                    f"Check the form, or leave one out, as with {self._without(columns[-1:])}."
                )
            return {"": columns}
        firsts, seconds = map(self.grid.numbers, pairs.values())
        if form:  # a form without phase does not turn zeros or phases into positions
            paired = form in PAIRED_FORMS or not seconds.any()
            paired = paired or (looks_like_degrees(seconds) and not looks_like_degrees(firsts))
        else:
            headings = [self.grid.headings[column] for column in columns]
            all_differ = len(set(headings)) == len(headings) > 2 and all(headings)
            paired = not all_differ and looks_like_pairs(firsts, seconds)
        return pairs if paired else {"": columns}

    def _positions(self, columns: list[int], is_one_sweep: bool) -> list[int]:
        """Of several columns with the same part of the same parameter, keep those that can be positions.

        `is_one_sweep` says that the other part has only one column, so that unlike columns are views of one sweep.
        """
        series = series_of(self.labels[column].rest for column in columns)
        if len(series) == 1 or (self.reading.options.placements and has_rival(series)):
            return columns
        kept = series[0] if len(series[0]) > max(1, len(columns) / 2) else self._plainest(series)
        if is_one_sweep:
            kept = kept or series[0]
        if kept and (is_one_sweep or len(kept) > 1 or not self.reading.options.parameter):
            names = set(kept)
            return [column for column in columns if self.labels[column].rest in names]
        if len(columns) <= _MOST_TRACES and not self.reading.options.parameter:
            headings = listed([repr(self.grid.headings[column]) for column in columns])
            raise InputError(
                f"it is not clear what the columns {headings} hold. Name all columns, such as "
                f"{self._without(columns[1:])}. If they are positions, add {self._as_positions(columns)}."
            )
        return columns

    @staticmethod
    def _plainest(series: Sequence[list[str]]) -> list[str] | None:
        """Find the series of which all the others are variants, as `Unwrapped Phase` is one of `Phase`."""
        words = [set(re.findall(r"[^\W\d]+", names[0])) for names in series]
        for names, own in zip(series, words, strict=True):
            if len(names) == len(series[0]) and sum(own < other for other in words) == len(series) - 1:
                return names if own or len(series) <= _MOST_TRACES else None
        return None

    def _as_positions(self, columns: Sequence[int]) -> str:
        return self.reading.flag("parameter", self.labels[columns[0]].parameter or "s21")

    def _in_order(self, columns: list[int]) -> list[int]:
        """Sort columns by their numbers if a program has put pos10 before pos2, or if the numbers count them."""
        by_heading = {self.grid.headings[column]: column for column in columns}
        headings = list(by_heading)
        if 1 < len(headings) == len(columns) and (headings == sorted(headings) or count_up(in_order(headings))):
            return [by_heading[heading] for heading in in_order(headings)]
        return columns

    def _traces_or_positions(self, parts: _ByPart) -> _ByPart:
        """Tell a few positions from an analyser's traces, of which some may be empty or show the same sweep."""
        firsts = next(iter(parts.values()))
        label = self.labels[firsts[0]]
        if self.marks_angles or label.says("position", "axis") or (label.is_numbered and not label.says("trace")):
            return parts
        sweeps = np.stack([self.grid.numbers(found) for found in parts.values()], axis=1)  # traces × parts × rows
        varying = [index for index, sweep in enumerate(sweeps) if np.any(sweep != sweep[:, :1])]
        if varying and all(np.array_equal(sweeps[index], sweeps[varying[0]]) for index in varying):
            return {part: [found[varying[0]]] for part, found in parts.items()}
        if self.reading.options.parameter:
            return parts
        if not any(self.grid.headings[column] for column in self.labels):
            raise InputError(
                f"it has no headings, and its {len(firsts)} traces could be parameters or positions. Name the columns, "
                f"such as {self._as_parameters(parts)}. If they are positions, add {self._as_positions(firsts)}."
            )
        if label.says("trace"):
            message = "several traces of the same parameter were read as positions"
            self.reading.guess(message, "columns")
        return parts

    def _as_parameters(self, parts: _ByPart) -> str:
        """Spell the option that names the traces in the order of a Touchstone file."""
        names = {
            column: parameter
            for found in parts.values()
            for column, parameter in zip(found, ("s11", "s21", "s12", "s22"), strict=False)
        }
        return self.reading.flag("columns", self.grid.renamed(names))
